// The debugger's view of Lua 5.4: the lines that tuning/watched.mjs reports, and the frames of the threads that run.
import { type DebugFrame, Guest, nativeFunction } from '../../../src/sandbox/index.js';
import type { LineWatcher, LuaTraps, StoppedFrame } from '../engine/engine.js';
import { CallInfo, Closure, INSTRUCTION_SIZE, LuaString, Proto, Slot, State, Status, Tag, Watch } from './binary.js';
import type { LuaFrames } from './frames.js';
import { objectsOf } from './heap.js';
import type { LuaInstance } from './instance.js';

const MAX_LOOKS = 10_000;

let nativeReached: CallableFunction | undefined;

function onReached(L: number, instruction: number): void {
  (Guest.current as LuaInstance).traps?.reached(L, instruction);
}

export class LineTraps implements LuaTraps {
  readonly #lua: LuaInstance;
  readonly #main: number;
  readonly #frames: LuaFrames;
  readonly #pointer: number;
  /** The file of each chunk, by the address of its name. The hash tells when another string has taken the address. */
  readonly #files = new Map<number, { hash: number; file: string | undefined }>();
  #watcher: LineWatcher | undefined;
  /** Whether the code stands before a line, and so has saved its place. */
  #isAtLine = false;

  constructor(lua: LuaInstance, main: number, frames: LuaFrames) {
    this.#lua = lua;
    this.#main = main;
    this.#frames = frames;
    nativeReached ??= nativeFunction(['i32', 'i32'], [], onReached);
    this.#pointer = lua.addFunction(nativeReached);
  }

  watchLines(watcher: LineWatcher | undefined): void {
    const lua = this.#lua;
    this.#watcher = watcher;
    this.#files.clear();
    lua.words[Watch.hostWord >> 2] = watcher ? this.#pointer : 0;
    const table = this.#lineTable.fill(watcher?.lines === 'all' ? 1 : 0);
    if (!watcher || watcher.lines === 'all' || watcher.lines.length === 0) return;
    for (const line of watcher.lines.filter((each) => each > 0).sort((a, b) => b - a)) table.fill(line, 0, line + 1);
    for (const closure of objectsOf(lua, this.#main, Tag.luaClosure))
      this.#fileOf(this.#word(closure + Closure.function));
  }

  /** An instruction of a watched function is about to run. As for Lua's own hook, a jump back begins its line anew. */
  reached(L: number, instruction: number): void {
    const lua = this.#lua;
    const call = this.#word(L + State.callInfo);
    const proto = this.#protoOf(call);
    const code = this.#word(proto + Proto.code);
    const pc = (instruction - code) / INSTRUCTION_SIZE;
    // A function with `...` has no frame until its first instruction has run.
    const firstPc = lua.bytes[proto + Proto.isVararg] ? 1 : 0;
    const line = this.#frames.lineOf(proto, pc);
    if (line === undefined || pc < firstPc) return;
    const isMainChunk = this.#word(proto + Proto.firstLine) === 0;
    const file = isMainChunk || this.#isWatched(line) ? this.#fileOf(proto) : undefined;
    if (file === undefined) return;
    const previous = (this.#word(Watch.previousWord) - code) / INSTRUCTION_SIZE;
    if (pc > firstPc && pc > previous && this.#frames.lineOf(proto, previous) === line) return;

    const savedPc = this.#word(call + CallInfo.savedPc);
    const height = this.#word(L + State.top) - this.#word(call + CallInfo.func);
    const wasAtLine = this.#isAtLine;
    lua.words[(call + CallInfo.savedPc) >> 2] = instruction + INSTRUCTION_SIZE;
    this.#isAtLine = true;
    this.#watcher?.onLine(file, line);
    this.#isAtLine = wasAtLine;
    lua.words[(call + CallInfo.savedPc) >> 2] = savedPc;
    lua.words[(L + State.top) >> 2] = this.#word(call + CallInfo.func) + height;
  }

  muteHook(L: number): () => void {
    const allowed = this.#lua.bytes[L + State.allowsHook];
    this.#lua.bytes[L + State.allowsHook] = 0;
    return () => {
      this.#lua.bytes[L + State.allowsHook] = allowed;
    };
  }

  frames(most = Infinity): StoppedFrame[] {
    const { threads } = this.#lua;
    const found: StoppedFrame[] = [];
    const running = new Set(threads.filter((_, index) => index % 2 === 0).reverse());
    let instruction = this.#isAtLine ? 0 : this.#lua.instruction;
    for (const L of running) {
      const calls = this.#callsOf(L);
      for (const [level, call] of calls.entries()) {
        const frame = this.#frameOf(L, call, instruction);
        instruction = 0;
        if (frame && found.push({ ...frame, thread: L, height: calls.length - 1 - level }) >= most) return found;
      }
    }
    return found;
  }

  isWaiting(id: string): boolean {
    const L = Number.parseInt(id, 10);
    if (this.#lua.bytes[L + State.status] !== Status.yield) return false;
    return this.#callsOf(L).some((call) => this.#idOf(L, call) === id);
  }

  lendThread(): number {
    const lua = this.#lua;
    const L = lua.threads.at(-2) ?? this.#main;
    const call = this.#word(L + State.callInfo);
    const proto = this.#protoOf(call);
    // At a timeout, Lua has saved neither its place, which tells the names of variables, nor the top of its stack.
    const pc = (lua.instruction - this.#word(proto + Proto.code)) / INSTRUCTION_SIZE;
    if (proto !== 0 && !this.#isAtLine && pc >= 0 && pc < this.#word(proto + Proto.codeSize))
      lua.words[(call + CallInfo.savedPc) >> 2] = lua.instruction + INSTRUCTION_SIZE;
    if (proto !== 0)
      lua.words[(L + State.top) >> 2] = Math.max(this.#word(L + State.top), this.#word(call + CallInfo.top));
    return L;
  }

  threadRef(thread: number): object {
    return { pointer: thread, tag: Tag.thread };
  }

  capture(): () => void {
    const lua = this.#lua;
    const putBack = lua.copyRunning();
    const stackPointer = lua.exports.stackSave();
    const threads = [...lua.threads];
    return () => {
      putBack();
      lua.exports.stackRestore(stackPointer);
      lua.threads.splice(0, Infinity, ...threads);
    };
  }

  get #lineTable(): Int32Array {
    return this.#lua.words.subarray(Watch.lines >> 2, (Watch.lines >> 2) + Watch.lineCount);
  }

  #isWatched(line: number): boolean {
    const next = this.#lua.words[(Watch.lines >> 2) + Math.min(line, Watch.lineCount - 1)];
    return next > 0 && next <= line;
  }

  /** The first sight of a file with a source map makes every line watched. A main chunk is seen before its functions run. */
  #fileOf(proto: number): string | undefined {
    const source = this.#word(proto + Proto.source);
    const hash = this.#word(source + LuaString.hash) ^ this.#word(source + LuaString.longLength);
    const known = this.#files.get(source);
    if (known?.hash === hash) return known.file;
    const name = this.#frames.sourceOf(proto);
    const file = name.startsWith('@') ? name.slice(1) : undefined;
    this.#files.set(source, { hash, file });
    if (file !== undefined && this.#watcher?.hasMap(file)) this.#lineTable.fill(1);
    return file;
  }

  #frameOf(L: number, call: number, instruction: number): DebugFrame | undefined {
    const proto = this.#protoOf(call);
    if (proto === 0 || !this.#frames.sourceOf(proto).startsWith('@')) return undefined;
    const { name, file, line } = this.#frames.frameOf(proto, this.#word(call + CallInfo.savedPc), instruction);
    return { id: this.#idOf(L, call), name, file, line };
  }

  #idOf(L: number, call: number): string {
    return `${L}:${call}:${this.#protoOf(call)}`;
  }

  /** Innermost first. */
  #callsOf(L: number): number[] {
    const calls: number[] = [];
    let call = this.#word(L + State.callInfo);
    for (; call !== 0 && call !== L + State.baseCallInfo && calls.length < MAX_LOOKS; ) {
      calls.push(call);
      call = this.#word(call + CallInfo.previous);
    }
    return calls;
  }

  /** 0 for a C function. */
  #protoOf(call: number): number {
    const slot = this.#word(call + CallInfo.func);
    return this.#lua.bytes[slot + Slot.tag] === Tag.luaClosure ? this.#word(this.#word(slot) + Closure.function) : 0;
  }

  #word(address: number): number {
    return this.#lua.words[address >>> 2] ?? 0;
  }
}
