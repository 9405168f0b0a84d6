import { copyData } from '../contract/values/copy-data.js';
import type { ClassOptions } from '../index.js';

/** The host's classes, by prototype. */
export type Classes = Map<object, ClassOptions | undefined>;

const CONTAINERS = [null, Object.prototype, Array.prototype, Map.prototype, Set.prototype];

/**
 * A value as it is now, whatever a native plugin or a fake does to it later. Functions and the host's objects stay
 * themselves, so that a test can call and compare them.
 */
export function snapshot<T>(value: T, classes: Classes): T {
  const copies = new Map<object, unknown>();
  return copyData(value, {
    isMeant: (part) => typeof part === 'object' && !CONTAINERS.includes(Object.getPrototypeOf(part)),
    swap: (instance) => copies.get(instance) ?? copies.set(instance, instanceSnapshot(instance, classes)).get(instance),
  });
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
