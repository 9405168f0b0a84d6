import { type InstanceCopy, PluginError } from '../../../src/index.js';
import type { DebugFrame, EngineKit, Guest, ValueWalk } from '../../../src/sandbox/index.js';
import type { Codec, Fields } from '../../shared/images.js';

/** A `lua_State`, and a value that is kept from the collector. Each engine has its own form for them. */
export type Thread = NonNullable<unknown>;
export type Ref = object;

/** Values go on a thread's stack, so what `perform` gives is only the count of results. */
export type LuaKit = EngineKit<unknown, Ref, Thread>;

/** Lua's own type tags. */
export const LuaType = {
  nil: 0,
  boolean: 1,
  lightUserdata: 2,
  number: 3,
  string: 4,
  table: 5,
  function: 6,
  userdata: 7,
  thread: 8,
} as const;

export type TableKind = 'list' | 'map';
/** The keys of a record in a list, which those after it are likely to have too. */
export interface Shape {
  readonly keys: readonly string[];
}
export type Ending = 'returned' | 'yielded' | 'failed';

/** What an engine calls when Lua calls out. Both give the count of results, or leave by `raise` or `suspend`. */
export interface LuaHost {
  /** A negative `id` is that of a function's handle. */
  operate(L: Thread, id: number): number;
  continueAfterWait(L: Thread): number;
  /** For an engine without finalizers: the handle has been collected. */
  dropHandle(id: number): void;
  /** Takes what the C library writes to standard output and standard error. */
  write(isError: boolean, bytes: Uint8Array): void;
}

/** What checkpoints and images need of an engine. */
export interface Copying {
  /** What the engine keeps outside its memory. */
  readonly fields: Fields;
  readonly ref: Codec<Ref>;
  readonly thread: Codec<Thread>;
  readonly identity: Codec<unknown>;
  readonly shape: Codec<Shape>;
  /** As `Sandbox.copyMemory`. */
  checkpoint(others: readonly (() => void)[]): InstanceCopy;
  memoryImage(): Uint8Array;
  continueFrom(memory: Uint8Array): void;
}

/** A frame, with its thread and the number of frames beneath it there. */
export interface StoppedFrame extends DebugFrame {
  readonly thread: number;
  readonly height: number;
}

export interface LineWatcher {
  /** The lines that matter, in any file. `onLine` may hear of others too. */
  readonly lines: readonly number[] | 'all';
  /** In a file with a source map, any line may matter. */
  hasMap(file: string): boolean;
  onLine(file: string, line: number): void;
}

/** What an engine that can be debugged adds. Its files and lines are those of the Lua source. */
export interface LuaTraps {
  /** Tells the watcher of lines, in every coroutine. Without one, leaves nothing of the debugger behind. */
  watchLines(watcher: LineWatcher | undefined): void;
  /** Keeps the plugin's own `debug.sethook` from running on a thread, and gives the function that ends that. */
  muteHook(L: number): () => void;
  frames(most?: number): StoppedFrame[];
  isWaiting(id: string): boolean;
  /** Gives the running thread, ready for the host to call a function on. */
  lendThread(): number;
  threadRef(thread: number): Ref;
  /** Copies the engine in the middle of a run, and gives the function that puts it back. */
  capture(): () => void;
}

/** The part of Lua's C API that plugbay uses. All table access is raw, so that reading a value runs no plugin code. */
export interface LuaEngine extends Guest {
  readonly main: Thread;
  host: LuaHost;
  memory(): number | undefined;
  /** For an engine that is a `Sandbox`. */
  readonly lendMemory?: () => () => void;
  /** For an engine that can: sets its `stackReader`. */
  readStacks?(operationName: (id: number) => string | undefined): void;

  /** For an engine that can be debugged. */
  openTraps?(): LuaTraps;
  /** For an engine that can find them: adds the functions of a file to the list on top, oldest first. */
  pushFunctionsOf?(L: Thread, path: string): void;
  /** For such an engine: the names of the local variables at the top level of a source. */
  topLevelNames?(L: Thread, source: Uint8Array): string[];

  top(L: Thread): number;
  /** Only ever lowers the top. */
  setTop(L: Thread, index: number): void;
  /** Makes room for `count` more values. */
  reserve(L: Thread, count: number): boolean;

  typeAt(L: Thread, index: number): number;
  booleanAt(L: Thread, index: number): boolean;
  /** A `bigint` for an integer past 2^53. */
  numberAt(L: Thread, index: number): number | bigint;
  isFloatAt(L: Thread, index: number): boolean;
  /** Text if it is UTF-8 and bytes are not asked for. */
  stringAt(L: Thread, index: number, asBytes: boolean, walk: ValueWalk): string | Uint8Array;
  /** For an engine that has a faster way: copies a table if it is a plain list or map, with some members by `readOther`. */
  readPlain?(
    L: Thread,
    index: number,
    walk: ValueWalk,
    readOther: (L: Thread, index: number, type: undefined, walk: ValueWalk) => unknown,
  ): object | undefined;
  /** What tells a table, a function or a string from the others. */
  identityAt(L: Thread, index: number): unknown;
  /** What a table was when it came from the host. */
  kindAt(L: Thread, index: number): TableKind | undefined;
  lengthAt(L: Thread, index: number): number;
  /** The first bytes of what `tostring` makes of a value. Unlike the rest it may run plugin code, and so raise. */
  printedAt(L: Thread, index: number, most: number): Uint8Array;
  /** The id of the handle that a userdata or a function stands for; else 0. */
  handleAt(L: Thread, index: number): number;

  pushNil(L: Thread): void;
  /** Pushes `api.null`, the only light userdata that is a value. */
  pushNull(L: Thread): void;
  isNullAt(L: Thread, index: number): boolean;
  pushBoolean(L: Thread, value: boolean): void;
  pushFloat(L: Thread, value: number): void;
  /** Pushes a whole number exactly, as an integer if one can hold it. */
  pushWhole(L: Thread, value: number): void;
  /** Says whether the engine can hold the value. */
  pushBigInt(L: Thread, value: bigint): boolean;
  /** Says whether the text is well-formed. */
  pushText(L: Thread, value: string): boolean;
  pushBytes(L: Thread, value: Uint8Array): void;
  /** `listSize` makes room for the keys 1, 2, 3 … in a map, beside `size` others. */
  pushTable(L: Thread, kind: TableKind, size: number, listSize?: number): void;
  /** Pushes a function that calls `host.operate` with `id`. */
  pushOperation(L: Thread, id: number): void;
  /** Pushes an empty userdata, whose metatable is the table on top. */
  pushUserdata(L: Thread): void;
  pushRef(L: Thread, ref: Ref): void;
  /** Pushes a userdata, or a function that calls `host.operate` with `-id`. `wrap` replaces the userdata with what holds it. */
  newHandle(L: Thread, id: number, metatable: Ref, isFunction: boolean, wrap?: (L: Thread) => void): void;
  /** Pushes what `newHandle` did, and says so, unless Lua has found that to be garbage. */
  pushHandle(L: Thread, id: number): boolean;
  /** For an engine without finalizers: drops the handles that nothing holds. */
  sweepHandles?(): void;
  /** Says whether there is one. */
  pushMetatable(L: Thread, index: number): boolean;

  /** Gives the table on top a metatable, which has no `__gc`. */
  setMetatable(L: Thread, metatable: Ref): void;
  /**
   * For an engine that has a faster way than the prelude's `show`: replaces the record on top with an empty table, whose
   * metatable is a copy of `template` with the record as its `__index`.
   */
  showThrough?(L: Thread, template: Ref): void;

  /** For an engine that has a faster way to fill records: the shape of the table on top, which the caller keeps alive. */
  shapeOf?(L: Thread, keys: readonly string[]): Shape | undefined;
  /** Pushes a map of that shape, whose every member has to be set. */
  pushLike?(L: Thread, shape: Shape): void;
  /** Pops a value into the map below it. */
  setMember?(L: Thread, shape: Shape, position: number): void;

  /** Pops a value and a key into the table below them. */
  setPair(L: Thread): void;
  /** Pops a value into the table below it. */
  setItem(L: Thread, position: number): void;
  pushItem(L: Thread, index: number, position: number): void;
  pushField(L: Thread, index: number, name: string): void;
  next(L: Thread, index: number): boolean;

  /** As `keep`, for a value that something else keeps alive meanwhile. It needs no `release`. */
  peek(L: Thread, index: number): Ref;
  /** Set if the engine can be copied. */
  readonly copying?: Copying;
  keep(L: Thread, index: number): Ref;
  release(ref: Ref): void;

  /** Pushes the compiled source, or else the error. */
  load(L: Thread, source: Uint8Array, name: string, isBytecode?: boolean): boolean;
  /** Leaves one result, or all if `results` is -1, or else the error as the handler at `handlerIndex` made it. */
  protectedCall(L: Thread, argumentCount: number, handlerIndex: number, results?: number): boolean;
  /** Pushes a coroutine for calls that may wait. The plugin takes it for the main thread. */
  pushCoroutine(L: Thread): Thread;
  /** For an engine that has to-be-closed variables: closes those of a coroutine that is given up. */
  closeCoroutine?(L: Thread): void;
  resume(L: Thread, argumentCount: number): Ending;
  canYield(L: Thread): boolean;
  /** Raises the value on top. */
  raise(L: Thread): never;
  /** Yields to the host, through the plugin's own coroutines. `host.continueAfterWait` gives the results. */
  suspend(L: Thread): never;
  /** Whether an exception is the engine's own way of raising or yielding, which must pass untouched. */
  isUnwinding(exception: unknown): boolean;
}

export function reserve(lua: LuaEngine, L: Thread, count: number): void {
  if (!lua.reserve(L, count))
    throw new PluginError('LIMIT_EXCEEDED', "Lua's stack is full. Look for recursion without an end.");
}
