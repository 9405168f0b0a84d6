import type { Signature, Type } from '../index.js';

/** What a declared type says about a value, in terms that both TypeScript and LuaLS have. */
export type Shape =
  | { readonly kind: 'any' | 'nothing' | 'null' | 'boolean' | 'string' | 'bytes' | 'number' | 'integer' | 'bigint' }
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
const NAMED: Record<string, Shape> = {
  any: ANY,
  bool: { kind: 'boolean' },
  char: { kind: 'string' },
  string: { kind: 'string' },
  bytes: { kind: 'bytes' },
  list: { kind: 'list', item: ANY },
  map: { kind: 'map', value: ANY },
  f32: { kind: 'number' },
  f64: { kind: 'number' },
};

export function shapeOf(type: Type | undefined, side: Side): Shape {
  if (type === undefined) return ANY;
  if (typeof type !== 'string') return '~standard' in type ? validatorShape(type['~standard'], side) : ANY;
  if (type.endsWith('?'))
    return { kind: 'union', members: [shapeOf(type.slice(0, -1) as Type, side), { kind: 'nothing' }] };
  if (!/^[iu]64$/.test(type)) return NAMED[type] ?? { kind: 'integer' };
  return side === 'output' ? { kind: 'bigint' } : { kind: 'union', members: [{ kind: 'bigint' }, { kind: 'integer' }] };
}

/** A validator tells its shape if it follows Standard JSON Schema, as zod does. */
function validatorShape(standard: object, side: Side): Shape {
  const { jsonSchema } = standard as { jsonSchema?: Record<Side, (options: object) => Schema> };
  try {
    const schema = jsonSchema?.[side]({ target: 'draft-2020-12', libraryOptions: { unrepresentable: 'any' } });
    const shape = schemaShape(schema, 0);
    const { issues, value } = (
      standard as { validate(value: unknown): { issues?: unknown; value?: unknown } }
    ).validate(undefined);
    // With a default, it takes nothing but never gives that.
    const isOptional = !issues && (side === 'input' || value === undefined);
    return isOptional && shape !== ANY ? { kind: 'union', members: [shape, { kind: 'nothing' }] } : shape;
  } catch {
    return ANY;
  }
}

function schemaShape(given: unknown, depth: number): Shape {
  if (typeof given !== 'object' || given === null || depth > MAX_DEPTH) return ANY;
  const schema = given as Schema;
  const inner = (part: unknown): Shape => schemaShape(part, depth + 1);
  const values = 'const' in schema ? [schema.const] : schema.enum;
  if (Array.isArray(values)) return { kind: 'union', members: values.map(literal) };
  const choices = Array.isArray(schema.type)
    ? schema.type.map((type) => ({ ...schema, type }))
    : (schema.anyOf ?? schema.oneOf);
  if (Array.isArray(choices)) return { kind: 'union', members: choices.map(inner) };
  if (schema.type === 'array') return { kind: 'list', item: schema.prefixItems ? ANY : inner(schema.items) };
  if (schema.type !== 'object') {
    const kind = (['null', 'boolean', 'string', 'number', 'integer'] as const).find((name) => name === schema.type);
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

function literal(value: unknown): Shape {
  if (value === null) return { kind: 'null' };
  return typeof value === 'object' ? ANY : { kind: 'literal', value: value as string };
}

/** `fn` is given for a host function, whose source has its parameters' names; a request has none. */
export function functionShape(name: string, signature: Signature & { optional?: boolean }, fn?: object): FunctionShape {
  const [inward, outward] = fn ? (['input', 'output'] as const) : (['output', 'input'] as const);
  const shapes = signature.inputs?.map((type) => shapeOf(type, inward));
  const takesNothing = (shape: Shape): boolean =>
    shape.kind === 'union' && shape.members.some(({ kind }) => kind === 'nothing');
  const lastNeeded = shapes?.findLastIndex((shape) => !takesNothing(shape)) ?? -1;
  const names = parameterNames(fn);
  const permission = signature.permission && `Needs the permission host:${signature.permission}.`;
  return {
    name,
    description: [signature.description, permission].filter(Boolean).join('\n') || undefined,
    parameters: shapes?.map((shape, index) => ({
      name: names[index] ?? `arg${index + 1}`,
      shape,
      optional: index > lastNeeded,
    })),
    result: shapeOf(signature.output, outward),
    isAsync: signature.async === true || fn?.constructor.name === 'AsyncFunction',
    isOptional: signature.optional === true,
  };
}

/** Only from a plain list of names. */
function parameterNames(fn: object | undefined): string[] {
  const [, listed, single] = /^[\w\s]*\(([\w\s,]*)\)|^(?:async\s+)?(\w+)\s*=>/.exec(String(fn ?? '')) ?? [];
  return (
    (listed ?? single)?.match(/\w+/g)?.map((name, index) => (/^arg\d+$/.test(name) ? `arg${index + 1}` : name)) ?? []
  );
}
