import { PluginError } from '../../contract/errors.js';
import type { Call, Limits } from '../../contract/manager.js';

/** Loop iterations between two looks at the clock: well under a millisecond. */
export const FUEL = 40_000;

const wholeUnits = (limit: number): number => Math.min(Math.floor(limit), Number.MAX_SAFE_INTEGER);

/**
 * Holds one sandbox to `limits.fuel`. The module counts down a portion, and never gets more than its call has left.
 * What it leaves of a portion is not counted, so a call stops at the same point however its fuel was portioned.
 */
export class FuelTank {
  readonly #limit: number;
  /** For top-level code and hooks. */
  readonly #loadLimit: number | undefined;
  /** Sets the module's counter, and gives what that held. */
  readonly #swap: (units: number) => number;
  readonly #count: ((units: number) => void) | undefined;
  readonly #firstPortion: number;
  /** What the module's counter was last set to. */
  #portion = 0;
  /** What the innermost call may use, that portion included. */
  #left = 0;
  /** The innermost call, and what `#left` and its own account were when it was entered. */
  #call: Call | undefined;
  #leftAtStart = 0;
  #usedAtStart = 0;
  readonly #outer: [call: Call, left: number, leftAtStart: number, usedAtStart: number][] = [];

  constructor({ fuel = Infinity, loadFuel }: Limits, swap: (units: number) => number, count?: (units: number) => void) {
    this.#limit = wholeUnits(fuel);
    this.#loadLimit = loadFuel && wholeUnits(loadFuel);
    this.#swap = swap;
    this.#count = count;
    this.#firstPortion = Math.min(this.#limit, FUEL);
    swap(0);
  }

  /** A call inside another of the same plugin draws on the fuel of both. */
  open(call: Call): void {
    const used = call.fuelUsed ?? 0;
    let left = (call.isHook ? (this.#loadLimit ?? this.#limit) : this.#limit) - used;
    if (this.#call) {
      this.#settle(0);
      this.#outer.push([this.#call, this.#left, this.#leftAtStart, this.#usedAtStart]);
      left = Math.min(left, this.#left);
    }
    this.#call = call;
    this.#usedAtStart = used;
    this.#left = this.#leftAtStart = left;
    this.#pour();
  }

  close(): void {
    // The next call most likely wants this portion, which saves it a crossing into the module.
    this.#settle(this.#firstPortion);
    const used = this.#leftAtStart - this.#left;
    (this.#call as Call).fuelUsed = this.#usedAtStart + used;
    this.#call = undefined;
    if (this.#outer.length === 0) return;
    [this.#call, this.#left, this.#leftAtStart, this.#usedAtStart] = this.#outer[this.#outer.length - 1];
    this.#outer.pop();
    this.#left -= used;
    this.#pour();
  }

  /** Gives the next portion plus one, as the module takes it. Throws `TIMEOUT` if it has asked for more than there is. */
  refill(): number {
    if (!this.#settle(0)) {
      const loadLimit = this.#call?.isHook ? this.#loadLimit : undefined;
      const message = `it used up its ${loadLimit ?? this.#limit} units of fuel. Look for an endless loop, or raise limits.${loadLimit ? 'loadFuel' : 'fuel'}.`;
      throw new PluginError('TIMEOUT', message);
    }
    this.#pour();
    return this.#portion + 1;
  }

  /** Counts what has been used of the portion, and says whether there was that much. */
  #settle(nextPortion: number): boolean {
    const wanted = this.#portion - this.#swap(nextPortion);
    const used = Math.min(wanted, this.#left);
    this.#portion = nextPortion;
    this.#left -= used;
    this.#count?.(used);
    return used === wanted;
  }

  #pour(): void {
    const portion = Math.min(this.#left, FUEL);
    if (portion !== this.#portion) this.#swap(portion);
    this.#portion = portion;
  }
}
