import { type Frame, type StackReader, StackWalk } from '../../../src/sandbox/index.js';
import type { Machine } from '../engine/machine.js';
import { classAt } from '../values/read.js';
import {
  BYTECODE_CLASSES,
  Bytecode,
  JsObject,
  JsString,
  ModuleStart,
  PlaceStep,
  Runtime,
  Shape,
  StackFrame,
  Tag,
  VALUE_SIZE,
} from './binary.js';

const PRELUDE = 'plugbay';
/** A built-in function has `length`, and then `name`. */
const NAME_PROPERTY = 1;
const MAX_NUMBER_BYTES = 5;
const STEPS_PER_PLACE = 2;
const WHOLE_NAMES = { textLength: 1024 };

type TextLimit = { readonly textLength: number };
type Places = Pick<Frame, 'firstLine' | 'firstColumn' | 'line' | 'column'>;

/** Reads QuickJS's stack. An async function that has been resumed has no callers. */
export class JsFrames implements StackReader {
  readonly #js: Machine;
  readonly #operationName: (id: number) => string | undefined;
  /** The id of each host function that is running, outermost first, and the frame that called it. */
  readonly #hostCalls: number[] = [];
  #hostCallsEnd = 0;
  /** Where the next number in a table of places is. */
  #at = 0;
  mapStack?: (stack: string) => string;

  constructor(js: Machine, operationName: (id: number) => string | undefined) {
    this.#js = js;
    this.#operationName = operationName;
  }

  /** QuickJS makes no frame for a host function, so each call is noted. One that throws is a fault, and stays. */
  hostCalled(id: number): void {
    this.#hostCalls[this.#hostCallsEnd++] = id;
    this.#hostCalls[this.#hostCallsEnd++] = this.#js.words[(this.#js.runtime + Runtime.frame) >> 2];
  }

  /** After a fault, for a rewind. */
  reset(): void {
    this.#hostCallsEnd = 0;
  }

  hostReturned(): void {
    this.#hostCallsEnd -= 2;
  }

  read(walk: StackWalk): void {
    const { words, runtime } = this.#js;
    const calls = this.#hostCalls;
    let { instruction } = this.#js;
    let frame = this.#word(runtime + Runtime.frame);
    let call = this.#hostCallsEnd - 2;
    while ((frame !== 0 || calls[call + 1] === 0) && walk.goesOn()) {
      if (calls[call + 1] === frame) {
        const name = this.#operationName(calls[call]);
        if (name) walk.addHostFunction(name);
        call -= 2;
        continue;
      }
      const fn = this.#payload(frame + StackFrame.function, Tag.object);
      if (fn !== 0 && BYTECODE_CLASSES.includes(classAt(words, fn)))
        this.#addScript(walk, this.#word(fn + JsObject.opaque), this.#word(frame + StackFrame.pc), instruction);
      else if (fn !== 0) this.#addBuiltIn(walk, fn);
      frame = this.#word(frame + StackFrame.previous);
      instruction = 0;
    }
  }

  describe({ name, file, line, column }: Frame): string {
    return `at ${name || '<anonymous>'} (${file ? `${file}:${line}:${column}` : 'native'})`;
  }

  /** For a debugger, which may have to undo a run that was cut short. */
  capture(): () => void {
    const hostCalls = this.#hostCalls.slice(0, this.#hostCallsEnd);
    return () => {
      this.#hostCalls.splice(0, hostCalls.length, ...hostCalls);
      this.#hostCallsEnd = hostCalls.length;
    };
  }

  /** One frame of a script function, unless that is the prelude's. */
  frameOf(bytecode: number, savedPc: number, instruction: number): Frame | undefined {
    const walk = new StackWalk(1);
    this.#addScript(walk, bytecode, savedPc, instruction);
    return walk.frames[0];
  }

  atomText(atom: number): string {
    return this.#atom(atom, WHOLE_NAMES);
  }

  /** The instructions at which a function comes to a new place in the source, by their distance from its start. */
  placesOf(bytecode: number): Map<number, { line: number; column: number }> {
    const places = new Map<number, { line: number; column: number }>();
    const size = this.#word(bytecode + Bytecode.codeSize);
    const walk = { spend: () => true };
    const first = this.#places(bytecode, size - 1, walk, (pc, line, column) => places.set(pc, { line, column }));
    const start = this.#moduleStart(bytecode);
    // The table has no entry for a statement at the very start of a file.
    if (start !== undefined && !places.has(start))
      return new Map([[start, { line: first.firstLine, column: first.firstColumn }], ...places]);
    return places;
  }

  /** A module's function begins with a branch over its declarations, which run when it is linked. This gives its target. */
  #moduleStart(bytecode: number): number | undefined {
    const { bytes } = this.#js;
    const code = this.#word(bytecode + Bytecode.code);
    const isModule =
      this.atomText(this.#word(bytecode + Bytecode.name)) === '<eval>' && bytes[code] === ModuleStart.pushThis;
    if (!isModule) return undefined;
    const { operand } = ModuleStart;
    if (bytes[code + 1] === ModuleStart.shortBranch) return operand + bytes[code + operand];
    return bytes[code + 1] === ModuleStart.branch ? operand + bytes.readUInt32LE(code + operand) : undefined;
  }

  #addScript(walk: StackWalk, bytecode: number, savedPc: number, instruction: number): void {
    const file = this.#atom(this.#word(bytecode + Bytecode.file), walk);
    if (file === PRELUDE || file === '') {
      walk.hide();
      return;
    }
    const code = this.#word(bytecode + Bytecode.code);
    const size = this.#word(bytecode + Bytecode.codeSize);
    // QuickJS saves its place only before what can fail, which a loop over numbers never does.
    const pc = [instruction - code, savedPc - code - 1].find((each) => each >= 0 && each < size) ?? -1;
    const name = this.#atom(this.#word(bytecode + Bytecode.name), walk);
    walk.add({ name, file, ...this.#places(bytecode, pc, walk) });
  }

  #addBuiltIn(walk: StackWalk, fn: number): void {
    if (this.#word(this.#word(fn + JsObject.shape) + Shape.count) <= NAME_PROPERTY) return;
    const slot = this.#word(fn + JsObject.values) + NAME_PROPERTY * VALUE_SIZE;
    const name = this.#text(this.#payload(slot, Tag.string), walk);
    if (name) walk.addBuiltIn(name);
  }

  /** The table holds where the function begins, and then steps from one instruction's place to another's. */
  #places(
    bytecode: number,
    pc: number,
    walk: Pick<StackWalk, 'spend'>,
    visit?: (pc: number, line: number, column: number) => void,
  ): Places {
    this.#at = this.#word(bytecode + Bytecode.places);
    if (this.#at === 0) return { firstLine: 0, firstColumn: 0, line: 0, column: 0 };
    const end = this.#at + this.#word(bytecode + Bytecode.placesSize);
    const firstLine = this.#unsigned() + 1;
    const firstColumn = this.#unsigned() + 1;
    let line = firstLine;
    let column = firstColumn;
    for (let reached = 0; this.#at < end; ) {
      if (!walk.spend(STEPS_PER_PLACE)) return { firstLine, firstColumn, line: firstLine, column: firstColumn };
      const step = (this.#js.bytes[this.#at++] ?? 0) - PlaceStep.first;
      reached += step < 0 ? this.#unsigned() : Math.floor(step / PlaceStep.lines);
      if (reached > pc) break;
      line += step < 0 ? this.#signed() : (step % PlaceStep.lines) + PlaceStep.leastLine;
      column += this.#signed();
      visit?.(reached, line, column);
    }
    return { firstLine, firstColumn, line, column };
  }

  /** LEB128. */
  #unsigned(): number {
    let value = 0;
    for (let count = 0, byte = 0x80; count < MAX_NUMBER_BYTES && byte & 0x80; count++) {
      byte = this.#js.bytes[this.#at++];
      value |= (byte & 0x7f) << (count * 7);
    }
    return value >>> 0;
  }

  #signed(): number {
    const value = this.#unsigned();
    return (value >>> 1) ^ -(value & 1);
  }

  #atom(atom: number, walk: TextLimit): string {
    return atom > 0 ? this.#text(this.#word(this.#word(this.#js.runtime + Runtime.atoms) + atom * 4), walk) : '';
  }

  #text(string: number, { textLength }: TextLimit): string {
    if (string <= 0) return '';
    const header = this.#word(string + JsString.length);
    const start = string + JsString.contents;
    const length = Math.min(header & JsString.lengthMask, textLength);
    const { bytes } = this.#js;
    return header < 0
      ? bytes.toString('utf16le', start, start + length * 2)
      : bytes.toString('latin1', start, start + length);
  }

  /** 0 if the value has another tag. */
  #payload(value: number, tag: number): number {
    return this.#js.tagOf(value) === tag ? this.#word(value) : 0;
  }

  /** 0 outside the memory. */
  #word(address: number): number {
    return this.#js.words[address >>> 2] ?? 0;
  }
}
