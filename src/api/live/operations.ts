// What a plugin can do with live data: once in JavaScript's terms, and once in those of Lua's tables.
import { PluginError } from '../../contract/errors.js';
import type { Unchecked } from '../../contract/values/types.js';
import { describeValue } from '../../contract/values/values.js';
import type { LivePart } from './part.js';

const MAX_LENGTH = 2 ** 32 - 1;

const isIndex = (key: unknown): key is number => Number.isInteger(key) && (key as number) >= 0;

/** JavaScript names an array's items by text, and an object's keys are always text. */
function keyIn({ kind }: LivePart, key: unknown): unknown {
  if (kind === 'map' && typeof key === 'number') return String(key);
  return kind === 'list' && typeof key === 'string' && /^(0|[1-9]\d{0,9})$/.test(key) ? Number(key) : key;
}

/** Lua counts an array's items from 1. */
function tableKeyIn({ kind }: LivePart, key: unknown): unknown {
  return kind === 'list' && typeof key === 'number' ? key - 1 : key;
}

const isLength = (part: LivePart, key: unknown): boolean => part.kind === 'list' && key === 'length';

function size(part: LivePart): number {
  return part.kind === 'list' ? part.data.length : part.kind === 'pairs' ? part.data.size : part.keys().length;
}

function isEmpty(part: LivePart): boolean {
  return size(part) === 0;
}

function set(part: LivePart, given: unknown, value: unknown): void {
  const key = keyIn(part, given);
  if (isLength(part, key)) {
    if (!isIndex(value) || value > MAX_LENGTH)
      part.refuse(key, `cannot be ${describeValue(value)}`, 'Use a whole number.');
    part.resize(value);
  } else if (part.kind === 'pairs' || (part.kind === 'list' ? isIndex(key) : typeof key === 'string'))
    part.set(key, value);
  // An empty Lua table is an array until its first write.
  else if (typeof key === 'string' && isEmpty(part)) part.setAs('map', key, value);
  else part.refuse(key, 'cannot have that key', 'An array has only items, and an object only names.');
}

function splice(part: LivePart, start: unknown, count: unknown, ...items: unknown[]): void {
  if (part.kind !== 'list' || !isIndex(start) || !isIndex(count) || start + count > part.data.length)
    throw new PluginError('BAD_VALUE', 'splice was given a range outside a live array. Pass one within its length.');
  part.splice(start, count, items);
}

function swap(part: LivePart, first: unknown, second: unknown): void {
  if (part.kind === 'map' || !isIndex(first) || !isIndex(second))
    throw new PluginError('BAD_VALUE', 'swap was given no places in a live list. Pass two whole numbers.');
  part.swap(first, second);
}

/** In a `Map`, this finds the end of the keys 1, 2, 3 … by doubling and halving, as Lua does. */
function tableLength(part: LivePart): number {
  if (part.kind !== 'pairs') return part.kind === 'list' ? part.data.length : 0;
  let present = 0;
  let absent = 1;
  for (; absent <= MAX_LENGTH && part.has(absent); absent *= 2) present = absent;
  while (absent - present > 1) {
    const middle = Math.floor((present + absent) / 2);
    if (part.has(middle)) present = middle;
    else absent = middle;
  }
  return present;
}

/** A table's length is the place of its last item, so an array keeps no hole at its end. */
function tableDelete(part: LivePart, key: unknown): void {
  part.delete(key);
  if (part.kind !== 'list') return;
  let { length } = part.data;
  while (length > 0 && !part.has(length - 1)) length--;
  if (length < part.data.length) part.resize(length);
}

function tableSet(part: LivePart, key: unknown, value: unknown): void {
  const { kind } = part;
  const own = tableKeyIn(part, key);
  const isKey = ['string', 'number', 'bigint', 'boolean'].includes(typeof key)
    ? !Number.isNaN(key)
    : part.isObject(key);
  if (!isKey) part.refuse(key, 'cannot have that key', "Use text, a number or one of the host's objects.");
  const fits = kind === 'list' ? isIndex(own) && own <= part.data.length : kind === 'pairs' || typeof key === 'string';
  if (value === undefined) tableDelete(part, own);
  else if (fits) part.set(own, value);
  else if (key === 1 && isEmpty(part)) part.setAs('list', 0, value);
  else part.setAs(typeof key === 'string' && isEmpty(part) ? 'map' : 'pairs', key, value);
}

export const LIVE_READS = {
  get: (part, key) => (isLength(part, key) ? size(part) : part.get(keyIn(part, key))),
  has: (part, key) => isLength(part, key) || part.has(keyIn(part, key)),
  keys: (part) => part.keys(),
  size,
  tableGet: (part, key) => part.get(tableKeyIn(part, key)),
  /** In a list, Lua has `api.null` for `null` and `undefined`. */
  tableHasItem: (part, key) => part.kind === 'list' && part.has(tableKeyIn(part, key)),
  tableKeys: (part) => (part.kind === 'list' ? part.keys().map((index) => (index as number) + 1) : part.keys()),
  tableLength,
} satisfies Record<string, LiveOperation>;

export const LIVE_WRITES = {
  set,
  delete: (part, key) => part.delete(keyIn(part, key)),
  splice,
  swap,
  tableSet,
  tableSwap: (part, first, second) => swap(part, tableKeyIn(part, first), tableKeyIn(part, second)),
} satisfies Record<string, LiveOperation>;

export type LiveOperation = (part: LivePart, ...args: Unchecked[]) => unknown;
export type LiveOperationName = keyof typeof LIVE_READS | keyof typeof LIVE_WRITES;
