export type Json = Record<string, unknown>;

export function isObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Uint8Array);
}

/** An empty Lua table arrives as a list. */
export function asObject(value: unknown): unknown {
  return Array.isArray(value) && value.length === 0 ? {} : value;
}
