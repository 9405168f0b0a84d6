// Copies for trusted code, which may hold anything: cycles, and objects of any class.
import { isDate } from '../../platform/bytes/bytes.js';
import type { AnyFunction, Unchecked } from './types.js';
import { isPlainObject, stateNotes } from './values.js';

interface Swap {
  isMeant(part: object): boolean;
  swap(part: Unchecked): unknown;
}

function membersOf(value: object): Iterable<unknown> | undefined {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Map.prototype) return [...(value as Map<unknown, unknown>)].flat();
  if (prototype === Set.prototype) return value as Set<unknown>;
  return Array.isArray(value) || isPlainObject(value) ? Object.values(value) : undefined;
}

/** Copies lists, maps, sets, dates and typed arrays all the way down, and leaves any other object as it is. */
export function copyData<T>(value: T, swap?: Swap, copies = new Map<unknown, unknown>()): T {
  if (swap && Object(value) === value && swap.isMeant(value as object)) return swap.swap(value) as T;
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const keep = (copy: unknown): Unchecked => copies.set(value, copy).get(value);
  const inner = (member: unknown): unknown => copyData(member, swap, copies);
  const prototype = Object.getPrototypeOf(value);
  if (ArrayBuffer.isView(value) && 'length' in value) return keep(Uint8Array.prototype.slice.call(value));
  if (prototype === Date.prototype && isDate(value)) return keep(Object.assign(new Date(value), value));
  if (prototype === Map.prototype) {
    const map = keep(new Map());
    if (stateNotes.has(value)) stateNotes.set(map, stateNotes.get(value));
    for (const [key, member] of value as Unchecked) map.set(inner(key), inner(member));
    return map;
  }
  if (prototype === Set.prototype) {
    const set = keep(new Set());
    for (const member of value as Unchecked) set.add(inner(member));
    return set;
  }
  if (!Array.isArray(value) && !isPlainObject(value)) return value;
  const copy = keep(Array.isArray(value) ? [...value] : { ...value });
  for (const key of Object.keys(copy)) copy[key] = inner(copy[key]);
  if (stateNotes.has(value)) stateNotes.set(copy, stateNotes.get(value));
  return copy;
}

/** The value with `swap`'s choice in the place of each part that `isMeant`. It is copied only if it has one. */
export function swapParts<T>(value: T, isMeant: Swap['isMeant'], swap: Swap['swap']): T {
  if (Object(value) !== value) return value;
  const reached = new Set([value as object]);
  for (const part of reached) {
    if (isMeant(part)) return copyData(value, { isMeant, swap });
    for (const member of membersOf(part) ?? []) if (Object(member) === member) reached.add(member as object);
  }
  return value;
}

export function swapFunctions<T>(value: T, swap: (fn: AnyFunction) => unknown): T {
  return swapParts(value, (part) => typeof part === 'function', swap);
}
