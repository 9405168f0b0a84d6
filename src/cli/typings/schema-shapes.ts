// The shapes that JSON Schemas describe: a validator's, or a bundle's settings.
import { ANY, type Field, orNothing, type Shape, type Side } from './shapes.js';

type Schema = Record<string, unknown>;

const MAX_DEPTH = 12;

/** A validator tells its shape if it follows Standard JSON Schema, as zod does. */
export function validatorShape(standard: object, side: Side): Shape {
  const { jsonSchema } = standard as { jsonSchema?: Record<Side, (options: object) => Schema> };
  try {
    const schema = jsonSchema?.[side]({ target: 'draft-2020-12', libraryOptions: { unrepresentable: 'any' } });
    const shape = schemaShape(schema, side);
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

export function schemaShape(given: unknown, side: Side, depth = 0): Shape {
  if (typeof given !== 'object' || given === null || depth > MAX_DEPTH) return ANY;
  const schema = given as Schema;
  const inner = (part: unknown): Shape => schemaShape(part, side, depth + 1);
  const values = 'const' in schema ? [schema.const] : schema.enum;
  if (Array.isArray(values)) return { kind: 'union', members: values.map((value) => literal(value, side)) };
  const choices = Array.isArray(schema.type)
    ? [...new Set(schema.type)].filter((type) => typeof type === 'string').map((type) => ({ ...schema, type }))
    : !schema.properties && (schema.anyOf ?? schema.oneOf);
  if (Array.isArray(choices)) return { kind: 'union', members: choices.map(inner) };
  if (schema.type === 'array') return { kind: 'list', item: schema.prefixItems ? ANY : inner(schema.items) };
  if (schema.type === 'null') return { kind: 'null', side };
  if (schema.type === 'object') return objectShape(schema, side, inner);
  const kind = (['boolean', 'string', 'number', 'integer'] as const).find((name) => name === schema.type);
  return kind ? { kind } : ANY;
}

function objectShape(schema: Schema, side: Side, inner: (part: unknown) => Shape): Shape {
  const required = new Set(Array.isArray(schema.required) ? schema.required : []);
  const fields = Object.entries<Schema | undefined>((schema.properties ?? {}) as Record<string, Schema>).map(
    ([name, part]): Field => ({
      name,
      description: typeof part?.description === 'string' ? part.description : undefined,
      shape: inner(part),
      // A default has been filled in by the time that the plugin gets the value.
      optional: !required.has(name) && (side === 'input' || part?.default === undefined),
    }),
  );
  if (fields.length === 0) return { kind: 'map', value: inner(schema.additionalProperties) };
  const others = ['additionalProperties', 'patternProperties', 'allOf', 'anyOf', 'oneOf', 'if', '$ref'];
  return { kind: 'record', fields, side, isOpen: others.some((keyword) => schema[keyword]) };
}

function literal(value: unknown, side: Side): Shape {
  if (value === null) return { kind: 'null', side };
  if (typeof value === 'bigint') return { kind: 'bigint' };
  if (typeof value === 'number' && !Number.isFinite(value)) return { kind: 'number' };
  return typeof value === 'object' ? ANY : { kind: 'literal', value: value as string };
}
