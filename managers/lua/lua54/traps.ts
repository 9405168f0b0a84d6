// The debugger's view of Lua 5.4: a native line hook in every thread, and the frames of the threads that run.
import { type DebugFrame, Guest, nativeFunction } from '../../../src/sandbox/index.js';
import type { LuaTraps, OnLine, StoppedFrame } from '../engine/engine.js';
import { CallInfo, Closure, Hook, INSTRUCTION_SIZE, LuaString, Proto, Slot, State, Status, Tag } from './binary.js';
import type { LuaFrames } from './frames.js';
import { objectsOf } from './heap.js';
import type { LuaInstance } from './instance.js';

const MAX_LOOKS = 10_000;

let nativeHook: CallableFunction | undefined;

function onHook(L: number, record: number): void {
  (Guest.current as LuaInstance).traps?.hooked(L, record);
}

export class HookTraps implements LuaTraps {
  readonly #lua: LuaInstance;
  readonly #main: number;
  readonly #frames: LuaFrames;
  readonly #pointer: number;
  /** The file of each chunk, by the address of its name. The hash tells when another string has taken the address. */
  readonly #files = new Map<number, { hash: number; file: string | undefined }>();
  #onLine: OnLine | undefined;
  /** The thread whose hook is running. */
  #hooked = 0;

  constructor(lua: LuaInstance, main: number, frames: LuaFrames) {
    this.#lua = lua;
    this.#main = main;
    this.#frames = frames;
    nativeHook ??= nativeFunction(['i32', 'i32'], [], onHook);
    this.#pointer = lua.addFunction(nativeHook);
  }

  watchLines(onLine: OnLine | undefined): void {
    if (!onLine && !this.#onLine) return;
    this.#onLine = onLine;
    this.#files.clear();
    for (const L of objectsOf(this.#lua, this.#main, Tag.thread)) this.#setHook(L);
  }

  /** The plugin may have set a hook of its own and removed it, which removes the debugger's too. */
  renew(): void {
    if (this.#onLine && this.#word(this.#main + State.hook) === 0) this.watchLines(this.#onLine);
  }

  hooked(L: number, record: number): void {
    const proto = this.#protoOf(this.#word(L + State.callInfo));
    const source = this.#word(proto + Proto.source);
    const hash = this.#word(source + LuaString.hash) ^ this.#word(source + LuaString.longLength);
    let known = this.#files.get(source);
    if (known?.hash !== hash) {
      const name = this.#frames.sourceOf(proto);
      known = { hash, file: name.startsWith('@') ? name.slice(1) : undefined };
      this.#files.set(source, known);
    }
    if (known.file === undefined) return;
    const outer = this.#hooked;
    this.#hooked = L;
    this.#onLine?.(known.file, this.#word(record + Hook.currentLine));
    this.#hooked = outer;
  }

  frames(most = Infinity): StoppedFrame[] {
    const { threads } = this.#lua;
    const found: StoppedFrame[] = [];
    const running = new Set(threads.filter((_, index) => index % 2 === 0).reverse());
    let instruction = this.#hooked ? 0 : this.#lua.instruction;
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
    if (proto !== 0 && !this.#hooked && pc >= 0 && pc < this.#word(proto + Proto.codeSize))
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

  /** A thread in which the plugin has set a hook keeps that one. */
  #setHook(L: number): void {
    const { words } = this.#lua;
    const hook = words[(L + State.hook) >> 2];
    if (hook !== 0 && hook !== this.#pointer) return;
    words[(L + State.hook) >> 2] = this.#onLine ? this.#pointer : 0;
    words[(L + State.hookMask) >> 2] = this.#onLine ? Hook.lineMask : 0;
    if (!this.#onLine || hook !== 0) return;
    for (const call of this.#callsOf(L)) if (this.#protoOf(call) !== 0) words[(call + CallInfo.trap) >> 2] = 1;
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
