import { Reader } from './binary.js';
import { Op, readValueType, skipInstruction } from './instructions.js';
import { Kind, Section, type Sections } from './sections.js';

/** As LLVM names it, and AssemblyScript after `~lib/memory/`. */
const NAME = /(^|\/)__stack_pointer$/;
const GLOBAL_NAMES = 7;
const I32 = 0x7f;
const LAST_STORE = 0x3e;
const LAST_CONSTANT = 0x44;
const MEMORY_FILL = [0xfc, 11];
/** A global in which this many functions keep a frame is beyond doubt. */
const ENOUGH_FRAMES = 16;

/** What is known of a value: a constant, or what a global held plus a constant. */
interface Known {
  readonly global?: number | undefined;
  readonly offset: number;
  /** It was worked out from a lower value of its global, as the end of a frame is from its start. */
  readonly isRaised?: boolean;
}

/**
 * The index of the global in which a foreign module keeps its stack pointer, if it has one. WebAssembly does not mark
 * it, so it is known by its name, or else by how functions use it. The module's own globals start at the index `first`.
 */
export function findStackPointer(sections: Sections, first: number): number | undefined {
  // Go moves a stack when it grows, so an earlier value may point at freed memory.
  if (sections.isGo) return undefined;
  const mayBe = sections.items(Section.global, (reader) => {
    const type = readValueType(reader);
    const isMutable = reader.byte();
    while (reader.bytes[reader.at] !== Op.end) skipInstruction(reader);
    reader.at++;
    return type === I32 && isMutable === 1;
  });
  if (!mayBe.includes(true)) return undefined;
  for (const [name, global] of globalNames(sections)) if (NAME.test(name) && mayBe[global - first]) return global;

  const frames = new Map<number, number>();
  const { reader } = sections.open(Section.code);
  while (!reader.done) {
    const global = frameOf(reader.sized());
    if (global === undefined) continue;
    frames.set(global, (frames.get(global) ?? 0) + 1);
    if (frames.get(global) === ENOUGH_FRAMES) break;
  }
  return [...frames].sort(([, a], [, b]) => b - a)[0]?.[0];
}

/** From the exports, and from the name section. Nothing has checked that section, so it may hold any bytes. */
function* globalNames(sections: Sections): Generator<[name: string, global: number]> {
  const exports = sections.items(Section.export, (reader) => [reader.name(), reader.byte(), reader.number()] as const);
  for (const [name, kind, index] of exports) if (kind === Kind.global) yield [name, index];
  const names = new Reader(sections.contents.get(Section.custom) ?? new Uint8Array());
  for (names.sized(); names.at < names.bytes.length; ) {
    const id = names.byte();
    const part = names.sized();
    if (id !== GLOBAL_NAMES) continue;
    const reader = new Reader(part);
    for (reader.number(); reader.at < part.length; ) {
      const global = reader.number();
      yield [reader.name(), global];
    }
  }
}

/**
 * The global in which a function keeps a frame. The function lowers the global by whole words, as it might a counter.
 * But then it writes to memory there, or it works out the old value from the lowered one and stores that.
 */
function frameOf(body: Uint8Array): number | undefined {
  const reader = new Reader(body);
  for (let groups = reader.number(); groups > 0; groups--) {
    reader.skipNumber();
    readValueType(reader);
  }
  const locals = new Map<number, Known | undefined>();
  const lowered = new Set<number | undefined>();
  const stack: (Known | undefined)[] = [];
  while (!reader.done) {
    const { at } = reader;
    const opcode = reader.byte();
    if (opcode === Op.i32Const) stack.push({ offset: readSigned(reader) });
    else if (opcode === Op.globalGet) stack.push({ global: reader.number(), offset: 0 });
    else if (opcode === Op.localGet) stack.push(locals.get(reader.number()));
    else if (opcode === Op.localSet) locals.set(reader.number(), stack.pop());
    else if (opcode === Op.localTee) locals.set(reader.number(), stack.at(-1));
    else if (opcode === Op.i32Add || opcode === Op.i32Sub)
      stack.push(moved(stack.pop(), stack.pop(), opcode === Op.i32Add ? 1 : -1));
    else if (opcode === Op.globalSet) {
      const global = reader.number();
      const value = stack.pop();
      if (value?.global !== global) continue;
      if (value.offset < 0 && value.offset % 4 === 0) lowered.add(global);
      else if (value.offset === 0 && value.isRaised && lowered.has(global)) return global;
    } else {
      const isFill = opcode === MEMORY_FILL[0] && body[at + 1] === MEMORY_FILL[1];
      const address = isFill ? stack.at(-3) : opcode >= Op.i32Store && opcode <= LAST_STORE ? stack.at(-2) : undefined;
      if (lowered.has(address?.global)) return address?.global;
      reader.at = at;
      skipInstruction(reader);
      // What any other instruction does to the stack is not followed.
      if (opcode > Op.i32Const && opcode <= LAST_CONSTANT) stack.push(undefined);
      else if (stack.length > 0) stack.length = 0;
    }
  }
  return undefined;
}

function moved(step: Known | undefined, base: Known | undefined, sign: number): Known | undefined {
  if (!base || !step || step.global !== undefined) return undefined;
  return { global: base.global, offset: base.offset + sign * step.offset, isRaised: base.offset < 0 };
}

function readSigned(reader: Reader): number {
  const start = reader.at;
  const value = reader.number();
  return reader.bytes[reader.at - 1] & 0x40 ? value - 128 ** (reader.at - start) : value;
}
