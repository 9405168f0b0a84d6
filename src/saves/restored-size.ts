// Estimates the memory that a state takes once it is restored, so that a save can tell when that would not fit.
import { type Classes, inexact, keysOf, membersOf, sortValue } from '../contract/values/kinds.js';
import { notesOf } from '../contract/values/notes.js';
import { StateWalk } from '../contract/values/state-walk.js';
import { TextTable } from '../contract/values/text-table.js';
import type { Unchecked } from '../contract/values/types.js';
import { byteLength } from '../platform/bytes/bytes.js';

/** The bytes that an engine allocates for each kind of part. */
interface Costs {
  text(text: string): number;
  bytes(size: number): number;
  numbers(count: number, size: number): number;
  list(count: number): number;
  /** `items` of the keys are 1, 2, 3 … in Lua. */
  map(count: number, items: number): number;
  /** What all maps with the same keys share. */
  shape(count: number): number;
  collection(count: number, items: number): number;
  readonly date: number;
  /** One of more than 32 bits. */
  readonly bigint: number;
  /** What stands for one of the host's objects. */
  readonly handle: number;
}

/** The allocator of both engines adds a word, and rounds up. */
const block = (size: number): number => (size === 0 ? 0 : Math.max(16, Math.ceil((size + 4) / 8) * 8));
const powerOfTwo = (count: number): number => (count === 0 ? 0 : 2 ** Math.ceil(Math.log2(count)));

/** QuickJS makes room for half as many members again each time that it runs out. */
function grownFor(count: number, first: number): number {
  let room = first;
  while (room < count) room = Math.max(room + 1, Math.floor(room * 1.5));
  return room;
}

const Lua = { string: 17, table: 32, slot: 16, node: 24 } as const;
const LUA: Costs = {
  text: (text) => LUA.bytes(byteLength(text)),
  // A short string also has a place in the table of strings.
  bytes: (size) => block(Lua.string + size) + 4,
  numbers: (count) => LUA.list(count),
  list: (count) => LUA.map(count, count),
  map: (count, items) => block(Lua.table) + block(items * Lua.slot) + block(powerOfTwo(count - items) * Lua.node),
  shape: () => 0,
  collection: (count, items) => LUA.map(count, items),
  date: 0,
  bigint: 0,
  handle: 56,
};

const Js = { string: 17, object: 48, value: 8, buffer: 232, shape: 48, bucket: 4, collection: 144, entry: 50 } as const;
const JS: Costs = {
  text: (text) => block(Js.string + text.length * (/[\u0100-\uffff]/.test(text) ? 2 : 1)),
  bytes: (size) => Js.buffer + block(Math.max(size, 1)),
  numbers: (_, size) => JS.bytes(size),
  list: (count) => block(Js.object) + block(Js.value) + block(grownFor(count, 0) * Js.value),
  map: (count) => block(Js.object) + block(grownFor(count, 2) * Js.value),
  shape: (count) => block(Js.shape + powerOfTwo(grownFor(count, 4)) * Js.bucket + grownFor(count, 2) * Js.value),
  collection: (count) => Js.collection + count * Js.entry,
  date: 80,
  bigint: 24,
  handle: 96,
};

/** Any other engine needs room for the text and the bytes at least. */
const OTHER: Costs = {
  text: (text) => text.length,
  bytes: (size) => size,
  numbers: (_, size) => size,
  list: () => 0,
  map: () => 0,
  shape: () => 0,
  collection: () => 0,
  date: 0,
  bigint: 0,
  handle: 0,
};

/** No byte of a written state becomes more than this many in an engine. An empty typed array comes nearest. */
export const MOST_PER_WRITTEN_BYTE = 90;

/** QuickJS needs no string for such a key. */
const INDEX = /^(0|[1-9]\d{0,8})$/;
const HASH_FACTOR = 0x9e3779b1;

/** How much of what an engine reports as in use does not count against `memoryMb`, less the room that a restore works in. */
export function uncountedBytes(format: string): number {
  return (format === 'lua' ? 0 : format === 'js' ? 128 : 256) * 1024;
}

/** How many of a table's keys Lua may keep in its list part. */
function countItems(keys: Iterable<unknown>, count: number): number {
  let items = 0;
  for (const key of keys) if (typeof key === 'number' && key >= 1 && key <= count * 2) items++;
  return items;
}

/** For a state that has been written, and so is within the limits on values. It comes within a few percent. */
export function restoredSize(state: unknown, format: string, classes: Classes): number {
  const costs = format === 'lua' ? LUA : format === 'js' ? JS : OTHER;
  const walk = new StateWalk('onSave');
  /** Each text has a number, from 1. A list of keys is known by a hash of those. */
  const texts = new TextTable<number>();
  const shapes = new Set<number>();
  const parts = new Set<Unchecked>();
  let textCount = 0;
  let size = 0;
  const addText = (text: string, isKey = false): number => {
    const known = texts.get(text);
    if (known) return known;
    if (!(isKey && costs === JS && INDEX.test(text))) size += costs.text(text);
    return texts.add(text, ++textCount);
  };
  const add = (value: unknown): void => {
    if (typeof value === 'string') addText(value);
    else if (typeof value === 'bigint' ? BigInt.asIntN(32, value) !== value : Object(value) === value) parts.add(value);
  };
  const addMap = (map: Unchecked, keys: readonly string[]): void => {
    const numberKeys = costs === LUA ? notesOf(map)?.numberKeys : undefined;
    let shape = 0;
    for (const key of keys) {
      if (!numberKeys?.has(key)) shape = Math.imul(shape ^ (shape >>> 15), HASH_FACTOR) + addText(key, true);
      add(map[key]);
    }
    if (!shapes.has(shape)) size += costs.shape(keys.length);
    shapes.add(shape);
    size += costs.map(keys.length, numberKeys ? countItems(numberKeys.values(), keys.length) : 0);
  };
  add(inexact(state));
  for (const part of parts) {
    const kind = typeof part === 'bigint' ? 'bigint' : sortValue(part, walk, classes);
    if (kind === 'map' || kind === 'record') addMap(part, keysOf(part, kind, classes));
    else if (kind === 'list') {
      size += costs.list(part.length);
      for (const item of part) add(item);
    } else if (kind === 'pairs' || kind === 'set') {
      size += costs.collection(part.size, kind === 'set' ? part.size : countItems(part.keys(), part.size));
      for (const member of membersOf(part)) add(member);
    } else if (kind === 'bytes') size += costs.bytes(part.length);
    else if (kind === 'numbers') size += costs.numbers(part.length, part.byteLength);
    else size += kind === 'date' || kind === 'bigint' ? costs[kind] : costs.handle;
  }
  return size;
}
