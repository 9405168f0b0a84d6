import type { Limits } from '../../../src/index.js';
import { toBytes } from '../../../src/platform/bytes/bytes.js';
import { Guest, nativeFunction, type Snapshot } from '../../../src/sandbox/index.js';
import { ADDRESS, buildDigest, type Codec, field, listOf, recordOf, whole } from '../../shared/images.js';
import { UNLIMITED } from '../../shared/unlimited.js';
import { type Copying, type Ending, type LuaEngine, LuaType } from '../engine/engine.js';
import { LATE_FILES, runPrelude, type StartEngine } from '../engine/prelude.js';
import {
  CallInfo,
  Closure,
  Global,
  HEAP_END_WORD,
  Role,
  Slot,
  STACK_END,
  STACK_START,
  State,
  Status,
  Tag,
  Userdata,
} from './binary.js';
import { LuaFrames } from './frames.js';
import { FunctionNames } from './function-names.js';
import { functionsOf, outermostLocals } from './heap.js';
import { LAYOUT } from './instance.js';
import { SCRATCH_SIZE } from './stack.js';
import { LuaTables, SHAPE } from './tables.js';
import { LineTraps } from './traps.js';

/** A handle's userdata holds its id, which the host does not trust. */
const HANDLE_SIZE = 4;

/** A kept value: its slot's contents, and its key in the table that keeps it. */
interface Kept {
  readonly pointer: number;
  readonly tag: number;
  readonly key: number;
}

const KEY = whole(0, 2 ** 31 - 1);
/** A kept value is a function, a table, a thread or a userdata, so its `pointer` is an address. */
const KEPT = recordOf<Kept>({ pointer: ADDRESS, tag: whole(0, 255), key: KEY });

/** Where things are in the memory that every instance starts from. */
interface Origin {
  readonly snapshot: Snapshot;
  readonly main: number;
  readonly scratch: number;
  readonly vault: Kept;
  readonly handles: Kept;
  readonly lastKey: number;
}

let callbacks: readonly [operate: CallableFunction, continueAfterWait: CallableFunction] | undefined;

/** An exception that is not Lua's own tears down C frames, so the instance cannot go on. */
function stopUnlessUnwinding(lua: WasmLua, error: unknown): unknown {
  return lua.isUnwinding(error) ? error : lua.stop(error);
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

/** Lua 5.4 in a metered instance: its state, the values that the host keeps, and calls in both directions. */
class WasmLua extends LuaTables implements LuaEngine {
  readonly main: number;
  protected readonly scratch: number;
  /** Keeps values alive. It lies below every frame of the main thread, where not even `debug` reaches. */
  readonly #vault: Kept;
  /** What stands for each handle, by its id, in a weak table beside the vault. */
  readonly #handles: Kept;
  #freeKeys: number[] = [];
  readonly #start: Snapshot | undefined;
  #lastKey: number;
  readonly #operatePointer: number;
  readonly #names = new FunctionNames();

  constructor(memoryMb: number, origin?: Origin, isDeterministic = false) {
    super(memoryMb, origin?.snapshot);
    // A new state seeds its string hashes, and so the order of its tables, with the time.
    if (isDeterministic) this.now = () => 0;
    callbacks ??= [
      nativeFunction(['i32'], ['i32'], operate),
      nativeFunction(['i32', 'i32', 'i32'], ['i32'], continueAfterWait),
    ];
    this.#operatePointer = this.table.grow(2);
    this.table.set(this.#operatePointer, callbacks[0]);
    this.table.set(this.#operatePointer + 1, callbacks[1]);
    const start = origin ?? this.run(UNLIMITED, () => this.#createState());
    this.#start = origin?.snapshot;
    this.main = start.main;
    this.scratch = start.scratch;
    this.#vault = start.vault;
    this.#handles = start.handles;
    this.#lastKey = start.lastKey;
  }

  #createState(): Omit<Origin, 'snapshot'> {
    const { exports } = this;
    this.words[HEAP_END_WORD >> 2] = STACK_END;
    exports.__wasm_call_ctors();
    const main = exports.luaL_newstate();
    // Each coroutine starts with a copy of this word, which Lua does not set.
    this.words[(main - Role.before) >> 2] = 0;
    // Its own would write to the plugin's log before aborting.
    exports.lua_atpanic(main, 0);
    exports.luaL_openlibs(main);
    exports.lua_createtable(main, 32, 0);
    const vault = this.#kept(main, -1, 0);
    const scratch = exports.malloc(SCRATCH_SIZE);
    const pushText = (text: string): unknown => exports.lua_pushlstring(main, scratch, this.bytes.write(text, scratch));
    exports.lua_createtable(main, 0, 0);
    exports.lua_createtable(main, 0, 1);
    pushText('__mode');
    pushText('v');
    exports.lua_rawset(main, -3);
    exports.lua_setmetatable(main, -2);
    return { main, scratch, vault, handles: this.#kept(main, -1, 0), lastKey: 0 };
  }

  origin(): Origin {
    return {
      snapshot: this.snapshot(STACK_START, STACK_END),
      main: this.main,
      scratch: this.scratch,
      vault: this.#vault,
      handles: this.#handles,
      lastKey: this.#lastKey,
    };
  }

  get copying(): Copying {
    const start = this.#start as Snapshot;
    return {
      fields: {
        ...this.flags,
        lastKey: field(
          KEY,
          () => this.#lastKey,
          (key) => (this.#lastKey = key),
        ),
        freeKeys: field(
          listOf(KEY),
          () => [...this.#freeKeys],
          (keys) => (this.#freeKeys = [...keys]),
        ),
      },
      ref: KEPT as Codec<object>,
      thread: ADDRESS,
      identity: ADDRESS,
      shape: SHAPE,
      checkpoint: (others) => this.checkpoint(others),
      memoryImage: () => this.writeImage(start, LAYOUT),
      continueFrom: (memory) => this.readImage(memory, start),
    };
  }

  memory(): number {
    const global = this.words[(this.main + State.global) >> 2];
    const counted = this.words[(global + Global.totalBytes) >> 2] + this.words[(global + Global.debt) >> 2];
    return Math.min(Math.max(counted || 0, 0), this.bytes.length);
  }

  readStacks(operationName: (id: number) => string | undefined): void {
    this.stackReader = new LuaFrames(this, this.#names, this.#operatePointer, operationName);
  }

  openTraps(): LineTraps {
    const traps = new LineTraps(this, this.main, this.stackReader as LuaFrames);
    this.traps = traps;
    return traps;
  }

  pushFunctionsOf(L: number, path: string): void {
    // Raw writes to a table start no collection, so none of the functions is freed meanwhile.
    for (const [index, pointer] of functionsOf(this, this.main, this.stackReader as LuaFrames, path).entries()) {
      this.pushRef(L, { pointer, tag: Tag.luaClosure, key: 0 });
      this.setItem(L, index + 1);
    }
  }

  topLevelNames(L: number, source: Uint8Array): string[] {
    const isCompiled = this.load(L, source, '=console');
    const names = isCompiled ? outermostLocals(this, this.stackReader as LuaFrames, this.identityAt(L, -1)) : [];
    this.setTop(L, -2);
    return names;
  }

  pushOperation(L: number, id: number): void {
    this.pushWhole(L, id);
    this.exports.lua_pushcclosure(L, this.#operatePointer, 1);
  }

  pushUserdata(L: number): void {
    const metatable = this.peek(L, -1);
    this.exports.lua_newuserdatauv(L, 0, 0);
    this.pushRef(L, metatable);
    this.exports.lua_setmetatable(L, -2);
  }

  pushRef(L: number, { pointer, tag }: Kept): void {
    this.words[this.push(L, tag) >> 2] = pointer;
  }

  newHandle(L: number, id: number, metatable: Kept, isFunction: boolean, wrap?: (L: number) => void): void {
    const { exports } = this;
    if (isFunction) this.pushWhole(L, -id);
    const contents = exports.lua_newuserdatauv(L, HANDLE_SIZE, 0);
    this.words[contents >> 2] = id;
    this.pushRef(L, metatable);
    exports.lua_setmetatable(L, -2);
    if (isFunction) exports.lua_pushcclosure(L, this.#operatePointer, 2);
    wrap?.(L);
    const made = this.#kept(L, -1, 0);
    this.pushRef(L, this.#handles);
    this.pushWhole(L, id);
    this.pushRef(L, made);
    this.setPair(L);
    this.setTop(L, -2);
  }

  pushHandle(L: number, id: number): boolean {
    this.pushRef(L, this.#handles);
    this.pushItem(L, -2, id);
    const isThere = this.typeAt(L, -1) !== LuaType.nil;
    if (isThere) this.dropSecond(L);
    else this.setTop(L, -3);
    return isThere;
  }

  handleAt(L: number, index: number): number {
    const { words, bytes } = this;
    const slot = this.slot(L, index);
    const at = words[slot >> 2];
    if (bytes[slot + Slot.tag] === Tag.userdata)
      return words[(at + Userdata.size) >> 2] === HANDLE_SIZE ? words[(at + Userdata.contents) >> 2] : 0;
    const isOwn =
      bytes[slot + Slot.tag] === Tag.nativeClosure && words[(at + Closure.function) >> 2] === this.#operatePointer;
    return isOwn && bytes[at + Closure.upvalueCount] === 2 ? -words[(at + Closure.firstUpvalue) >> 2] : 0;
  }

  #kept(L: number, index: number, key: number): Kept {
    const slot = this.slot(L, index);
    return { pointer: this.words[slot >> 2], tag: this.bytes[slot + Slot.tag], key };
  }

  peek(L: number, index: number): Kept {
    return this.#kept(L, index, 0);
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
    if (name.startsWith('@')) this.#names.add(name.slice(1), source);
    const mode = isBytecode ? 'b\0' : 't\0';
    const labels = toBytes(`${mode}${name}\0`);
    return this.withBuffer(L, labels.length + source.length, (at) => {
      this.bytes.set(labels, at);
      this.bytes.set(source, at + labels.length);
      return this.exports.luaL_loadbufferx(L, at + labels.length, source.length, at + mode.length, at) === Status.ok;
    });
  }

  protectedCall(L: number, argumentCount: number, handlerIndex: number, results = 1): boolean {
    return this.exports.lua_pcallk(L, argumentCount, results, handlerIndex, 0, 0) === Status.ok;
  }

  pushCoroutine(L: number): number {
    const thread = this.exports.lua_newthread(L);
    this.words[(thread - Role.before) >> 2] = Role.hosts;
    return thread;
  }

  closeCoroutine(L: number): void {
    this.exports.lua_resetthread(L, this.main);
  }

  resume(L: number, argumentCount: number): Ending {
    if (this.words[(L + State.hookMask) >> 2] || this.words[(this.main + State.hookMask) >> 2])
      this.exports.followMainHook(L);
    const status = this.exports.lua_resume(L, 0, argumentCount, this.scratch);
    return status === Status.ok ? 'returned' : status === Status.yield ? 'yielded' : 'failed';
  }

  canYield(L: number): boolean {
    return this.exports.lua_isyieldable(L) !== 0;
  }

  raise(L: number): never {
    return this.exports.lua_error(L) as never;
  }

  suspend(L: number): never {
    return this.exports.lua_yieldk(L, 0, 0, this.#operatePointer + 1) as never;
  }
}

/** Sets one instance up. Every plugin starts from a copy of that one's memory. */
export function loadWasmEngine(isDeterministic: boolean): StartEngine {
  const first = new WasmLua(Infinity, undefined, isDeterministic);
  const prelude = runPrelude(first, 'luac');
  const origin = first.origin();
  const assets = ['engines/lua.wasm', ...LATE_FILES.map((name) => `guest/${name}.lua`)];
  let digest: string | undefined;
  return Object.assign(({ memoryMb }: Limits) => ({ engine: new WasmLua(memoryMb, origin), prelude }), {
    build: () => (digest ??= buildDigest(origin.snapshot, assets)),
  });
}
