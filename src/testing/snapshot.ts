import type { Unchecked } from '../contract/api.js';
import type { ClassOptions } from '../index.js';

/** The host's classes, by prototype. */
export type Classes = Map<object, ClassOptions | undefined>;

/**
 * A value as it is now, whatever a native plugin or a fake does to it later. Functions and the host's objects stay
 * themselves, so that a test can call and compare them.
 */
export function snapshot<T>(value: T, classes: Classes, copies = new Map<object, unknown>()): T {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const prototype = Object.getPrototypeOf(value);
  const inner = (part: unknown): unknown => snapshot(part, classes, copies);
  const keep = (copy: unknown): Unchecked => copies.set(value, copy).get(value);
  if (prototype === Map.prototype) {
    const map = keep(new Map());
    for (const [key, part] of value as Unchecked) map.set(inner(key), inner(part));
    return map;
  }
  if (prototype === Set.prototype) {
    const set = keep(new Set());
    for (const part of value as Unchecked) set.add(inner(part));
    return set;
  }
  if (![null, Object.prototype, Array.prototype].includes(prototype)) return keep(instanceSnapshot(value, classes));
  const copy = keep(Array.isArray(value) ? [...value] : { ...value });
  for (const key of Object.keys(copy)) copy[key] = inner(copy[key]);
  return copy;
}

function instanceSnapshot(instance: object, classes: Classes): unknown {
  let level = instance;
  while (level !== null && !classes.has(level)) level = Object.getPrototypeOf(level);
  try {
    return level === null ? structuredClone(instance) : (classes.get(level)?.copy?.(instance) ?? instance);
  } catch {
    return instance;
  }
}
