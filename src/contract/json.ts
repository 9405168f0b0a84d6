import { textOf } from '../platform/bytes.js';

/** JSON in which a `bigint` is its digits in a string, and bytes are Base64. `other` may replace any other value. */
export function toJson(data: unknown, other = (value: unknown): unknown => value): string | undefined {
  return JSON.stringify(data, function (this: Record<string, unknown>, key, value) {
    const original = this[key];
    if (original instanceof Uint8Array) return textOf(original, 'base64');
    return typeof value === 'bigint' ? String(value) : other(value);
  });
}
