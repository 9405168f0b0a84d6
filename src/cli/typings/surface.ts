// All that a host module offers and asks, in the terms that the generated types are written from.
import type { Host } from '../host.js';
import { type HostClass, HostClasses } from '../host-classes.js';
import { describe, type FunctionShape, functionShape, type Shape, shapeOf, valueShape } from './shapes.js';

interface Described {
  readonly name: string;
  readonly description?: string | undefined;
}

/** What is in `api.host`, or in a namespace there, under the last part of its name. */
export type Named =
  | (FunctionShape & { readonly kind: 'function' })
  | (Described & { readonly kind: 'value'; readonly shape: Shape })
  | (Described & { readonly kind: 'namespace'; readonly names: Named[] });

export interface ClassShape extends Described {
  /** Its own name, and then those of its registered parents. */
  readonly lineage: readonly string[];
  readonly isByValue: boolean;
  /** A read-only field has no `written`. */
  readonly fields: readonly (Described & { readonly read: Shape; readonly written: Shape | undefined })[];
  readonly methods: readonly FunctionShape[];
}

export interface Surface {
  readonly names: readonly Named[];
  readonly classes: readonly ClassShape[];
  readonly requests: readonly FunctionShape[];
  readonly points: readonly { readonly name: string; readonly item: Shape }[];
}

export function surfaceOf(host: Host): Surface {
  const classes = new HostClasses(host.classes);
  return {
    names: namesOf(host, classes),
    classes: classes.all.map((each) => classShape(each, classes)),
    requests: host.requests.map(({ name, signature }) => functionShape(name, signature, classes)),
    points: host.points.map(({ name, type }) => ({ name, item: shapeOf(type, 'input', classes) })),
  };
}

function namesOf({ namespaces, values, functions }: Host, classes: HostClasses): Named[] {
  const top: Named[] = [];
  const descriptions = new Map(namespaces.map(({ name, description }) => [name, description]));
  const opened = new Map<string, Named[]>();
  /** A dotted name nests only under a namespace that is registered. */
  const locate = (name: string): [level: Named[], last: string] => {
    const isNested = namespaces.some((outer) => name.startsWith(`${outer.name}.`));
    const dot = name.lastIndexOf('.');
    return isNested ? [open(name.slice(0, dot)), name.slice(dot + 1)] : [top, name];
  };
  const open = (name: string): Named[] => {
    const names = opened.get(name) ?? [];
    if (opened.has(name)) return names;
    const [level, last] = locate(name);
    level.push({ kind: 'namespace', name: last, description: descriptions.get(name), names });
    opened.set(name, names);
    return names;
  };
  for (const { name } of namespaces) open(name);
  for (const { name, value } of values) {
    const [level, last] = locate(name);
    level.push({ kind: 'value', name: last, shape: valueShape(value, classes) });
  }
  for (const { name, signature, fn } of functions) {
    const [level, last] = locate(name);
    level.push({ kind: 'function', ...functionShape(last, signature, classes, { fn }) });
  }
  return top;
}

function classShape(known: HostClass, classes: HostClasses): ClassShape {
  const lineageOf = (each?: HostClass): string[] => (each ? [each.typeName, ...lineageOf(each.parent)] : []);
  return {
    name: known.typeName,
    description: known.description,
    lineage: lineageOf(known),
    isByValue: known.isByValue,
    fields: Array.from(known.fields, ([name, field]) => ({
      name,
      description: describe(field),
      read: shapeOf(field.type, 'output', classes),
      written: field.write ? shapeOf(field.type, 'input', classes) : undefined,
    })),
    methods: Array.from(known.methods, ([name, method]) => {
      const code = method.call ? { fn: method.call, skipped: 1 } : { fn: methodOf(known.prototype, name) };
      return functionShape(name, method, classes, code);
    }),
  };
}

/** It runs no getter, since there is no instance to run one on. */
function methodOf(prototype: object | null, name: string): unknown {
  if (!prototype) return undefined;
  const own = Object.getOwnPropertyDescriptor(prototype, name);
  return own ? own.value : methodOf(Object.getPrototypeOf(prototype), name);
}
