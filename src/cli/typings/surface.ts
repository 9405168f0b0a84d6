// All that a host module offers and asks, in the terms that the generated types are written from.
import type { EventDefinition } from '../../index.js';
import type { Host } from '../host.js';
import { type HostClass, HostClasses } from '../host-classes.js';
import type { BundleShape } from './bundle-shape.js';
import type { Field, FunctionShape, Shape } from './shapes.js';
import { describe, fieldOf, functionShape, shapeOf, valueShape } from './type-shapes.js';

interface Described {
  readonly name: string;
  readonly description?: string | undefined;
}

/** What is in `api.host`, or in a namespace there, under the last part of its name. */
export type Named =
  | (FunctionShape & { readonly kind: 'function' })
  | (FunctionShape & { readonly kind: 'constructor' })
  | (Described & { readonly kind: 'value'; readonly shape: Shape })
  | (Described & { readonly kind: 'namespace'; readonly names: Named[] });

export interface ClassShape extends Described {
  /** Its own name, and then those of its registered parents. */
  readonly lineage: readonly string[];
  readonly isByValue: boolean;
  readonly guest: string | undefined;
  /** A read-only field has no `written`. */
  readonly fields: readonly (Described & { readonly read: Shape; readonly written: Shape | undefined })[];
  readonly methods: readonly FunctionShape[];
}

export interface EventShape extends Described {
  /** The data, as a listener gets it. */
  readonly heard: Shape;
  /** The data, as a plugin emits it. Nothing if only the host may. */
  readonly sent: Field | undefined;
  readonly answer: Shape;
  /** Nothing if the event has no keys. */
  readonly filter: Shape | undefined;
}

export interface Surface {
  readonly events: readonly EventShape[];
  /** Set if the types are for one bundle. */
  readonly bundle: BundleShape | undefined;
  readonly names: readonly Named[];
  readonly classes: readonly ClassShape[];
  readonly requests: readonly FunctionShape[];
  readonly points: readonly { readonly name: string; readonly item: Shape }[];
}

const FILTER_VALUE: Shape = {
  kind: 'union',
  members: (['string', 'number', 'boolean', 'bigint', 'object'] as const).map((kind) => ({ kind })),
};

export function surfaceOf(host: Host, bundle?: BundleShape): Surface {
  const classes = new HostClasses(host.classes);
  return {
    events: host.events.map((event) => eventShape(event, classes)),
    bundle,
    names: namesOf(host, classes),
    classes: classes.all.map((each) => classShape(each, classes)),
    requests: host.requests.map(({ name, signature }) => functionShape(name, signature, classes)),
    points: host.points.map(({ name, type }) => ({ name, item: shapeOf(type, 'input', classes) })),
  };
}

function eventShape({ name, options }: EventDefinition, classes: HostClasses): EventShape {
  const { type, answer, from, filters = {}, description } = options;
  const fields = Object.keys(filters).map((key) => ({ name: key, shape: FILTER_VALUE, optional: true }));
  return {
    name,
    description,
    heard: shapeOf(type, 'output', classes),
    sent: from === 'host' ? undefined : fieldOf('data', shapeOf(type, 'input', classes)),
    answer: shapeOf(answer, 'input', classes),
    filter: fields.length > 0 ? { kind: 'record', fields, side: 'input', isStrict: true } : undefined,
  };
}

function namesOf({ namespaces, values, functions, classes: registered }: Host, classes: HostClasses): Named[] {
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
  for (const { Class, options } of registered) {
    const { name = Class.name, construct, description } = options;
    if (!construct) continue;
    const [level, last] = locate(name);
    const signature = { description, ...construct, output: Class };
    level.push({ kind: 'constructor', ...functionShape(last, signature, classes, { fn: construct.call ?? Class }) });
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
    guest: known.guest,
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
