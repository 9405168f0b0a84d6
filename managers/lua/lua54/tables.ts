import { SHARED_TEXT_LENGTH } from '../../../src/contract/values/text-table.js';
import { setKey, ValueWalk } from '../../../src/sandbox/index.js';
import { ADDRESS, type Codec, listOf, recordOf, TEXT, whole } from '../../shared/images.js';
import type { Shape } from '../engine/engine.js';
import { LuaString, Node, Slot, Table, Tag } from './binary.js';
import { LuaStack } from './stack.js';

const SLOTS_BETWEEN_CHECKS = 1 << 17;
const MAX_SHAPE_KEYS = 32;
/** A template has at most one member for each metamethod. */
const MAX_TEMPLATE_BITS = 5;

type ReadOther = (L: number, index: number, type: undefined, walk: ValueWalk) => unknown;

const isFilled = (bytes: Uint8Array, slot: number): boolean => (bytes[slot + Slot.tag] & Tag.typeMask) !== Tag.nil;

/** A table that others are copied from, the size of its nodes, and how far into them each of its keys lies. */
interface Layout extends Shape {
  readonly table: number;
  readonly size: number;
  readonly offsets: readonly number[];
}

const SIZE = whole(0, MAX_SHAPE_KEYS * Node.size);
export const SHAPE = recordOf<Layout>({
  keys: listOf(TEXT, MAX_SHAPE_KEYS),
  table: ADDRESS,
  size: SIZE,
  offsets: listOf(SIZE, MAX_SHAPE_KEYS),
}) as Codec<Shape>;

/** Reads and fills the usual tables in place, with few calls into WebAssembly: lists, and maps with short keys. */
export abstract class LuaTables extends LuaStack {
  #slotsSeen = 0;

  readPlain(L: number, index: number, walk: ValueWalk, readOther: ReadOther): object | undefined {
    return this.#table(L, this.identityAt(L, index), walk, readOther);
  }

  shapeOf(L: number, keys: readonly string[]): Layout | undefined {
    const table = this.identityAt(L, -1);
    const count = 1 << this.bytes[table + Table.nodeBits];
    if (keys.length === 0 || count > MAX_SHAPE_KEYS || count >= keys.length * 2) return undefined;
    const nodes = this.words[(table + Table.nodes) >> 2];
    const walk = new ValueWalk('a key');
    const found = new Map<unknown, number>();
    for (let offset = 0; offset < count * Node.size; offset += Node.size) {
      if (!isFilled(this.bytes, nodes + offset)) continue;
      if (this.bytes[nodes + offset + Node.keyTag] !== Tag.shortString) return undefined;
      found.set(this.stringIn(this.words[(nodes + offset + Node.key) >> 2], true, false, walk), offset);
    }
    if (found.size !== keys.length || !keys.every((key) => found.has(key))) return undefined;
    return { keys, table, size: count * Node.size, offsets: keys.map((key) => found.get(key) as number) };
  }

  pushLike(L: number, { table, size }: Layout): void {
    this.#pushCopy(L, table, size);
  }

  setMetatable(L: number, { pointer }: { pointer: number }): void {
    const table = this.identityAt(L, -1);
    this.words[(table + Table.metatable) >> 2] = pointer;
    if (this.bytes[table + Table.marked] & Table.blackBit) this.#touch(L);
  }

  showThrough(L: number, { pointer: template }: { pointer: number }): void {
    const size = Node.size << Math.min(this.bytes[template + Table.nodeBits], MAX_TEMPLATE_BITS);
    const record = this.identityAt(L, -1);
    this.#pushCopy(L, template, size);
    const pointer = this.identityAt(L, -1);
    const { words, bytes } = this;
    const nodes = words[(pointer + Table.nodes) >> 2];
    // The template's `__index` is its only member that is `false`.
    for (let node = nodes; node < nodes + size; node += Node.size) {
      if (bytes[node + Slot.tag] !== Tag.false) continue;
      bytes[node + Slot.tag] = Tag.table;
      words[node >> 2] = record;
    }
    if (bytes[pointer + Table.marked] & Table.blackBit) this.#touch(L);
    this.dropSecond(L);
    this.exports.lua_createtable(L, 0, 0);
    this.setMetatable(L, { pointer });
    this.dropSecond(L);
  }

  /** Pushes a table with the same nodes as `first`, which take `size` bytes. */
  #pushCopy(L: number, first: number, size: number): void {
    this.exports.lua_createtable(L, 0, size / Node.size);
    const { words, bytes } = this;
    const table = this.identityAt(L, -1);
    const from = words[(first + Table.nodes) >> 2];
    const to = words[(table + Table.nodes) >> 2];
    // Nodes are chained by their distances, so a copy of them is a table too.
    const distance = (to - from) >> 2;
    for (let word = from >> 2, end = (from + size) >> 2; word < end; word++) words[word + distance] = words[word];
    words[(table + Table.lastFree) >> 2] = words[(first + Table.lastFree) >> 2] - from + to;
    bytes[table + Table.flags] = bytes[first + Table.flags];
    // A table that the collector finished with while it was being made must not hold what the collector has not seen.
    if (bytes[table + Table.marked] & Table.blackBit) this.#touch(L);
  }

  setMember(L: number, { offsets }: Layout, position: number): void {
    const table = this.identityAt(L, -2);
    this.popInto(L, this.words[(table + Table.nodes) >> 2] + offsets[position]);
    if (this.bytes[table + Table.marked] & Table.blackBit) this.#touch(L);
  }

  /** Has the collector look at the table on top again. */
  #touch(L: number): void {
    this.exports.revisitTable(L, this.identityAt(L, -1));
  }

  #table(L: number, table: number, walk: ValueWalk, readOther: ReadOther): object | undefined {
    const { words, bytes } = this;
    const limit = words[(table + Table.limit) >> 2] >>> 0;
    const array = words[(table + Table.array) >> 2];
    const nodes = words[(table + Table.nodes) >> 2];
    const nodeCount = 1 << Math.min(bytes[table + Table.nodeBits], 30);
    const nodesEnd = nodes + nodeCount * Node.size;
    // With this bit, `limit` is only a hint. A metatable may make the table weak.
    if (bytes[table + Table.flags] & Table.hintBit || words[(table + Table.metatable) >> 2] !== 0) return undefined;
    if (!this.#mayLookThrough(limit + nodeCount)) return undefined;
    let keys = 0;
    for (let node = nodes; node < nodesEnd; node += Node.size) {
      if (!isFilled(bytes, node)) continue;
      if (bytes[node + Node.keyTag] !== Tag.shortString) return undefined;
      keys++;
    }
    let length = 0;
    for (let at = 0; at < limit; at++) {
      if (isFilled(bytes, array + at * Slot.size) && (keys > 0 || length++ !== at)) return undefined;
    }
    if (keys + length === 0) return undefined;
    walk.enter(table);
    const copy =
      keys > 0 ? this.#map(L, nodes, nodesEnd, walk, readOther) : this.#list(L, array, length, walk, readOther);
    walk.leave();
    return copy;
  }

  /** A table's size may be forged, or be mostly empty room, so looking through it is on the call's time. */
  #mayLookThrough(slots: number): boolean {
    if (!(slots <= SLOTS_BETWEEN_CHECKS)) return false;
    this.#slotsSeen += slots;
    if (this.#slotsSeen > SLOTS_BETWEEN_CHECKS) {
      this.#slotsSeen = 0;
      this.checkTime();
    }
    return true;
  }

  #list(L: number, array: number, length: number, walk: ValueWalk, readOther: ReadOther): unknown[] {
    const list: unknown[] = new Array(length);
    for (let at = 0; at < length; at++) {
      walk.at(at);
      list[at] = this.#value(L, array + at * Slot.size, walk, readOther);
    }
    return list;
  }

  #map(L: number, nodes: number, end: number, walk: ValueWalk, readOther: ReadOther): object | undefined {
    const map: Record<string, unknown> = {};
    for (let node = nodes; node < end; node += Node.size) {
      if (!isFilled(this.bytes, node)) continue;
      const key = this.stringIn(this.words[(node + Node.key) >> 2], true, false, walk);
      if (typeof key !== 'string') {
        if (walk.copies) return undefined;
        walk.at(undefined);
        return walk.refuse(
          'a table with a string that is not UTF-8 as a key',
          "Use text, numbers or the host's objects as keys.",
        );
      }
      walk.at(key);
      const value = this.#value(L, node, walk, readOther);
      if (key === '__proto__') setKey(map, key, value);
      else map[key] = value;
    }
    return map;
  }

  #value(L: number, slot: number, walk: ValueWalk, readOther: ReadOther): unknown {
    const tag = this.bytes[slot + Slot.tag];
    // A state's reader has to see each whole float, and each table or string that may be shared.
    const isState = walk.copies !== undefined;
    if (tag === Tag.integer) return this.numberIn(slot);
    if (tag === Tag.float && !(isState && Number.isInteger(this.floats[slot >> 3]))) return this.numberIn(slot);
    if (tag === Tag.true || tag === Tag.false) return tag === Tag.true;
    const pointer = this.words[slot >> 2];
    if (tag === Tag.shortString && !(isState && this.bytes[pointer + LuaString.shortLength] >= SHARED_TEXT_LENGTH)) {
      const text = this.stringIn(pointer, true, false, walk);
      if (typeof text === 'string') return text;
      if (!isState) {
        walk.addBuffer(0);
        return text;
      }
    }
    const plain = tag === Tag.table && !isState ? this.#table(L, pointer, walk, readOther) : undefined;
    if (plain) return plain;
    // The caller has made room for one value, and each table that goes this way makes room again.
    const top = this.push(L, tag) >> 2;
    this.words[top] = pointer;
    this.words[top + 1] = this.words[(slot >> 2) + 1];
    const value = readOther(L, this.top(L), undefined, walk);
    this.setTop(L, -2);
    return value;
  }
}
