// Finds a plugin's functions and variables by their names, in QuickJS's memory.
import type { Machine } from '../engine/machine.js';
import { classAt } from '../values/read.js';
import {
  BYTECODE_CLASSES,
  Bytecode,
  ClosureVariable,
  Collectable,
  JsObject,
  LocalOpcodes,
  OpcodeTable,
  Runtime,
  StackFrame,
  VALUE_SIZE,
  Variable,
} from './binary.js';
import type { JsFrames } from './frames.js';

/** Where a variable's value is. */
export interface Slot {
  readonly address: number;
  readonly isConstant: boolean;
}

export type Slots = Map<string, Slot>;

const MODULE_FUNCTION = '<eval>';
const NAME = /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u;
/** No object is smaller, which bounds a walk through damaged memory. */
const LEAST_SIZE = 16;

/** The addresses of all that the collector knows of one type. */
export function collectablesOf({ words, bytes, runtime }: Machine, type: number): number[] {
  const list = runtime + Runtime.collectables;
  const found: number[] = [];
  let link = words[(list + Collectable.next) >> 2];
  for (let left = bytes.length / LEAST_SIZE; link && link !== list && left > 0; left--) {
    const object = link - Collectable.link;
    if ((bytes[object + Collectable.type] & Collectable.typeMask) === type) found.push(object);
    link = words[(link + Collectable.next) >> 2];
  }
  return found;
}

export class JsVariables {
  readonly #js: Machine;
  readonly #frames: JsFrames;

  constructor(js: Machine) {
    this.#js = js;
    this.#frames = js.stackReader as JsFrames;
  }

  /** An ES module keeps all of its variables. Of a CommonJS file's, those are left that its functions use. */
  topLevel(file: string): { slots: Slots; isModule: boolean } {
    const js = this.#js;
    const atomOf = (fn: number, offset: number): string =>
      this.#frames.atomText(this.#word(this.#word(fn + JsObject.opaque) + offset));
    // Closures of one function have the same names, so the oldest stands for all of them.
    const oldest = new Map<number, number>();
    for (const fn of collectablesOf(js, Collectable.object)) {
      const bytecode = this.#word(fn + JsObject.opaque);
      if (BYTECODE_CLASSES.includes(classAt(js.words, fn)) && !oldest.has(bytecode)) oldest.set(bytecode, fn);
    }
    const functions = [...oldest.values()].filter((fn) => atomOf(fn, Bytecode.file) === file);
    const module = functions.find((fn) => atomOf(fn, Bytecode.name) === MODULE_FUNCTION);
    const slots = new Map((module ? [module] : functions.reverse()).flatMap((fn) => [...this.upvalues(fn)]));
    return { slots, isModule: module !== undefined };
  }

  upvalues(fn: number): Slots {
    const { bytes } = this.#js;
    const bytecode = this.#word(fn + JsObject.opaque);
    const references = this.#word(fn + JsObject.references);
    const slots: Slots = new Map();
    for (let index = 0; references && index < this.#word(bytecode + Bytecode.closureVariableCount); index++) {
      const variable = this.#word(bytecode + Bytecode.closureVariables) + index * ClosureVariable.size;
      const name = this.#frames.atomText(this.#word(variable + ClosureVariable.name));
      const reference = this.#word(references + index * 4);
      const isGlobal = ClosureVariable.globalTypes.includes(bytes[variable] & ClosureVariable.typeMask);
      if (isGlobal || reference === 0 || !NAME.test(name) || slots.has(name)) continue;
      const isConstant = (bytes[variable] & ClosureVariable.constantBit) !== 0;
      slots.set(name, { address: this.#word(reference + ClosureVariable.valuePointer), isConstant });
    }
    return slots;
  }

  /**
   * The bytecode does not say where a block ends. So a block's variable counts from its first use on, and hides another
   * of its name up to its last use. `opcodeAt` sees through the debugger's traps.
   */
  locals(frame: number, opcodeAt: (address: number) => number): Slots {
    const { bytes } = this.#js;
    const bytecode = this.#word(this.#word(frame + StackFrame.function) + JsObject.opaque);
    const argumentCount = bytes.readUInt16LE(bytecode + Bytecode.argumentCount);
    const count = argumentCount + bytes.readUInt16LE(bytecode + Bytecode.variableCount);
    const pc = this.#word(frame + StackFrame.pc) - 1;
    const uses = this.#usesOfLocals(bytecode, opcodeAt);
    const slots: Slots = new Map();
    const ranks = new Map<string, number>();
    for (let index = 0; index < count; index++) {
      const variable = this.#word(bytecode + Bytecode.variableDefinitions) + index * Variable.size;
      const name = this.#frames.atomText(this.#word(variable + Variable.name));
      const flags = bytes[variable + Variable.flags];
      const local = index - argumentCount;
      const [first, last] = (flags & Variable.hasScopeBit && uses.get(local)) || [0, Infinity];
      // Of those in use the innermost wins, and of the others the outermost.
      const rank = pc <= last ? first : -first;
      if (!NAME.test(name) || first > pc || rank < (ranks.get(name) ?? -Infinity)) continue;
      ranks.set(name, rank);
      const values = this.#word(frame + (local < 0 ? StackFrame.arguments : StackFrame.variables));
      const address = values + (local < 0 ? index : local) * VALUE_SIZE;
      slots.set(name, { address, isConstant: (flags & Variable.constantBit) !== 0 });
    }
    return slots;
  }

  /** The addresses of the first and the last instruction that use each local variable. */
  #usesOfLocals(bytecode: number, opcodeAt: (address: number) => number): Map<number, [number, number]> {
    const { bytes } = this.#js;
    const start = this.#word(bytecode + Bytecode.code);
    const end = start + this.#word(bytecode + Bytecode.codeSize);
    const uses = new Map<number, [number, number]>();
    for (let at = start; at < end; ) {
      const opcode = opcodeAt(at);
      const row =
        OpcodeTable.at + (opcode + (opcode < OpcodeTable.firstShort ? 0 : OpcodeTable.skipped)) * OpcodeTable.size;
      let local: number | undefined;
      if (LocalOpcodes.wide.includes(opcode)) local = bytes.readUInt16LE(at + 1);
      else if (LocalOpcodes.narrow.includes(opcode)) local = bytes[at + 1];
      else if (opcode >= LocalOpcodes.firstImplied && opcode <= LocalOpcodes.lastImplied)
        local = (opcode - LocalOpcodes.firstImplied) % 4;
      if (local !== undefined) uses.set(local, [uses.get(local)?.[0] ?? at, at]);
      at += bytes[row] || 1;
    }
    return uses;
  }

  #word(address: number): number {
    return this.#js.words[address >>> 2] ?? 0;
  }
}
