import { Reader, unsigned } from './binary.js';
import { Op } from './instructions.js';

/** The labels that are put around each loop. */
const WRAPPERS = 3;

/**
 * Meters the loops of one of an engine's functions. A call inside a loop, however rare, makes V8 keep the loop's
 * variables in memory, so the call for more fuel is made outside it, and the loop is then entered again:
 *
 *     block  loop  block  loop  (br_if 1, if out of fuel)  …  end  br 2  end  (refuel)  br 0  end  end
 *
 * The engines have no loops with parameters, and no exception handling, whose labels this would have to move too.
 */
export class LoopWrapper {
  /** For each open block, the count of wrapped loops from the function's start up to and with it. */
  readonly #loopsTo = [0];
  readonly #isSpent: readonly number[];
  readonly #refuel: (loop: number) => Iterable<number>;
  /** The open loops, each by its place among all of the function's. */
  readonly #openLoops: number[] = [];
  #loopCount = 0;

  /** `isSpent` spends a unit of fuel, and leaves whether that was the last. */
  constructor(isSpent: readonly number[], refuel: (loop: number) => Iterable<number>) {
    this.#isSpent = isSpent;
    this.#refuel = refuel;
  }

  /** What takes the place of the instruction at `at`, if anything does. It must be given every instruction, in order. */
  replace(body: Uint8Array, at: number): number[] | undefined {
    const opcode = body[at];
    if (opcode > Op.brTable) return undefined;
    const open = this.#loopsTo;
    const loops = open[open.length - 1];
    if (opcode === Op.block || opcode === Op.if) open.push(loops);
    else if (opcode === Op.loop) {
      const type = body[at + 1];
      open.push(loops + 1);
      this.#openLoops.push(this.#loopCount++);
      return [Op.block, type, Op.loop, type, Op.block, Op.empty, Op.loop, type, ...this.#isSpent, Op.brIf, 1];
    } else if (opcode === Op.end) {
      open.pop();
      if (open[open.length - 1] < loops)
        return [Op.end, Op.br, 2, Op.end, ...this.#refuel(this.#openLoops.pop() as number), Op.br, 0, Op.end, Op.end];
    } else if (opcode >= Op.br && loops > 0) return this.#branch(opcode, new Reader(body.subarray(at + 1)), loops);
    return undefined;
  }

  #branch(opcode: number, reader: Reader, loops: number): number[] {
    const open = this.#loopsTo;
    const count = opcode === Op.brTable ? reader.number() : 0;
    const code = opcode === Op.brTable ? [opcode, ...unsigned(count)] : [opcode];
    for (let index = 0; index <= count; index++) {
      const depth = reader.number();
      code.push(...unsigned(depth + (loops - open[open.length - 1 - depth]) * WRAPPERS));
    }
    return code;
  }
}
