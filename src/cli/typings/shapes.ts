import type { Signature, Type } from '../../index.js';
import type { HostClass, HostClasses } from '../host-classes.js';

/** What a declared type says about a value, in terms that both TypeScript and LuaLS have. */
export type Shape =
  | { readonly kind: 'any' | 'nothing' | 'boolean' | 'string' | 'bytes' | 'number' | 'integer' | 'bigint' }
  | { readonly kind: 'function' | 'date' | 'void' }
  | { readonly kind: 'null'; readonly side?: Side }
  | { readonly kind: 'numbers'; readonly name: string }
  | { readonly kind: 'class'; readonly of: HostClass }
  | { readonly kind: 'set'; readonly item: Shape }
  | { readonly kind: 'pairs'; readonly key: Shape; readonly value: Shape }
  | { readonly kind: 'results'; readonly items: readonly Field[] }
  | { readonly kind: 'literal'; readonly value: string | number | boolean }
  | { readonly kind: 'list'; readonly item: Shape }
  | { readonly kind: 'map'; readonly value: Shape }
  | { readonly kind: 'record'; readonly fields: readonly Field[]; readonly isOpen: boolean }
  | { readonly kind: 'union'; readonly members: readonly Shape[] };

export interface Field {
  readonly name: string;
  readonly shape: Shape;
  readonly optional: boolean;
}

export interface FunctionShape {
  readonly name: string;
  readonly description: string | undefined;
  /** Nothing if they are not declared. */
  readonly parameters: readonly Field[] | undefined;
  readonly result: Shape;
  /** A host function that waits, or a request that a plugin may leave out. */
  readonly isAsync: boolean;
  readonly isOptional: boolean;
}

/** What the plugin hands to a check, or what it gets from one. */
type Side = 'input' | 'output';
type Schema = Record<string, unknown>;

const ANY: Shape = { kind: 'any' };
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
  if (typeof type !== 'string') {
    if ('~standard' in type) return validatorShape(type['~standard'], side);
    if (typeof type === 'function') return instanceShape(type.prototype, classes);
    return 'optional' in type ? orNothing(shapeOf(type.optional, side, classes)) : ANY;
  }
  if (type.endsWith('?')) return orNothing(shapeOf(type.slice(0, -1) as Type, side, classes));
  if (!/^[iu]64$/.test(type)) return NAMED[type] ?? { kind: 'integer' };
  return side === 'output' ? { kind: 'bigint' } : { kind: 'union', members: [{ kind: 'bigint' }, { kind: 'integer' }] };
}

const orNothing = (shape: Shape): Shape => ({ kind: 'union', members: [shape, { kind: 'nothing' }] });

export function takesNothing(shape: Shape): boolean {
  return shape.kind === 'union' && shape.members.some(({ kind }) => kind === 'nothing');
}

/** `prototype` may be an instance too. */
function instanceShape(prototype: object, classes: HostClasses): Shape {
  const known = classes.of(prototype);
  if (known) return { kind: 'class', of: known };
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
  return fields.length > 0 ? { kind: 'record', fields, isOpen: false } : NAMED.map;
}

/** A validator tells its shape if it follows Standard JSON Schema, as zod does. */
function validatorShape(standard: object, side: Side): Shape {
  const { jsonSchema } = standard as { jsonSchema?: Record<Side, (options: object) => Schema> };
  try {
    const schema = jsonSchema?.[side]({ target: 'draft-2020-12', libraryOptions: { unrepresentable: 'any' } });
    const shape = schemaShape(schema, side, 0);
    const { issues, value } = (
      standard as { validate(value: unknown): { issues?: unknown; value?: unknown } }
    ).validate(undefined);
    // With a default, it takes nothing but never gives that.
    const isOptional = !issues && (side === 'input' || value === undefined);
    return isOptional && shape !== ANY ? orNothing(shape) : shape;
  } catch {
    return ANY;
  }
}

function schemaShape(given: unknown, side: Side, depth: number): Shape {
  if (typeof given !== 'object' || given === null || depth > MAX_DEPTH) return ANY;
  const schema = given as Schema;
  const inner = (part: unknown): Shape => schemaShape(part, side, depth + 1);
  const values = 'const' in schema ? [schema.const] : schema.enum;
  if (Array.isArray(values)) return { kind: 'union', members: values.map((value) => literal(value, side)) };
  const choices = Array.isArray(schema.type)
    ? schema.type.map((type) => ({ ...schema, type }))
    : (schema.anyOf ?? schema.oneOf);
  if (Array.isArray(choices)) return { kind: 'union', members: choices.map(inner) };
  if (schema.type === 'array') return { kind: 'list', item: schema.prefixItems ? ANY : inner(schema.items) };
  if (schema.type === 'null') return { kind: 'null', side };
  if (schema.type !== 'object') {
    const kind = (['boolean', 'string', 'number', 'integer'] as const).find((name) => name === schema.type);
    return kind ? { kind } : ANY;
  }
  const required = (schema.required ?? []) as string[];
  const fields = Object.entries(schema.properties ?? {}).map(
    ([name, part]): Field => ({ name, shape: inner(part), optional: !required.includes(name) }),
  );
  return fields.length > 0
    ? { kind: 'record', fields, isOpen: Boolean(schema.additionalProperties) }
    : { kind: 'map', value: inner(schema.additionalProperties) };
}

function literal(value: unknown, side: Side): Shape {
  if (value === null) return { kind: 'null', side };
  return typeof value === 'object' ? ANY : { kind: 'literal', value: value as string };
}

/** The host's code behind a signature. Its source has the parameters' names, after `skipped` that no plugin passes. */
interface Code {
  readonly fn: unknown;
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
  const [, listed, single] = /^[\w\s]*\(([\w\s,]*)\)|^(?:async\s+)?(\w+)\s*=>/.exec(String(fn ?? '')) ?? [];
  return (listed ?? single)?.match(/\w+/g) ?? [];
}
