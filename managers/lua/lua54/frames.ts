import { type Frame, type StackReader, StackWalk } from '../../../src/sandbox/index.js';
import {
  CallInfo,
  Closure,
  INSTRUCTION_SIZE,
  LIBRARIES,
  LibraryEntry,
  LineAnchor,
  LuaString,
  Proto,
  Slot,
  State,
  Tag,
} from './binary.js';
import type { FunctionNames } from './function-names.js';
import type { LuaInstance } from './instance.js';

const PRELUDE = '=plugbay';
const MAIN_CHUNK = '(main chunk)';
/** The lists of library functions lie in memory that damaged bytecode can change, so what is read from them is limited. */
const MAX_LIBRARY_FUNCTIONS = 256;
const MAX_LIBRARY_NAME = 16;
const MAX_PATH = 1024;

/** Reads the stacks of Lua's running threads as one, from the innermost coroutine out to the host's call. */
export class LuaFrames implements StackReader {
  readonly #lua: LuaInstance;
  readonly #names: FunctionNames;
  /** The C function behind every host function. */
  readonly #operate: number;
  readonly #operationName: (id: number) => string | undefined;
  readonly #libraryNames = new Map<number, string>();

  constructor(
    lua: LuaInstance,
    names: FunctionNames,
    operate: number,
    operationName: (id: number) => string | undefined,
  ) {
    this.#lua = lua;
    this.#names = names;
    this.#operate = operate;
    this.#operationName = operationName;
  }

  read(walk: StackWalk): void {
    const { threads } = this.#lua;
    // A thread that has been entered twice has its frames in two parts, with other threads' in between.
    const reached = new Map<number, number>();
    let instruction = this.#lua.instruction;
    for (let index = threads.length - 2; index >= 0; index -= 2) {
      if (!walk.goesOn()) return;
      const L = threads[index];
      const base = L + State.baseCallInfo;
      const end = threads.indexOf(L) === index ? base : threads[index + 1];
      let call = reached.get(L) ?? this.#word(L + State.callInfo);
      for (; call !== end && call !== base && call !== 0; call = this.#word(call + CallInfo.previous)) {
        if (!walk.goesOn()) return;
        this.#addFrame(walk, call, instruction);
        instruction = 0;
      }
      reached.set(L, call);
      walk.hide();
    }
  }

  describe({ name, file, firstLine, line }: Frame): string {
    if (!file) return `[C]: in function '${name}'`;
    const what = name === MAIN_CHUNK ? 'main chunk' : name ? `function '${name}'` : `function <${file}:${firstLine}>`;
    return `${file}:${line}: in ${what}`;
  }

  /** One frame of a Lua function that is not the prelude's. */
  frameOf(proto: number, savedPc: number, instruction: number): Frame {
    const walk = new StackWalk(1);
    this.#addLuaFrame(walk, proto, savedPc, instruction);
    return walk.frames[0];
  }

  /** Nothing if the function was compiled without its lines. */
  lineOf(proto: number, pc: number): number | undefined {
    return this.#lineAt(proto, pc);
  }

  /** The name of a function's chunk. */
  sourceOf(proto: number): string {
    return this.text(this.#word(proto + Proto.source), MAX_PATH);
  }

  #addFrame(walk: StackWalk, call: number, instruction: number): void {
    const slot = this.#word(call + CallInfo.func);
    const value = this.#word(slot);
    const tag = this.#lua.bytes[slot + Slot.tag];
    const code = tag === Tag.nativeFunction ? value : this.#word(value + Closure.function);
    if (tag === Tag.luaClosure) this.#addLuaFrame(walk, code, this.#word(call + CallInfo.savedPc), instruction);
    else if (tag === Tag.nativeClosure && code === this.#operate) {
      const name = this.#operationName(this.#word(value + Closure.firstUpvalue));
      if (name) walk.addHostFunction(name);
    } else if (tag === Tag.nativeFunction) {
      const name = this.#libraryName(code, walk);
      if (name) walk.addBuiltIn(name);
    }
  }

  #addLuaFrame(walk: StackWalk, proto: number, savedPc: number, instruction: number): void {
    const source = this.text(this.#word(proto + Proto.source), walk.textLength);
    if (source === PRELUDE) {
      walk.hide();
      return;
    }
    // Any other name of a chunk is its whole text.
    const file = /^[@=]./.test(source) ? source.slice(1) : '[string]';
    const firstLine = Math.max(this.#word(proto + Proto.firstLine), 0);
    const code = this.#word(proto + Proto.code);
    const size = this.#word(proto + Proto.codeSize);
    // Lua saves its place only before an instruction that can fail. So the running instruction is better, if it is known.
    const [pc] = [instruction, savedPc - INSTRUCTION_SIZE]
      .map((address) => Math.floor((address - code) / INSTRUCTION_SIZE))
      .filter((each) => each >= 0 && each < size);
    const line = pc === undefined ? firstLine : Math.max(this.#lineAt(proto, pc, walk) ?? firstLine, 0);
    const name = firstLine === 0 ? MAIN_CHUNK : this.#names.at(file, firstLine, walk);
    walk.add({ name, file, firstLine: firstLine || 1, firstColumn: 1, line, column: 0 });
  }

  #lineAt(proto: number, pc: number, walk?: StackWalk): number | undefined {
    const { bytes } = this.#lua;
    const steps = this.#word(proto + Proto.lineSteps);
    const anchors = this.#word(proto + Proto.anchors);
    let from = -1;
    let line = this.#word(proto + Proto.firstLine);
    let low = 0;
    let high = this.#word(proto + Proto.anchorCount);
    while (low < high) {
      const middle = (low + high) >>> 1;
      const anchor = anchors + middle * LineAnchor.size;
      const at = this.#word(anchor + LineAnchor.pc);
      if (at > pc) high = middle;
      else {
        low = middle + 1;
        from = at;
        line = this.#word(anchor + LineAnchor.line);
      }
    }
    if (steps === 0 || pc - from > LineAnchor.every || walk?.spend((pc - from) >> 1) === false) return undefined;
    for (let at = from + 1; at <= pc; at++) line += (bytes[steps + at] << 24) >> 24;
    return line;
  }

  #libraryName(pointer: number, walk: StackWalk): string | undefined {
    const known = this.#libraryNames.get(pointer);
    if (known !== undefined) return known;
    for (const [prefix, list] of Object.entries(LIBRARIES)) {
      if (!walk.spend(LibraryEntry.most)) return undefined;
      for (let index = 0, entry = list; index < LibraryEntry.most; index++, entry += LibraryEntry.size) {
        const text = this.#word(entry + LibraryEntry.name);
        if (text === 0) break;
        if (this.#word(entry + LibraryEntry.function) !== pointer) continue;
        const name = prefix + this.#lua.cString(text, MAX_LIBRARY_NAME);
        if (this.#libraryNames.size < MAX_LIBRARY_FUNCTIONS) this.#libraryNames.set(pointer, name);
        return name;
      }
    }
    return undefined;
  }

  text(string: number, most: number): string {
    const { bytes } = this.#lua;
    if (string <= 0 || string >= bytes.length) return '';
    const isShort = bytes[string + LuaString.kind] === LuaString.shortKind;
    const length = isShort ? bytes[string + LuaString.shortLength] : this.#word(string + LuaString.longLength) >>> 0;
    const start = string + LuaString.contents;
    return bytes.toString('utf8', start, start + Math.min(length, most));
  }

  /** 0 outside the memory. */
  #word(address: number): number {
    return this.#lua.words[address >>> 2] ?? 0;
  }
}
