import { ValueWalk } from '../sandbox/index.js';

export type Json = Record<string, unknown>;

export function isObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Uint8Array);
}

/** An empty Lua table arrives as a list. */
export function asObject(value: unknown): unknown {
  return Array.isArray(value) && value.length === 0 ? {} : value;
}

/** Throws `BAD_VALUE` for anything but plain data and dates. */
export function checkData(value: unknown, subject: string, walk = new ValueWalk(subject)): void {
  if (Object(value) !== value || value instanceof Date || walk.kindOf(value) === 'bytes') return;
  const kind = Object.getPrototypeOf(value)?.constructor?.name ?? 'Object';
  if (kind !== 'Object' && kind !== 'Array') walk.refuse(`an instance of ${kind}`);
  walk.enter(value);
  for (const [key, member] of Array.isArray(value) ? value.entries() : Object.entries(value as object)) {
    walk.at(key);
    checkData(member, subject, walk);
  }
  walk.leave();
}
