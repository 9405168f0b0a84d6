import type { HostClasses } from '../host-classes.js';

/** A result as `run` prints it. An object of the host's may lead to its whole world, so it is only named. */
export function shownResult(value: unknown, classes: HostClasses, copies = new Map<object, unknown>()): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  const known = classes.of(value);
  if (known && !known.isByValue) return `[${known.name}]`;
  const inner = (part: unknown): unknown => shownResult(part, classes, copies);
  const keep = <Copy>(copy: Copy): Copy => copies.set(value, copy).get(value) as Copy;
  if (value instanceof Map) {
    const map = keep(new Map());
    for (const [key, part] of value) map.set(inner(key), inner(part));
    return map;
  }
  if (value instanceof Set) {
    const set = keep(new Set());
    for (const part of value) set.add(inner(part));
    return set;
  }
  if (!known && !Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return value;
  const fields = known && Array.from(known.fields.keys(), (key) => [key, Reflect.get(value, key)]);
  const copy = keep(fields ? Object.fromEntries(fields) : Array.isArray(value) ? [...value] : { ...value });
  for (const key of Object.keys(copy)) copy[key] = inner(copy[key]);
  return copy;
}
