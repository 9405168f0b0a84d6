// Estimates the memory that a state takes once it is restored, so that a save can tell when that would not fit.
import { type Classes, inexact, keysOf, sortValue } from '../contract/values/kinds.js';
import { notesOf } from '../contract/values/notes.js';
import { StateWalk } from '../contract/values/state-walk.js';
import { TextTable } from '../contract/values/text-table.js';
import type { Unchecked } from '../contract/values/types.js';
import { byteLength } from '../platform/bytes/bytes.js';

/** The bytes that an engine allocates for each kind of part. */
interface Costs {
  text(text: string): number;
  buffer(size: number): number;
  list(count: number): number;
  /** `items` of the keys are 1, 2, 3 … in Lua. */
  map(count: number, items: number): number;
  collection(count: number, items: number): number;
}

/** The allocator of both engines adds a word, and rounds up. */
const block = (size: number): number => (size === 0 ? 0 : Math.max(16, Math.ceil((size + 4) / 8) * 8));
const powerOfTwo = (count: number): number => (count === 0 ? 0 : 2 ** Math.ceil(Math.log2(count)));

const Lua = { string: 17, table: 32, slot: 16, node: 24 } as const;
const LUA: Costs = {
  text: (text) => LUA.buffer(byteLength(text)),
  buffer: (size) => block(Lua.string + size),
  list: (count) => LUA.map(count, count),
  map: (count, items) => block(Lua.table) + block(items * Lua.slot) + block(powerOfTwo(count - items) * Lua.node),
  collection: (count, items) => LUA.map(count, items),
};

const Js = { string: 17, object: 48, value: 8, buffer: 200, collection: 120, entry: 44 } as const;
const JS: Costs = {
  text: (text) => block(Js.string + text.length * (/[\u0100-\uffff]/.test(text) ? 2 : 1)),
  buffer: (size) => Js.buffer + size,
  list: (count) => JS.map(1, 0) + block(count * Js.value),
  map: (count) => block(Js.object) + block(Math.max(count, 2) * Js.value),
  collection: (count) => Js.collection + count * Js.entry,
};

/** Any other engine needs room for the text and the bytes at least. */
const OTHER: Costs = {
  text: (text) => text.length,
  buffer: (size) => size,
  list: () => 0,
  map: () => 0,
  collection: () => 0,
};

/** No byte of a written state becomes more than this many in an engine. An empty `Map` comes nearest. */
export const MOST_PER_WRITTEN_BYTE = 70;

/** How many of a table's keys Lua may keep in its list part. */
function countItems(keys: Iterable<unknown>, count: number): number {
  let items = 0;
  for (const key of keys) if (typeof key === 'number' && key >= 1 && key <= count * 2) items++;
  return items;
}

/** For a state that has been written, and so is within the limits on values. It errs on the low side. */
export function restoredSize(state: unknown, format: string, classes: Classes): number {
  const costs = format === 'lua' ? LUA : format === 'js' ? JS : OTHER;
  const walk = new StateWalk('onSave');
  const texts = new TextTable<true>();
  const parts = new Set<Unchecked>();
  let size = 0;
  const add = (value: unknown): void => {
    if (typeof value === 'object' && value !== null) parts.add(value);
    if (typeof value !== 'string' || texts.get(value)) return;
    texts.add(value, true);
    size += costs.text(value);
  };
  add(inexact(state));
  for (const part of parts) {
    const kind = sortValue(part, walk, classes);
    if (kind === 'bytes' || kind === 'numbers') size += costs.buffer(part.byteLength);
    else if (kind === 'list') {
      size += costs.list(part.length);
      for (const item of part) add(item);
    } else if (kind === 'pairs' || kind === 'set') {
      size += costs.collection(part.size, kind === 'set' ? part.size : countItems(part.keys(), part.size));
      for (const member of kind === 'set' ? part : [...part].flat()) add(member);
    } else if (kind === 'map' || kind === 'record') {
      const keys = keysOf(part, kind, classes);
      const numberKeys = notesOf(part)?.numberKeys;
      for (const key of keys) {
        if (!numberKeys?.has(key)) add(key);
        add(part[key]);
      }
      size += costs.map(keys.length, countItems(numberKeys?.values() ?? [], keys.length));
    }
  }
  return size;
}
