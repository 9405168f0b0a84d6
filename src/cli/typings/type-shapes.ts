// The shapes of what a host declares: types, signatures and values.
import { isComposite, isOptional, isTextKey } from '../../contract/values/composites.js';
import type { Signature, Type } from '../../index.js';
import type { HostClasses } from '../host-classes.js';
import { validatorShape } from './schema-shapes.js';
import { ANY, type Field, type FunctionShape, orNothing, type Shape, type Side, takesNothing } from './shapes.js';

const MAX_DEPTH = 12;
const NUMBER_ARRAYS = [
  ...[Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array],
];
const NAMED: Record<string, Shape> = {
  any: ANY,
  bool: { kind: 'boolean' },
  char: { kind: 'string' },
  string: { kind: 'string' },
  bytes: { kind: 'bytes' },
  list: { kind: 'list', item: ANY },
  map: { kind: 'map', value: ANY },
  function: { kind: 'function' },
  f32: { kind: 'number' },
  f64: { kind: 'number' },
};

export function shapeOf(type: Type | undefined, side: Side, classes: HostClasses): Shape {
  if (type === undefined) return ANY;
  if (isOptional(type)) return orNothing(shapeOf(type.optional, side, classes));
  if (isComposite(type)) return compositeShape(type, side, classes);
  if (typeof type !== 'string')
    return '~standard' in type ? validatorShape(type['~standard'], side) : instanceShape(type.prototype, classes, side);
  if (type.endsWith('?')) return orNothing(shapeOf(type.slice(0, -1) as Type, side, classes));
  if (!/^[iu]64$/.test(type)) return NAMED[type] ?? { kind: 'integer' };
  return side === 'output' ? { kind: 'bigint' } : { kind: 'union', members: [{ kind: 'bigint' }, { kind: 'integer' }] };
}

function compositeShape(type: Extract<Type, { kind: string }>, side: Side, classes: HostClasses): Shape {
  const inner = (part: Type): Shape => shapeOf(part, side, classes);
  switch (type.kind) {
    case 'list':
      return { kind: 'list', item: inner(type.item), side };
    case 'record': {
      const fields = Object.entries(type.fields).map(([name, part]) => fieldOf(name, inner(part)));
      return { kind: 'record', fields, side, isStrict: true };
    }
    case 'dictionary':
      if (!isTextKey(type.key)) return { kind: 'pairs', key: inner(type.key), value: inner(type.value) };
      return { kind: 'map', key: isComposite(type.key) ? inner(type.key) : undefined, value: inner(type.value) };
    case 'oneOf':
      return { kind: 'union', members: type.values.map((value) => ({ kind: 'literal', value })) };
    case 'fn':
      // A function that a plugin gets is called like a host function, and one that it gives like a request.
      return { kind: 'function', side, of: functionShape('', type, classes, side === 'output' ? {} : undefined) };
  }
}

export function fieldOf(name: string, shape: Shape): Field {
  return { name, shape, optional: shape.kind === 'any' || takesNothing(shape) };
}

/** `prototype` may be an instance too. */
function instanceShape(prototype: object, classes: HostClasses, side: Side = 'output'): Shape {
  const known = classes.of(prototype);
  if (known) return { kind: 'class', of: known, side };
  const is = (Class: { prototype: object }): boolean =>
    prototype === Class.prototype || Object.prototype.isPrototypeOf.call(Class.prototype, prototype);
  if (is(Date)) return { kind: 'date' };
  if (is(Map)) return { kind: 'pairs', key: ANY, value: ANY };
  if (is(Set)) return { kind: 'set', item: ANY };
  if (is(Uint8Array)) return { kind: 'bytes' };
  const name = NUMBER_ARRAYS.find(is)?.name;
  return name ? { kind: 'numbers', name } : ANY;
}

/** The kind of a registered value, and never its content: that may be secret, or differ in the running host. */
export function valueShape(value: unknown, classes: HostClasses, outer: readonly unknown[] = []): Shape {
  if (value === undefined || outer.includes(value) || outer.length > MAX_DEPTH) return ANY;
  if (value === null) return { kind: 'null' };
  if (Number.isInteger(value)) return { kind: 'integer' };
  if (typeof value !== 'object') {
    const kind = (['boolean', 'string', 'number', 'bigint'] as const).find((name) => name === typeof value);
    return kind ? { kind } : ANY;
  }
  const inner = (part: unknown): Shape => valueShape(part, classes, [...outer, value]);
  const anyOf = (parts: Iterable<unknown>): Shape => {
    const members = Array.from(parts, inner);
    return members.length > 1 ? { kind: 'union', members } : (members[0] ?? ANY);
  };
  if (classes.of(value)) return instanceShape(value, classes);
  if (Array.isArray(value)) return { kind: 'list', item: anyOf(value) };
  if (value instanceof Set) return { kind: 'set', item: anyOf(value) };
  if (value instanceof Map) return { kind: 'pairs', key: anyOf(value.keys()), value: anyOf(value.values()) };
  if (![null, Object.prototype].includes(Object.getPrototypeOf(value))) return instanceShape(value, classes);
  const fields = Object.entries(value).map(([name, part]) => ({ name, shape: inner(part), optional: false }));
  return fields.length > 0 ? { kind: 'record', fields } : NAMED.map;
}

/** The host's code behind a signature. Its source has the parameters' names, after `skipped` that no plugin passes. */
interface Code {
  readonly fn?: unknown;
  readonly skipped?: number;
}

/** Without `code`, it is a request. */
export function functionShape(
  name: string,
  signature: Signature & { optional?: boolean },
  classes: HostClasses,
  code?: Code,
): FunctionShape {
  const [inward, outward] = code ? (['input', 'output'] as const) : (['output', 'input'] as const);
  const listed = (types: readonly Type[], side: Side, names: readonly string[]): Field[] => {
    const shapes = types.map((type) => shapeOf(type, side, classes));
    const lastNeeded = shapes.findLastIndex((shape) => !takesNothing(shape));
    return shapes.map((shape, index) => {
      const isOwn = names[index] !== undefined && !/^arg\d+$/.test(names[index]);
      return { name: isOwn ? names[index] : `arg${index + 1}`, shape, optional: index > lastNeeded };
    });
  };
  const { inputs, output, outputs } = signature;
  const fn = typeof code?.fn === 'function' ? code.fn : undefined;
  return {
    name,
    description: describe(signature),
    parameters: inputs && listed(inputs, inward, parameterNames(fn).slice(code?.skipped)),
    result: outputs ? { kind: 'results', items: listed(outputs, outward, []) } : shapeOf(output, outward, classes),
    isAsync: signature.async === true || fn?.constructor.name === 'AsyncFunction',
    isOptional: signature.optional === true,
  };
}

export function describe({
  description,
  permission,
}: Pick<Signature, 'description' | 'permission'>): string | undefined {
  return (
    [description, permission && `Needs the permission host:${permission}.`].filter(Boolean).join('\n') || undefined
  );
}

/** Only from a plain list of names. */
function parameterNames(fn: object | undefined): string[] {
  const [, listed, single] =
    /^(?:[\w\s]*|class\b.*?\bconstructor\s*)\(([\w\s,]*)\)|^(?:async\s+)?(\w+)\s*=>/s.exec(String(fn ?? '')) ?? [];
  return (listed ?? single)?.match(/\w+/g) ?? [];
}
