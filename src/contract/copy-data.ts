// Copies for trusted code, which may hold anything: cycles, and objects of any class.
import { isDate } from '../platform/bytes.js';
import type { AnyFunction, Unchecked } from './types.js';
import { isPlainObject, stateNotes } from './values.js';

type Swap = (fn: AnyFunction) => unknown;

function membersOf(value: object): Iterable<unknown> | undefined {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Map.prototype) return [...(value as Map<unknown, unknown>)].flat();
  if (prototype === Set.prototype) return value as Set<unknown>;
  return Array.isArray(value) || isPlainObject(value) ? Object.values(value) : undefined;
}

/** Copies lists, maps, sets, dates and typed arrays all the way down, and leaves any other object as it is. */
export function copyData<T>(value: T, swap?: Swap, copies = new Map<unknown, unknown>()): T {
  if (typeof value === 'function' && swap) return swap(value as AnyFunction) as T;
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const keep = (copy: unknown): Unchecked => copies.set(value, copy).get(value);
  const inner = (member: unknown): unknown => copyData(member, swap, copies);
  const prototype = Object.getPrototypeOf(value);
  if (ArrayBuffer.isView(value) && 'length' in value) return keep(Uint8Array.prototype.slice.call(value));
  if (prototype === Date.prototype && isDate(value)) return keep(new Date(value));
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

/** The value with `swap`'s choice in the place of each function in it. It is copied only if it has one. */
export function swapFunctions<T>(value: T, swap: Swap): T {
  const reached = new Set<unknown>([value]);
  for (const part of reached) {
    if (typeof part === 'function') return copyData(value, swap);
    if (typeof part !== 'object' || part === null) continue;
    for (const member of membersOf(part) ?? []) if (Object(member) === member) reached.add(member);
  }
  return value;
}
