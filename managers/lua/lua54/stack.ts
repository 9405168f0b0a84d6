import { byteLength, isUtf8 } from '../../../src/platform/bytes/bytes.js';
import type { ValueWalk } from '../../../src/sandbox/index.js';
import { withOneNaN } from '../../shared/numbers.js';
import { LuaType, type TableKind } from '../engine/engine.js';
import { CallInfo, LuaString, Slot, State, Table, Tag } from './binary.js';
import { LuaInstance } from './instance.js';

export const SCRATCH_SIZE = 2048;
/** Up to here a loop in JavaScript beats a call into Node's native code. */
const SHORT_TEXT = 24;
const TWO_TO_32 = 2 ** 32;
const HIGH_WORD_OF_2_TO_53 = 2 ** 21;
/** The short ASCII texts that were last read, by Lua's hash. V8 finds a property much faster by a string that it has seen. */
const recentTexts: string[] = new Array(256).fill('');

/**
 * Reads and writes the slots of Lua's stacks in place, which spares a call into WebAssembly for each value and a
 * BigInt for each integer. A thread is the address of its `lua_State`.
 */
export abstract class LuaStack extends LuaInstance {
  /** Room for a short text on its way in. */
  protected abstract readonly scratch: number;

  #base(L: number): number {
    const { words } = this;
    return words[(words[(L + State.callInfo) >> 2] + CallInfo.func) >> 2];
  }

  protected slot(L: number, index: number): number {
    return (index > 0 ? this.#base(L) : this.words[(L + State.top) >> 2]) + index * Slot.size;
  }

  protected push(L: number, tag: number): number {
    const slot = this.words[(L + State.top) >> 2];
    this.words[(L + State.top) >> 2] = slot + Slot.size;
    this.bytes[slot + Slot.tag] = tag;
    return slot;
  }

  top(L: number): number {
    return ((this.words[(L + State.top) >> 2] - this.#base(L)) >> 4) - 1;
  }

  setTop(L: number, index: number): void {
    this.words[(L + State.top) >> 2] =
      (index < 0 ? this.slot(L, index) : this.#base(L) + index * Slot.size) + Slot.size;
  }

  reserve(L: number, count: number): boolean {
    const { words } = this;
    const room = words[(words[(L + State.callInfo) >> 2] + CallInfo.top) >> 2] - words[(L + State.top) >> 2];
    return room > count * Slot.size || this.exports.lua_checkstack(L, count) !== 0;
  }

  typeAt(L: number, index: number): number {
    return this.bytes[this.slot(L, index) + Slot.tag] & Tag.typeMask;
  }

  booleanAt(L: number, index: number): boolean {
    return this.bytes[this.slot(L, index) + Slot.tag] === Tag.true;
  }

  numberAt(L: number, index: number): number | bigint {
    return this.numberIn(this.slot(L, index));
  }

  protected numberIn(slot: number): number | bigint {
    if (this.bytes[slot + Slot.tag] === Tag.float) return this.floats[slot >> 3];
    const low = this.words[slot >> 2];
    const high = this.words[(slot >> 2) + 1];
    if (high === low >> 31) return low;
    const isExact =
      (high >= -HIGH_WORD_OF_2_TO_53 && high < HIGH_WORD_OF_2_TO_53) || (high === HIGH_WORD_OF_2_TO_53 && low === 0);
    return isExact ? high * TWO_TO_32 + (low >>> 0) : this.bytes.readBigInt64LE(slot);
  }

  isFloatAt(L: number, index: number): boolean {
    return this.bytes[this.slot(L, index) + Slot.tag] === Tag.float;
  }

  stringAt(L: number, index: number, asBytes: boolean, walk: ValueWalk): string | Uint8Array {
    const slot = this.slot(L, index);
    return this.stringIn(this.words[slot >> 2], this.bytes[slot + Slot.tag] === Tag.shortString, asBytes, walk);
  }

  protected stringIn(string: number, isShort: boolean, asBytes: boolean, walk: ValueWalk): string | Uint8Array {
    const { bytes, words } = this;
    const length =
      (isShort ? bytes[string + LuaString.shortLength] : words[(string + LuaString.longLength) >> 2]) >>> 0;
    walk.addBytes(length);
    const start = string + LuaString.contents;
    if (length <= SHORT_TEXT && !asBytes) {
      const place = bytes[string + LuaString.hash] | 0;
      let text = recentTexts[place];
      let at = 0;
      if (text.length === length) {
        while (at < length && text.charCodeAt(at) === bytes[start + at]) at++;
        if (at === length) return text;
      }
      for (text = '', at = 0; at < length && bytes[start + at] < 0x80; at++)
        text += String.fromCharCode(bytes[start + at]);
      if (at === length) {
        recentTexts[place] = text;
        return text;
      }
    }
    const contents = bytes.subarray(start, start + length);
    return !asBytes && isUtf8(contents) ? contents.toString() : new Uint8Array(contents);
  }

  identityAt(L: number, index: number): number {
    return this.words[this.slot(L, index) >> 2];
  }

  kindAt(L: number, index: number): TableKind | undefined {
    const table = this.identityAt(L, index);
    if (this.bytes[table + Table.flags] & Table.mapBit) return 'map';
    return this.bytes[table + Table.marked] & Table.listBit ? 'list' : undefined;
  }

  lengthAt(L: number, index: number): number {
    return Number(this.exports.lua_rawlen(L, index));
  }

  printedAt(L: number, index: number, most: number): Uint8Array {
    const start = this.exports.luaL_tolstring(L, index, this.scratch);
    const text = new Uint8Array(
      this.bytes.subarray(start, start + Math.min(this.words[this.scratch >> 2] >>> 0, most)),
    );
    this.setTop(L, -2);
    return text;
  }

  pushNil(L: number): void {
    this.push(L, Tag.nil);
  }

  pushNull(L: number): void {
    this.words[this.push(L, Tag.lightUserdata) >> 2] = 0;
  }

  isNullAt(L: number, index: number): boolean {
    return this.identityAt(L, index) === 0;
  }

  pushBoolean(L: number, value: boolean): void {
    this.push(L, value ? Tag.true : Tag.false);
  }

  pushFloat(L: number, value: number): void {
    this.floats[this.push(L, Tag.float) >> 3] = withOneNaN(value);
  }

  pushWhole(L: number, value: number): void {
    if (value >= 2 ** 63 || value < -(2 ** 63)) {
      this.pushFloat(L, value);
      return;
    }
    const word = this.push(L, Tag.integer) >> 2;
    this.words[word] = value;
    this.words[word + 1] = Math.floor(value / TWO_TO_32);
  }

  pushBigInt(L: number, value: bigint): boolean {
    const fits = BigInt.asIntN(64, value) === value;
    if (fits) this.bytes.writeBigInt64LE(value, this.push(L, Tag.integer));
    return fits;
  }

  pushText(L: number, value: string): boolean {
    const { bytes } = this;
    const scratch = this.scratch;
    let length = 0;
    if (value.length <= SHORT_TEXT) {
      for (; length < value.length && value.charCodeAt(length) < 0x80; length++)
        bytes[scratch + length] = value.charCodeAt(length);
    }
    if (length < value.length) {
      if (!value.isWellFormed()) return false;
      if (value.length * 3 > SCRATCH_SIZE) {
        this.#pushLarge(L, byteLength(value), (at) => this.bytes.write(value, at));
        return true;
      }
      length = bytes.write(value, scratch);
    }
    this.exports.lua_pushlstring(L, scratch, length);
    return true;
  }

  pushBytes(L: number, value: Uint8Array): void {
    if (value.length > SCRATCH_SIZE) {
      this.#pushLarge(L, value.length, (at) => this.bytes.set(value, at));
      return;
    }
    this.bytes.set(value, this.scratch);
    this.exports.lua_pushlstring(L, this.scratch, value.length);
  }

  /**
   * Lua neither hashes nor shares a long string when it makes one. So this has it copy whatever lies at the start of
   * the memory, and then writes the contents in place, which needs no second buffer of that size.
   */
  #pushLarge(L: number, size: number, fill: (at: number) => void): void {
    this.exports.lua_pushlstring(L, 0, size);
    fill(this.identityAt(L, -1) + LuaString.contents);
  }

  /** Lends `use` a buffer, and leaves the one value that it pushes. */
  protected withBuffer<T>(L: number, size: number, use: (at: number) => T): T {
    const own = this.exports.malloc(size);
    // Memory that Lua allocates itself comes with a full collection when there is none.
    const result = use(own || this.exports.lua_newuserdatauv(L, size, 0));
    if (own) this.exports.free(own);
    else this.dropSecond(L);
    return result;
  }

  pushTable(L: number, kind: TableKind, size: number, listSize = 0): void {
    const isList = kind === 'list';
    this.exports.lua_createtable(L, isList ? size : listSize, isList ? 0 : size);
    const table = this.identityAt(L, -1);
    if (isList) this.bytes[table + Table.marked] |= Table.listBit;
    else this.bytes[table + Table.flags] |= Table.mapBit;
  }

  pushMetatable(L: number, index: number): boolean {
    const isBare =
      this.typeAt(L, index) === LuaType.table && this.words[(this.identityAt(L, index) + Table.metatable) >> 2] === 0;
    return !isBare && this.exports.lua_getmetatable(L, index) !== 0;
  }

  /** Pops the value below the top. */
  protected dropSecond(L: number): void {
    this.popInto(L, this.slot(L, -2));
  }

  protected popInto(L: number, target: number): void {
    const { words, bytes } = this;
    const slot = this.slot(L, -1);
    words[target >> 2] = words[slot >> 2];
    words[(target >> 2) + 1] = words[(slot >> 2) + 1];
    bytes[target + Slot.tag] = bytes[slot + Slot.tag];
    words[(L + State.top) >> 2] = slot;
  }

  setPair(L: number): void {
    this.exports.lua_rawset(L, -3);
  }

  setItem(L: number, position: number): void {
    const { words, bytes } = this;
    const slot = this.slot(L, -1);
    const table = words[(slot - Slot.size) >> 2];
    const hasRoom = position > 0 && position <= words[(table + Table.limit) >> 2];
    // The collector has to be told of a write to a table that it has finished with.
    if (!hasRoom || bytes[table + Table.marked] & Table.blackBit) {
      this.exports.lua_rawseti(L, -2, BigInt(position));
      return;
    }
    this.popInto(L, words[(table + Table.array) >> 2] + (position - 1) * Slot.size);
  }

  pushItem(L: number, index: number, position: number): void {
    this.pushWhole(L, position);
    this.exports.lua_rawget(L, index);
  }

  pushField(L: number, index: number, name: string): void {
    this.pushText(L, name);
    this.exports.lua_rawget(L, index);
  }

  next(L: number, index: number): boolean {
    return this.exports.lua_next(L, index) !== 0;
  }
}
