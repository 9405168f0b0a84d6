import { textOf } from '../../platform/bytes/bytes.js';

/**
 * JSON in which a `bigint` is its digits in a string, bytes are Base64, a `Map` is an object, and a `Set` or a typed
 * array is a list. `other` may replace any other value.
 */
export function toJson(data: unknown, other = (value: unknown): unknown => value): string | undefined {
  return JSON.stringify(data, function (this: Record<string, unknown>, key, value) {
    const original = this[key];
    if (original instanceof Uint8Array) return textOf(original, 'base64');
    if (original instanceof Map) return Object.fromEntries(original);
    if (original instanceof Set || (ArrayBuffer.isView(original) && 'length' in original))
      return Array.from(original as Iterable<unknown>);
    return typeof value === 'bigint' ? String(value) : other(value);
  });
}
