// Copies for trusted code, which may hold anything: cycles, and objects of any class.
import { isDate } from '../../platform/bytes/bytes.js';
import { copyNote } from './notes.js';
import type { AnyFunction, Unchecked } from './types.js';
import { isPlainObject } from './values.js';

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

/** A copy that still holds the original's members. Nothing for an object that is not data. */
function shallowCopy(value: object): object | undefined {
  const prototype = Object.getPrototypeOf(value);
  if (ArrayBuffer.isView(value) && 'length' in value) return Uint8Array.prototype.slice.call(value);
  if (prototype === Date.prototype && isDate(value)) return Object.assign(new Date(value), value);
  if (prototype === Map.prototype) return Object.assign(new Map(value as Map<unknown, unknown>), value);
  if (prototype === Set.prototype) return Object.assign(new Set(value as Set<unknown>), value);
  // This keeps an array's holes and named properties.
  if (Array.isArray(value)) return Object.assign(new Array(value.length), value);
  return isPlainObject(value) ? { ...value } : undefined;
}

/** Copies lists, maps, sets, dates and typed arrays to any depth, and leaves any other object as it is. */
export function copyData<T>(value: T, swap?: Swap, copyPart = shallowCopy): T {
  const copies = new Map<object, Unchecked>();
  const copyOf = (part: Unchecked): unknown => {
    if (swap && Object(part) === part && swap.isMeant(part)) return swap.swap(part);
    if (typeof part !== 'object' || part === null) return part;
    const copy = copies.get(part) ?? copyPart(part);
    if (copy) copies.set(part, copy);
    return copy ?? part;
  };
  const root = copyOf(value);
  // The loop also reaches the copies that are added during it.
  for (const [part, copy] of copies) {
    copyNote(part, copy);
    if (ArrayBuffer.isView(copy)) continue;
    for (const key of Object.keys(copy)) copy[key] = copyOf(copy[key]);
    if (copy instanceof Map || copy instanceof Set) copy.clear();
    if (copy instanceof Map) for (const [key, member] of part as Unchecked) copy.set(copyOf(key), copyOf(member));
    if (copy instanceof Set) for (const member of part as Unchecked) copy.add(copyOf(member));
  }
  return root as T;
}

/** As `copyData`, but an object without a prototype stays one. */
export function copyState<T>(state: T): T {
  return copyData(state, undefined, (part) =>
    Object.getPrototypeOf(part) === null ? Object.assign(Object.create(null), part) : shallowCopy(part),
  );
}

/**
 * The value with `swap`'s choice in the place of each part that `isMeant`. It is copied only if it has one.
 * `onOddList` hears of an array with holes or named properties, which this search finds at no cost.
 */
export function swapParts<T>(value: T, isMeant: Swap['isMeant'], swap: Swap['swap'], onOddList?: () => void): T {
  if (Object(value) !== value) return value;
  const reached = new Set([value as object]);
  for (const part of reached) {
    if (isMeant(part)) return copyData(value, { isMeant, swap });
    const members = membersOf(part) ?? [];
    if (onOddList && Array.isArray(part) && (members as unknown[]).length !== part.length) onOddList();
    for (const member of members) if (Object(member) === member) reached.add(member as object);
  }
  return value;
}

/** Visits a value and each object inside it, once. */
export function eachPart(value: unknown, visit: (part: object) => void): void {
  const isMeant = (part: object): boolean => {
    visit(part);
    return false;
  };
  swapParts(value, isMeant, (part) => part);
}

export function swapFunctions<T>(value: T, swap: (fn: AnyFunction) => unknown, onOddList?: () => void): T {
  return swapParts(value, (part) => typeof part === 'function', swap, onOddList);
}
