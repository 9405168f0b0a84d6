// The debugger's view of QuickJS. A trap is a zero in place of an instruction's first byte; see tuning/traps.mjs.
import type { Call } from '../../../src/index.js';
import type { DebugFrame, Debuggee, DebugListener, Traps } from '../../../src/sandbox/index.js';
import { guestVariables } from '../../shared/debug-helper.js';
import type { FrameScopes, JsConsole } from '../engine/console.js';
import type { Machine } from '../engine/machine.js';
import type { SourceMaps } from '../modules/source-maps.js';
import type { Converter } from '../values/converter.js';
import { classAt } from '../values/read.js';
import { BYTECODE_CLASSES, Bytecode, Collectable, JsObject, Runtime, StackFrame, Tag, Trap } from './binary.js';
import type { JsFrames } from './frames.js';
import { collectablesOf, JsVariables, type Slots } from './variables.js';

const MAX_LOOKS = 10_000;
/** The names of code that is not the author's. */
const HIDDEN = /^(plugbay(:|$)|prelude$|<input>$|$)/;
/** The copies that are made for errors are not charged to the call, so a loop of errors would never reach its deadline. */
const MAX_COPYING_MS = 1000;

interface Parts {
  readonly js: Machine;
  readonly console: JsConsole;
  readonly converter: Converter;
  readonly maps: SourceMaps;
  captureHost(): (() => void)[];
}

interface Trapped {
  readonly opcode: number;
  readonly file: string;
  readonly line: number;
  /** Whether it stands for `debugger;`. */
  readonly isRequest: boolean;
  readonly isRepeat: boolean;
}

export class JsDebugger {
  readonly debuggee: Debuggee;
  readonly #parts: Parts & { readonly frames: JsFrames; readonly variables: JsVariables };
  readonly #listener: DebugListener;
  /** By address. An entry counts only while the byte there is a trap, since its function may have been freed. */
  readonly #trapped = new Map<number, Trapped>();
  #traps: Traps | undefined;
  /** The newest error, and the function that brings back the moment at which it was made. */
  #lastError: { object: number; goBack(): void } | undefined;
  /** How long each call's errors have taken to copy. */
  readonly #copyingMs = new WeakMap<Call, number>();
  #selected = 0;
  #isAsking = false;

  constructor(parts: Parts, listener: DebugListener) {
    const { js, console, converter } = parts;
    this.#parts = { ...parts, frames: js.stackReader as JsFrames, variables: new JsVariables(js) };
    this.#listener = listener;
    converter.onError = (thrown, message) => this.#uncaught(thrown, message);
    const variables = guestVariables(
      (name, args, walk) => {
        console.frames = this.#frameScopes();
        this.#isAsking = true;
        try {
          return js.using(converter.orThrow(console.request(name, args)), (result) => converter.read(result, walk));
        } finally {
          console.frames = undefined;
          this.#isAsking = false;
        }
      },
      (frame) => {
        this.#selected = frame;
      },
    );
    this.debuggee = {
      ...variables,
      setTraps: (traps) => this.#setTraps(traps),
      frames: (most) => this.#stack(most),
      isWaiting: (id) => this.#isWaiting(id),
      capture: () => {
        const undos = [this.#copyMachine(), ...parts.captureHost()];
        return () => {
          for (const undo of undos) undo();
        };
      },
    };
  }

  /** Answers the engine. For a trap, this gives the opcode to run in its place, or 0 if the trap has gone. */
  hear(id: number, address: number): number {
    const { js } = this.#parts;
    if (id === Trap.reachedId) return this.#reached(address);
    if (this.#isAsking) return 0;
    const began = performance.now();
    if (id === Trap.compiledId) this.#arm(address);
    else if (this.#traps?.errors) this.#rememberError(address);
    js.call.excuse?.(performance.now() - began);
    return 0;
  }

  #rememberError(object: number): void {
    const { call } = this.#parts.js;
    const spent = this.#copyingMs.get(call) ?? 0;
    this.#lastError = undefined;
    if (spent >= MAX_COPYING_MS) return;
    const began = performance.now();
    this.#lastError = { object, goBack: this.#copyMachine() };
    this.#copyingMs.set(call, spent + performance.now() - began);
  }

  /**
   * Nothing has caught this value. Its frames are gone by now, so the plugin is shown as it was when the error was
   * made, and then put back.
   */
  #uncaught(thrown: number, message: string): void {
    const { js } = this.#parts;
    const last = this.#lastError;
    if (this.#isAsking || !last || js.tagOf(thrown) !== Tag.object || js.words[thrown >> 2] !== last.object) return;
    const goForward = this.debuggee.capture?.();
    this.#lastError = undefined;
    last.goBack();
    this.#listener.failed('error', message);
    goForward?.();
    this.#setTraps(this.#traps);
  }

  #reached(address: number): number {
    const { js } = this.#parts;
    const trapped = this.#trapped.get(address);
    if (!trapped) throw new Error('QuickJS met an invalid instruction');
    if (!this.#traps) js.bytes[address] = trapped.opcode;
    else if (trapped.isRequest) this.#listener.requested();
    else this.#listener.reached(trapped.file, trapped.line, trapped.isRepeat);
    return js.bytes[address] === Trap.opcode ? trapped.opcode : 0;
  }

  #setTraps(traps: Traps | undefined): void {
    const { js } = this.#parts;
    this.#traps = traps;
    if (!traps?.errors) this.#lastError = undefined;
    js.words[Trap.isOnWord >> 2] = traps ? 1 : 0;
    js.words[Trap.nextWord >> 2] = js.words[Trap.runningWord >> 2] = 0;
    for (const bytecode of collectablesOf(js, Collectable.bytecode)) this.#arm(bytecode);
  }

  /** Puts a function's traps as they should be. A breakpoint is where the function first comes to its line. */
  #arm(bytecode: number): void {
    const { js, frames, maps } = this.#parts;
    const generated = frames.atomText(this.#word(bytecode + Bytecode.file));
    if (HIDDEN.test(generated)) return;
    const traps = this.#traps;
    const code = this.#word(bytecode + Bytecode.code);
    const seen = new Set<string>();
    for (const [pc, seenAt] of frames.placesOf(bytecode)) {
      const address = code + pc;
      const opcode = this.#opcodeAt(address);
      js.bytes[address] = opcode;
      const place = traps && maps.forDebugger({ file: generated, ...seenAt });
      if (!place) continue;
      const { file, line } = place;
      const key = `${line}:${file}`;
      const isRequest = Trap.debuggerStatement.every((each, at) => this.#opcodeAt(address + at) === each);
      const isBreakpoint = !seen.has(key) && traps.lines.get(file)?.has(line);
      if (isRequest || isBreakpoint || traps.everyLine) {
        this.#trapped.set(address, { opcode, file, line, isRequest, isRepeat: seen.has(key) });
        js.bytes[address] = Trap.opcode;
      }
      seen.add(key);
    }
  }

  readonly #opcodeAt = (address: number): number =>
    this.#parts.js.bytes[address] || (this.#trapped.get(address)?.opcode ?? 0);

  #stack(most = Infinity): (DebugFrame & { address: number; generated: string })[] {
    const { js, frames, maps } = this.#parts;
    const found = [];
    let { instruction } = js;
    let address = this.#word(js.runtime + Runtime.frame);
    for (let looks = 0; address !== 0 && found.length < most && looks < MAX_LOOKS; looks++) {
      const bytecode = this.#bytecodeOf(address);
      const frame = bytecode ? frames.frameOf(bytecode, this.#word(address + StackFrame.pc), instruction) : undefined;
      const place = frame && !HIDDEN.test(frame.file) && maps.forDebugger(frame);
      if (place) {
        const name = frame.name === '<eval>' ? '(top level)' : frame.name;
        found.push({ ...place, id: `${address}:${bytecode}`, name, address, generated: frame.file });
      }
      address = this.#word(address + StackFrame.previous);
      instruction = 0;
    }
    return found;
  }

  /** The frame of an async function lies in the heap, and says where the function has stopped. */
  #isWaiting(id: string): boolean {
    const [address, bytecode] = id.split(':').map(Number);
    if (this.#bytecodeOf(address) !== bytecode || this.#word(address + StackFrame.savedTop) === 0) return false;
    return this.#opcodeAt(this.#word(address + StackFrame.pc) - 1) === Trap.awaitOpcode;
  }

  #frameScopes(): FrameScopes {
    const { variables } = this.#parts;
    const stack = this.#stack();
    const known = new Map<number, ReturnType<FrameScopes['scopesOf']>>();
    const read = ({ address, generated }: (typeof stack)[number]): ReturnType<FrameScopes['scopesOf']> => {
      let topLevel: Slots | undefined;
      return {
        locals: variables.locals(address, this.#opcodeAt),
        upvalues: variables.upvalues(this.#word(address + StackFrame.function)),
        topLevel() {
          if (topLevel) return topLevel;
          const { slots, isModule } = variables.topLevel(generated);
          topLevel = isModule ? slots : new Map();
          return topLevel;
        },
      };
    };
    return {
      selected: this.#selected,
      scopesOf(frame) {
        if (!known.has(frame)) known.set(frame, stack[frame] && read(stack[frame]));
        return known.get(frame);
      },
    };
  }

  #copyMachine(): () => void {
    const { js, frames } = this.#parts;
    const undos = [js.copyRunning(), frames.capture()];
    const stackPointer = js.c.stackSave();
    return () => {
      for (const undo of undos) undo();
      js.c.stackRestore(stackPointer);
    };
  }

  /** 0 for a native function's frame. */
  #bytecodeOf(frame: number): number {
    const { js } = this.#parts;
    const fn = js.tagOf(frame + StackFrame.function) === Tag.object ? this.#word(frame + StackFrame.function) : 0;
    return fn !== 0 && BYTECODE_CLASSES.includes(classAt(js.words, fn)) ? this.#word(fn + JsObject.opaque) : 0;
  }

  #word(address: number): number {
    return this.#parts.js.words[address >>> 2] ?? 0;
  }
}
