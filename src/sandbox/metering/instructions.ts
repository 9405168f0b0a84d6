import { type Reader, unsupported } from './binary.js';

/** The opcodes that plugbay writes. */
export const Op = {
  unreachable: 0x00,
  block: 0x02,
  loop: 0x03,
  if: 0x04,
  else: 0x05,
  end: 0x0b,
  br: 0x0c,
  brIf: 0x0d,
  brTable: 0x0e,
  return: 0x0f,
  call: 0x10,
  callIndirect: 0x11,
  select: 0x1b,
  localGet: 0x20,
  localSet: 0x21,
  localTee: 0x22,
  globalGet: 0x23,
  globalSet: 0x24,
  i32Load: 0x28,
  i32Store: 0x36,
  i32Const: 0x41,
  i32Eqz: 0x45,
  i32LtS: 0x48,
  i32LtU: 0x49,
  i32GtU: 0x4b,
  i32Add: 0x6a,
  i32Sub: 0x6b,
  i32And: 0x71,
  i32ShrU: 0x76,
  /** The type of a block that takes and gives nothing. */
  empty: 0x40,
} as const;

/** What an instruction means for metering. */
export enum Effect {
  None,
  Loop,
  /** Its cost grows with the count on top of the stack. */
  Bulk,
  /** `memory.copy`, `memory.fill` and `memory.grow`. */
  Copy,
  Fill,
  Grow,
  /** It can take as long as very many ordinary instructions. */
  Slow,
}

enum Operands {
  Unknown,
  None,
  Number,
  TwoNumbers,
  BlockType,
  Memory,
  Bytes4,
  Bytes8,
  Special,
}

const SELECT_TYPED = 0x1c;
const TRY_TABLE = 0x1f;
const MEMORY_GROW = 0x40;
const THROWS = [0x08, 0x09, 0x0a];
const PREFIX = { gc: 0xfb, misc: 0xfc, simd: 0xfd, atomic: 0xfe };

const OPERANDS = new Uint8Array(256);
const EFFECTS = new Uint8Array(256);

function define(operands: Operands, ...opcodes: (number | [first: number, last: number])[]): void {
  for (const opcode of opcodes) {
    const [first, last] = typeof opcode === 'number' ? [opcode, opcode] : opcode;
    OPERANDS.fill(operands, first, last + 1);
  }
}

// unreachable, nop; else; throw_ref, end; return; catch_all, drop, select; arithmetic; ref.is_null
define(Operands.None, [0x00, 0x01], 0x05, [0x0a, 0x0b], 0x0f, [0x19, 0x1b], [0x45, 0xc4], 0xd1);
// catch, throw, rethrow; br, br_if; call; return_call; delegate; variables and table access; memory.size to i64.const; ref.null; ref.func
define(Operands.Number, [0x07, 0x09], [0x0c, 0x0d], 0x10, 0x12, 0x18, [0x20, 0x26], [0x3f, 0x42], 0xd0, 0xd2);
// call_indirect, return_call_indirect
define(Operands.TwoNumbers, 0x11, 0x13);
// block, loop, if; try
define(Operands.BlockType, [0x02, 0x04], 0x06);
// loads and stores
define(Operands.Memory, [0x28, 0x3e]);
// f32.const, f64.const
define(Operands.Bytes4, 0x43);
define(Operands.Bytes8, 0x44);
define(Operands.Special, Op.brTable, SELECT_TYPED, TRY_TABLE, [PREFIX.gc, PREFIX.atomic]);

EFFECTS[Op.loop] = Effect.Loop;
EFFECTS[MEMORY_GROW] = Effect.Grow;
for (const opcode of THROWS) EFFECTS[opcode] = Effect.Slow;

/** i32, i64, f32, f64, v128, funcref, externref and exnref. */
const VALUE_TYPES = [0x7f, 0x7e, 0x7d, 0x7c, 0x7b, 0x70, 0x6f, 0x69];

export function readValueType(reader: Reader): number {
  const type = reader.byte();
  if (!VALUE_TYPES.includes(type)) throw unsupported('GC types or typed references');
  return type;
}

/** Moves past one instruction. */
export function skipInstruction(reader: Reader): Effect {
  const opcode = reader.byte();
  switch (OPERANDS[opcode]) {
    case Operands.None:
      break;
    case Operands.Number:
      reader.skipNumber();
      break;
    case Operands.TwoNumbers:
    case Operands.Memory:
      reader.skipNumber();
      reader.skipNumber();
      break;
    case Operands.BlockType:
      skipBlockType(reader);
      break;
    case Operands.Bytes4:
      reader.at += 4;
      break;
    case Operands.Bytes8:
      reader.at += 8;
      break;
    case Operands.Special:
      return skipSpecial(opcode, reader);
    default:
      throw unsupported(`the instruction 0x${opcode?.toString(16)}`);
  }
  return EFFECTS[opcode];
}

function skipBlockType(reader: Reader): void {
  const first = reader.bytes[reader.at];
  if (first > Op.empty && first < 0x80) readValueType(reader);
  else reader.skipNumber();
}

function skipSpecial(opcode: number, reader: Reader): Effect {
  if (opcode === PREFIX.gc) throw unsupported('GC types');
  if (opcode === PREFIX.atomic) throw unsupported('atomics or waits');
  if (opcode === PREFIX.misc) return skipMisc(reader.number(), reader);
  if (opcode === PREFIX.simd) skipSimd(reader.number(), reader);
  else if (opcode === Op.brTable) for (let count = reader.number(); count >= 0; count--) reader.skipNumber();
  else if (opcode === SELECT_TYPED) for (let count = reader.number(); count > 0; count--) readValueType(reader);
  else {
    skipBlockType(reader);
    for (let count = reader.number(); count > 0; count--) {
      // catch and catch_ref name a tag; catch_all and catch_all_ref do not.
      if (reader.byte() < 2) reader.skipNumber();
      reader.skipNumber();
    }
  }
  return Effect.None;
}

/** After the eight saturating conversions: each instruction's count of indices, and its effect. */
const MISC: readonly (readonly [indices: number, effect: Effect])[] = [
  [2, Effect.Bulk], // memory.init
  [1, Effect.None], // data.drop
  [2, Effect.Copy], // memory.copy
  [1, Effect.Fill], // memory.fill
  [2, Effect.Slow], // table.init
  [1, Effect.None], // elem.drop
  [2, Effect.Slow], // table.copy
  [1, Effect.Slow], // table.grow
  [1, Effect.None], // table.size
  [1, Effect.Slow], // table.fill
];
const CONVERSIONS = 8;

function skipMisc(code: number, reader: Reader): Effect {
  if (code < CONVERSIONS) return Effect.None;
  if (!MISC[code - CONVERSIONS]) throw unsupported(`the instruction 0xfc ${code}`);
  const [indices, effect] = MISC[code - CONVERSIONS];
  for (let count = 0; count < indices; count++) reader.skipNumber();
  return effect;
}

const SIMD = {
  lastLoadOrStore: 11,
  constant: 12,
  shuffle: 13,
  firstLane: 21,
  lastLane: 34,
  firstMemoryLane: 84,
  lastMemoryLane: 91,
  lastLoadZero: 93,
  last: 0x113,
};

function skipSimd(code: number, reader: Reader): void {
  if (code > SIMD.last) throw unsupported(`the instruction 0xfd ${code}`);
  if (code <= SIMD.lastLoadOrStore || (code >= SIMD.firstMemoryLane && code <= SIMD.lastLoadZero)) {
    reader.skipNumber();
    reader.skipNumber();
  }
  if (code === SIMD.constant || code === SIMD.shuffle) reader.at += 16;
  if (
    (code >= SIMD.firstLane && code <= SIMD.lastLane) ||
    (code >= SIMD.firstMemoryLane && code <= SIMD.lastMemoryLane)
  )
    reader.at++;
}
