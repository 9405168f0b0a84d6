import { isUtf8 } from 'node:buffer';
import { type Call, PluginError } from '../../src/index.js';
import { Guest, nativeFunction, Sandbox, type Snapshot, type ValueWalk } from '../../src/sandbox/index.js';
import { engineModule } from '../shared/engines.js';
import { UNLIMITED } from '../shared/unlimited.js';
import type { Ending, LuaEngine, LuaHost, TableKind } from './engine.js';
import { runPrelude, type StartEngine } from './prelude.js';
import { IMPORTS, LONG_JUMP } from './wasm-imports.js';
import {
  CallInfo,
  Closure,
  ErrorJump,
  Global,
  HEAP_END_WORD,
  INITIAL_PAGES,
  type LuaExports,
  LuaString,
  Slot,
  STACK_END,
  STACK_FOR_NESTING,
  STACK_START,
  State,
  Status,
  Table,
  Tag,
} from './wasm-layout.js';

const SCRATCH_SIZE = 2048;
/** Up to here a loop in JavaScript beats a call into Node's native code. */
const SHORT_TEXT = 24;
const TWO_TO_32 = 2 ** 32;
const HIGH_WORD_OF_2_TO_53 = 2 ** 21;

/** A kept value: its slot's contents, and its key in the table that keeps it. */
interface Kept {
  readonly pointer: number;
  readonly tag: number;
  readonly key: number;
}

/** Where things are in the memory that every instance starts from. */
interface Origin {
  readonly snapshot: Snapshot;
  readonly main: number;
  readonly scratch: number;
  readonly vault: Kept;
  readonly lastKey: number;
}

let callbacks: readonly [operate: CallableFunction, continueAfterWait: CallableFunction] | undefined;

/** An exception that is not Lua's own tears down C frames, so the instance cannot go on. */
function stopUnlessUnwinding(lua: WasmLua, error: unknown): unknown {
  return error === LONG_JUMP ? error : lua.stop(error);
}

function operate(L: number): number {
  const lua = Guest.current as WasmLua;
  try {
    const { words } = lua;
    const closure = words[words[(words[(L + State.callInfo) >> 2] + CallInfo.func) >> 2] >> 2];
    return lua.host.operate(L, words[(closure + Closure.firstUpvalue) >> 2]);
  } catch (error) {
    throw stopUnlessUnwinding(lua, error);
  }
}

function continueAfterWait(L: number): number {
  const lua = Guest.current as WasmLua;
  try {
    return lua.host.continueAfterWait(L);
  } catch (error) {
    throw stopUnlessUnwinding(lua, error);
  }
}

/** Lua 5.4 in a metered instance. A thread is the address of its `lua_State`. */
export class WasmLua extends Sandbox<LuaExports> implements LuaEngine {
  readonly main: number;
  host!: LuaHost;
  lastDateWasUtc = false;
  protected readonly stackNeeded = 320 * 1024;
  readonly #scratch: number;
  /** Keeps values alive. It lies below every frame of the main thread, where not even `debug` reaches. */
  readonly #vault: Kept;
  readonly #freeKeys: number[] = [];
  #lastKey: number;
  readonly #operatePointer: number;
  readonly #protectedFunctions = new Map<number, (L: number, data: number) => void>();
  #wasRefusedMemory = false;

  constructor(memoryMb: number, origin?: Origin) {
    super({ module: engineModule('lua'), initialPages: INITIAL_PAGES }, IMPORTS, memoryMb, origin?.snapshot);
    callbacks ??= [
      nativeFunction(['i32'], ['i32'], operate),
      nativeFunction(['i32', 'i32', 'i32'], ['i32'], continueAfterWait),
    ];
    this.exports.stackRestore(STACK_END);
    this.#operatePointer = this.table.grow(2);
    this.table.set(this.#operatePointer, callbacks[0]);
    this.table.set(this.#operatePointer + 1, callbacks[1]);
    const start = origin ?? this.run(UNLIMITED, () => this.#createState());
    this.main = start.main;
    this.#scratch = start.scratch;
    this.#vault = start.vault;
    this.#lastKey = start.lastKey;
  }

  #createState(): Omit<Origin, 'snapshot'> {
    const { exports } = this;
    this.words[HEAP_END_WORD >> 2] = STACK_END;
    exports.__wasm_call_ctors();
    const main = exports.luaL_newstate();
    // Its own would write to the plugin's log before aborting.
    exports.lua_atpanic(main, 0);
    exports.luaL_openlibs(main);
    exports.lua_createtable(main, 32, 0);
    return { main, scratch: exports.malloc(SCRATCH_SIZE), vault: this.#kept(main, -1, 0), lastKey: 0 };
  }

  origin(): Origin {
    return {
      snapshot: this.snapshot(STACK_START, STACK_END),
      main: this.main,
      scratch: this.#scratch,
      vault: this.#vault,
      lastKey: this.#lastKey,
    };
  }

  /** C's `setjmp`: runs a function, and tells its caller if it left by `longjmp`. */
  runProtected(pointer: number, L: number, data: number): void {
    let fn = this.#protectedFunctions.get(pointer);
    if (fn === undefined) {
      fn = this.table.get(pointer) as (L: number, data: number) => void;
      this.#protectedFunctions.set(pointer, fn);
    }
    const jump = this.words[(L + State.errorJump) >> 2];
    try {
      fn(L, data);
    } catch (error) {
      if (error !== LONG_JUMP) throw this.stop(error);
      // Lua has collected its garbage and tried again by now. The plugin is not given the chance to catch this.
      if (this.#wasRefusedMemory && this.words[(jump + ErrorJump.status) >> 2] === Status.memory)
        throw this.outOfMemory();
      this.exports.stackRestore(jump - ErrorJump.jumpInFrame);
      this.exports.setThrew(1, 0);
      // Unwinding is slow, and costs next to no fuel.
      this.call.checkTime();
    }
  }

  growHeap(size: number): boolean {
    const grown = this.growTo(size);
    this.#wasRefusedMemory ||= !grown;
    return grown;
  }

  /** Outside a protected call, Lua aborts when it is out of memory. */
  override stop(error: unknown): ReturnType<Guest['stop']> {
    const aborted = error === LONG_JUMP || (error instanceof Error && error.message === 'Lua aborted');
    return aborted && this.#wasRefusedMemory && !this.fault ? this.outOfMemory() : super.stop(error);
  }

  /** A call that may wait starts Lua's count of nested C calls afresh, so it needs room for all of them. */
  override enter(call: Call): ReturnType<Guest['enter']> {
    if (this.depth > 0 && this.stackInUse() > STACK_END - STACK_START - STACK_FOR_NESTING) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        'it was called again from too deep inside its own library calls. Look for recursion without an end.',
      );
    }
    return super.enter(call);
  }

  protected stackInUse(): number {
    return STACK_END - this.exports.stackSave();
  }

  memory(): number {
    const global = this.words[(this.main + State.global) >> 2];
    const counted = this.words[(global + Global.totalBytes) >> 2] + this.words[(global + Global.debt) >> 2];
    return Math.min(Math.max(counted || 0, 0), this.bytes.length);
  }

  #base(L: number): number {
    const { words } = this;
    return words[(words[(L + State.callInfo) >> 2] + CallInfo.func) >> 2];
  }

  #slot(L: number, index: number): number {
    return (index > 0 ? this.#base(L) : this.words[(L + State.top) >> 2]) + index * Slot.size;
  }

  #push(L: number, tag: number): number {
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
      (index < 0 ? this.#slot(L, index) : this.#base(L) + index * Slot.size) + Slot.size;
  }

  reserve(L: number, count: number): boolean {
    const { words } = this;
    const room = words[(words[(L + State.callInfo) >> 2] + CallInfo.top) >> 2] - words[(L + State.top) >> 2];
    return room > count * Slot.size || this.exports.lua_checkstack(L, count) !== 0;
  }

  typeAt(L: number, index: number): number {
    return this.bytes[this.#slot(L, index) + Slot.tag] & Tag.typeMask;
  }

  booleanAt(L: number, index: number): boolean {
    return this.bytes[this.#slot(L, index) + Slot.tag] === Tag.true;
  }

  numberAt(L: number, index: number): number | bigint {
    const slot = this.#slot(L, index);
    if (this.bytes[slot + Slot.tag] === Tag.float) return this.floats[slot >> 3];
    const low = this.words[slot >> 2];
    const high = this.words[(slot >> 2) + 1];
    if (high === low >> 31) return low;
    const isExact =
      (high >= -HIGH_WORD_OF_2_TO_53 && high < HIGH_WORD_OF_2_TO_53) || (high === HIGH_WORD_OF_2_TO_53 && low === 0);
    return isExact ? high * TWO_TO_32 + (low >>> 0) : this.bytes.readBigInt64LE(slot);
  }

  isFloatAt(L: number, index: number): boolean {
    return this.bytes[this.#slot(L, index) + Slot.tag] === Tag.float;
  }

  stringAt(L: number, index: number, asBytes: boolean, walk: ValueWalk): string | Uint8Array {
    const { bytes, words } = this;
    const slot = this.#slot(L, index);
    const string = words[slot >> 2];
    const length =
      bytes[slot + Slot.tag] === Tag.shortString
        ? bytes[string + LuaString.shortLength] >>> 0
        : words[(string + LuaString.longLength) >> 2] >>> 0;
    walk.addBytes(length);
    const start = string + LuaString.contents;
    if (length <= SHORT_TEXT && !asBytes) {
      let text = '';
      let at = start;
      for (; at < start + length && bytes[at] < 0x80; at++) text += String.fromCharCode(bytes[at]);
      if (at === start + length) return text;
    }
    const contents = bytes.subarray(start, start + length);
    return !asBytes && isUtf8(contents) ? contents.toString() : new Uint8Array(contents);
  }

  identityAt(L: number, index: number): number {
    return this.words[this.#slot(L, index) >> 2];
  }

  kindAt(L: number, index: number): TableKind | undefined {
    const table = this.identityAt(L, index);
    if (this.bytes[table + Table.flags] & Table.mapBit) return 'map';
    return this.bytes[table + Table.marked] & Table.listBit ? 'list' : undefined;
  }

  lengthAt(L: number, index: number): number {
    return Number(this.exports.lua_rawlen(L, index));
  }

  threadAt(L: number, index: number): number {
    return this.identityAt(L, index);
  }

  pushNil(L: number): void {
    this.#push(L, Tag.nil);
  }

  pushNull(L: number): void {
    this.words[this.#push(L, Tag.lightUserdata) >> 2] = 0;
  }

  isNullAt(L: number, index: number): boolean {
    return this.identityAt(L, index) === 0;
  }

  pushBoolean(L: number, value: boolean): void {
    this.#push(L, value ? Tag.true : Tag.false);
  }

  pushFloat(L: number, value: number): void {
    this.floats[this.#push(L, Tag.float) >> 3] = value;
  }

  pushWhole(L: number, value: number): void {
    if (value >= 2 ** 63 || value < -(2 ** 63)) {
      this.pushFloat(L, value);
      return;
    }
    const word = this.#push(L, Tag.integer) >> 2;
    this.words[word] = value;
    this.words[word + 1] = Math.floor(value / TWO_TO_32);
  }

  pushBigInt(L: number, value: bigint): boolean {
    const fits = BigInt.asIntN(64, value) === value;
    if (fits) this.bytes.writeBigInt64LE(value, this.#push(L, Tag.integer));
    return fits;
  }

  pushText(L: number, value: string): boolean {
    const { bytes } = this;
    const scratch = this.#scratch;
    let length = 0;
    if (value.length <= SHORT_TEXT) {
      for (; length < value.length && value.charCodeAt(length) < 0x80; length++)
        bytes[scratch + length] = value.charCodeAt(length);
    }
    if (length < value.length) {
      if (!value.isWellFormed()) return false;
      if (value.length * 3 > SCRATCH_SIZE) {
        this.#pushLarge(L, Buffer.byteLength(value), (at) => this.bytes.write(value, at));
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
    this.bytes.set(value, this.#scratch);
    this.exports.lua_pushlstring(L, this.#scratch, value.length);
  }

  #pushLarge(L: number, size: number, fill: (at: number) => void): void {
    this.#withBuffer(L, size, (at) => {
      fill(at);
      this.exports.lua_pushlstring(L, at, size);
    });
  }

  /** Lends `use` a buffer, and leaves the one value that it pushes. */
  #withBuffer<T>(L: number, size: number, use: (at: number) => T): T {
    const own = this.exports.malloc(size);
    // Memory that Lua allocates itself comes with a full collection when there is none.
    const result = use(own || this.exports.lua_newuserdatauv(L, size, 0));
    if (own) this.exports.free(own);
    else {
      const slot = this.#slot(L, -1);
      this.bytes.copyWithin(slot - Slot.size, slot, slot + Slot.tag + 1);
      this.setTop(L, -2);
    }
    return result;
  }

  pushTable(L: number, kind: TableKind, size: number): void {
    const isList = kind === 'list';
    this.exports.lua_createtable(L, isList ? size : 0, isList ? 0 : size);
    const table = this.identityAt(L, -1);
    if (isList) this.bytes[table + Table.marked] |= Table.listBit;
    else this.bytes[table + Table.flags] |= Table.mapBit;
  }

  pushOperation(L: number, id: number): void {
    this.pushWhole(L, id);
    this.exports.lua_pushcclosure(L, this.#operatePointer, 1);
  }

  pushRef(L: number, { pointer, tag }: Kept): void {
    this.words[this.#push(L, tag) >> 2] = pointer;
  }

  setPair(L: number): void {
    this.exports.lua_rawset(L, -3);
  }

  setItem(L: number, position: number): void {
    this.exports.lua_rawseti(L, -2, BigInt(position));
  }

  pushItem(L: number, index: number, position: number): void {
    this.pushWhole(L, position);
    this.exports.lua_rawget(L, index);
  }

  next(L: number, index: number): boolean {
    return this.exports.lua_next(L, index) !== 0;
  }

  #kept(L: number, index: number, key: number): Kept {
    const slot = this.#slot(L, index);
    return { pointer: this.words[slot >> 2], tag: this.bytes[slot + Slot.tag], key };
  }

  keep(L: number, index: number): Kept {
    const kept = this.#kept(L, index, this.#freeKeys.pop() ?? ++this.#lastKey);
    this.#store(L, kept.key, kept);
    return kept;
  }

  release({ key }: Kept): void {
    this.#store(this.main, key, { pointer: 0, tag: Tag.false, key });
    this.#freeKeys.push(key);
  }

  #store(L: number, key: number, value: Kept): void {
    this.reserve(L, 2);
    this.pushRef(L, this.#vault);
    this.pushRef(L, value);
    this.setItem(L, key);
    this.setTop(L, -2);
  }

  load(L: number, source: Uint8Array, name: string, isBytecode = false): boolean {
    const mode = isBytecode ? 'b\0' : 't\0';
    const labels = Buffer.from(`${mode}${name}\0`);
    return this.#withBuffer(L, labels.length + source.length, (at) => {
      this.bytes.set(labels, at);
      this.bytes.set(source, at + labels.length);
      return this.exports.luaL_loadbufferx(L, at + labels.length, source.length, at + mode.length, at) === Status.ok;
    });
  }

  protectedCall(L: number, argumentCount: number, handlerIndex: number): boolean {
    return this.exports.lua_pcallk(L, argumentCount, 1, handlerIndex, 0, 0) === Status.ok;
  }

  resume(L: number, argumentCount: number): Ending {
    const status = this.exports.lua_resume(L, 0, argumentCount, this.#scratch);
    return status === Status.ok ? 'returned' : status === Status.yield ? 'yielded' : 'failed';
  }

  canYield(L: number): boolean {
    return this.exports.lua_isyieldable(L) !== 0;
  }

  raise(L: number): never {
    return this.exports.lua_error(L) as never;
  }

  suspend(L: number): never {
    return this.exports.lua_yieldk(L, 1, 0, this.#operatePointer + 1) as never;
  }

  isUnwinding(exception: unknown): boolean {
    return exception === LONG_JUMP;
  }
}

/** Sets one instance up. Every plugin starts from a copy of that one's memory. */
export function loadWasmEngine(): StartEngine {
  const first = new WasmLua(Infinity);
  const prelude = runPrelude(first, 'luac');
  const origin = first.origin();
  return ({ memoryMb }) => ({ engine: new WasmLua(memoryMb, origin), prelude });
}
