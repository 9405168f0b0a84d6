import { asObject, isObject, type Json } from './json.js';

const knownParts = new WeakMap<Json, Json[]>();
const knownProperties = new WeakMap<Json, Map<string, unknown>>();

/** A schema, and those that it includes by `$ref` and `allOf`. Each of them applies to its value. */
export function partsOf(schema: Json, root: Json): Json[] {
  let parts = knownParts.get(schema);
  if (parts) return parts;
  const found = new Set([schema]);
  for (const { $ref, allOf } of found)
    for (const part of [resolve($ref, root), allOf].flat()) if (isObject(part)) found.add(part);
  parts = [...found];
  knownParts.set(schema, parts);
  return parts;
}

/** The schemas of the properties that a schema or any of its parts names. */
export function propertiesOf(schema: Json, root: Json): Map<string, unknown> {
  const properties =
    knownProperties.get(schema) ??
    new Map(partsOf(schema, root).flatMap((part) => Object.entries(part.properties ?? {})));
  knownProperties.set(schema, properties);
  return properties;
}

function resolve(reference: unknown, root: Json): unknown {
  if (typeof reference !== 'string') return undefined;
  const steps = decodeURIComponent(reference).split('/').slice(1);
  return steps.reduce<unknown>(
    (at, step) => (at as Json | undefined)?.[step.replaceAll('~1', '/').replaceAll('~0', '~')],
    root,
  );
}

/** An empty Lua table arrives as a list. Gives a copy in which each is a map where its schema asks for one. */
export function restoreMaps(value: unknown, schema: unknown, root: Json): unknown {
  if (!isObject(schema) || typeof value !== 'object') return value;
  const parts = partsOf(schema, root);
  const keyword = (name: string): unknown => parts.find((part) => name in part)?.[name];
  const inner = (member: unknown, own: unknown): unknown => restoreMaps(member, own, root);
  if (Array.isArray(value)) {
    const types = [keyword('type')].flat();
    const items = keyword('items');
    return types.includes('object') && !types.includes('array')
      ? asObject(value)
      : value.map((item) => inner(item, items));
  }
  if (!isObject(value)) return value;
  const properties = propertiesOf(schema, root);
  const others = keyword('additionalProperties');
  return Object.fromEntries(
    Object.entries(value).map(([key, member]) => [key, inner(member, properties.get(key) ?? others)]),
  );
}
