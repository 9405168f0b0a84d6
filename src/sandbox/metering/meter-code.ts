import { Patch, Reader, unsigned, type Writer } from './binary.js';
import { Effect, Op, readValueType, skipInstruction } from './instructions.js';
import { HostSlot } from './meter-names.js';

/** A bulk operation costs one unit of fuel for this many bytes, as a power of two. */
const BULK_SHIFT = 5;
/** -1, 4096 and 512 KiB, as signed LEB128. */
const MINUS_ONE = 0x7f;
const SLOW_COST = [0x80, 0x20];
const CHUNK = [0x80, 0x80, 0x20];
/** A foreign function is also checked after this many bytes of code without a check. */
const MAX_UNCHECKED_BYTES = 512;
const MEMORY_COPY = [0xfc, 10, 0, 0];
const MEMORY_FILL = [0xfc, 11, 0];
const I32 = 0x7f;
const MEMORY_SIZE = 0x3f;
const TABLE_SET = 0x26;
/** After 0xfc: `data.drop`, and `table.init` to `table.fill` but for `table.size`. */
const TABLE_WRITES = [9, 12, 13, 14, 15, 17];

type Code = readonly (number | Code)[];

/** The indices of what is appended to a module. */
interface Appended {
  /** Two globals: the fuel, and room for a bulk operation's count. */
  readonly fuel: number;
  /** Four functions: refuel, copy in chunks, fill in chunks, and swap the fuel. */
  readonly refuel: number;
  readonly table: number;
  /** `() → i32` and `(i32) → i32`. */
  readonly giveFuelType: number;
  readonly growMemoryType: number;
  /** `(i32, i32) → ()`. */
  readonly twoInputsType: number;
}

const bytes = (...code: Code): Uint8Array => Uint8Array.from((code as unknown[]).flat(Infinity) as number[]);
const local = (index: number): Code => [Op.localGet, index];
const when = (condition: Code, ...body: Code): Code => [condition, Op.if, Op.empty, body, Op.end];

function skipLocals(reader: Reader): void {
  for (let groups = reader.number(); groups > 0; groups--) {
    reader.skipNumber();
    readValueType(reader);
  }
}

/** The code that metering adds. */
export class MeterCode {
  /** The bodies of the appended functions. */
  readonly functions: readonly Uint8Array[];
  /** The globals that foreign code writes, and whether it changes a table or drops a segment. A checkpoint has to know. */
  readonly writes = { globals: new Set<number>(), tables: false };
  readonly #step: Uint8Array;
  readonly #stretch: Uint8Array;
  /** What goes before an instruction, and what takes its place. */
  readonly #before: Partial<Record<Effect, Uint8Array>>;
  readonly #instead: Partial<Record<Effect, Uint8Array>>;

  constructor({ fuel, refuel, table, giveFuelType, growMemoryType, twoInputsType }: Appended) {
    const getFuel: Code = [Op.globalGet, unsigned(fuel)];
    const getCount: Code = [Op.globalGet, unsigned(fuel + 1)];
    const setFuel: Code = [Op.globalSet, unsigned(fuel)];
    const setCount: Code = [Op.globalSet, unsigned(fuel + 1)];
    const callRefuel: Code = [Op.call, unsigned(refuel)];
    const callCopy: Code = [Op.call, unsigned(refuel + 1)];
    const callFill: Code = [Op.call, unsigned(refuel + 2)];
    const askHost = (slot: number, type: number): Code => [
      Op.i32Const,
      slot,
      Op.callIndirect,
      unsigned(type),
      unsigned(table),
    ];
    const spend = (...cost: Code): Code => [
      getFuel,
      cost,
      Op.i32Sub,
      setFuel,
      when([getFuel, Op.i32Const, 0, Op.i32LtS], callRefuel),
    ];
    const spendCount: Code = [setCount, spend(getCount, Op.i32Const, BULK_SHIFT, Op.i32ShrU)];
    // One large copy can take longer than a deadline may be missed by, so it is made in chunks.
    // A block's type is a signed number, which a last byte of 0 keeps positive.
    const blockType = [...unsigned(twoInputsType).map((byte) => byte | 0x80), 0];
    const chunked = (instruction: Code, call: Code): Uint8Array =>
      bytes(
        spendCount,
        [getCount, Op.i32Const, CHUNK, Op.i32GtU, Op.if, blockType],
        [getCount, call, Op.else],
        [getCount, instruction, Op.end],
      );

    // Their locals are the target, the source or value, the count that is left, and the size of this chunk.
    const lastOf = (index: number): Code => [local(index), local(2), Op.i32Add];
    // Out of bounds, nothing may be written. So an empty fill comes first, at each range's end, or at -1 if that wraps.
    const checkBounds = (index: number): Code => [
      [Op.i32Const, MINUS_ONE, lastOf(index), lastOf(index), local(2), Op.i32LtU, Op.select],
      [Op.i32Const, 0, Op.i32Const, 0, MEMORY_FILL],
    ];
    const inChunks = (ranges: number[], ...chunk: Code): Uint8Array =>
      bytes(
        [1, 1, I32, ranges.map(checkBounds), Op.loop, Op.empty, callRefuel],
        [local(2), Op.i32Const, CHUNK, local(2), Op.i32Const, CHUNK, Op.i32LtU, Op.select, Op.localSet, 3],
        [local(2), local(3), Op.i32Sub, Op.localSet, 2],
        chunk,
        [local(2), Op.brIf, 0, Op.end, Op.end],
      );
    const advance = (index: number): Code => [local(index), local(3), Op.i32Add, Op.localSet, index];

    this.functions = [
      // The host gives one more than the fuel, so that it can give none without stopping the module.
      bytes(
        [0, askHost(HostSlot.giveFuel, giveFuelType), Op.i32Const, 1, Op.i32Sub, setFuel],
        [when([getFuel, Op.i32Const, 0, Op.i32LtS], Op.unreachable), Op.end],
      ),
      // Ranges may overlap, so a copy upwards starts at the end.
      inChunks(
        [0, 1],
        [local(0), local(1), Op.i32GtU, Op.if, Op.empty],
        [lastOf(0), lastOf(1), local(3), MEMORY_COPY, Op.else],
        [local(0), local(1), local(3), MEMORY_COPY, advance(0), advance(1), Op.end],
      ),
      inChunks([0], [local(0), local(1), local(3), MEMORY_FILL], advance(0)),
      bytes(0, getFuel, local(0), setFuel, Op.end),
    ];
    this.#step = bytes(spend(Op.i32Const, 1));
    this.#stretch = bytes(spend(Op.i32Const, 16));
    this.#before = { [Effect.Bulk]: bytes(spendCount, getCount), [Effect.Slow]: bytes(spend(Op.i32Const, SLOW_COST)) };
    this.#instead = {
      [Effect.Copy]: chunked(MEMORY_COPY, callCopy),
      [Effect.Fill]: chunked(MEMORY_FILL, callFill),
      [Effect.Grow]: bytes(askHost(HostSlot.growMemory, growMemoryType)),
    };
  }

  /** Meters code that is not known: its loops, its recursion, and its long stretches without either. */
  writeForeignBody(body: Uint8Array, out: Writer): void {
    const reader = new Reader(body);
    skipLocals(reader);
    const patch = new Patch(body, out);
    patch.put(reader.at, this.#step);
    while (!reader.done) {
      const at = reader.at;
      const effect = skipInstruction(reader);
      this.#noteWrite(body, at);
      // After a rewind the memory may be larger than the module is to know.
      if (body[at] === MEMORY_SIZE)
        patch.put(at, [Op.i32Const, 0, ...(this.#instead[Effect.Grow] as Uint8Array)], reader.at);
      else if (effect === Effect.None) {
        if (at - patch.copied > MAX_UNCHECKED_BYTES) patch.put(at, this.#stretch);
      } else if (effect === Effect.Loop) patch.put(reader.at, this.#step);
      else this.#meterCostly(effect, at, reader.at, patch);
    }
    patch.finish();
  }

  /** Meters the costly instructions of an engine's function. Its loops have been dealt with. */
  writeEngineBody(body: Uint8Array, out: Writer): void {
    const reader = new Reader(body);
    skipLocals(reader);
    const patch = new Patch(body, out);
    while (!reader.done) {
      const at = reader.at;
      const effect = skipInstruction(reader);
      if (effect !== Effect.None && effect !== Effect.Loop) this.#meterCostly(effect, at, reader.at, patch);
    }
    patch.finish();
  }

  #meterCostly(effect: Effect, start: number, end: number, patch: Patch): void {
    const instead = this.#instead[effect];
    if (instead) patch.put(start, instead, end);
    else patch.put(start, this.#before[effect] as Uint8Array);
  }

  #noteWrite(body: Uint8Array, at: number): void {
    const opcode = body[at];
    if (opcode === TABLE_SET) this.writes.tables = true;
    if (opcode !== Op.globalSet && opcode !== MEMORY_COPY[0]) return;
    const operand = new Reader(body.subarray(at + 1)).number();
    if (opcode === Op.globalSet) this.writes.globals.add(operand);
    else this.writes.tables ||= TABLE_WRITES.includes(operand);
  }
}
