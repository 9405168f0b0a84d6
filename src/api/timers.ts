import { PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values.js';
import { type Clock, MAX_DELAY, realTime } from '../platform/timers.js';
import { expectFunction } from './arguments.js';
import type { Ledger, Quota, Undo } from './ledger.js';

const QUOTA: Quota = {
  most: 10_000,
  refusal: 'it has 10000 timers waiting. Clear some, or let one timer do the work of many.',
};

export interface Tick {
  /** Timers are numbered in the order they were set. */
  readonly id: number;
  readonly repeats: boolean;
  /** Call this when the tick's turn has come. It says whether the timer is still wanted. */
  take(): boolean;
}

/** One plugin's timers. An interval has at most one tick outstanding, so ticks never pile up. */
export class Timers {
  readonly #ledger: Ledger;
  readonly #clock: Clock;
  readonly #clearers = new Map<number, Undo>();
  #lastId = 0;

  constructor(ledger: Ledger, clock = realTime) {
    this.#ledger = ledger;
    this.#clock = clock;
  }

  get lastId(): number {
    return this.#lastId;
  }

  set(callback: unknown, ms: unknown, repeats: boolean, due: (tick: Tick) => void): number {
    expectFunction(callback, "a timer's callback");
    const given = ms ?? 0;
    if (typeof given !== 'number')
      throw new PluginError(
        'BAD_VALUE',
        `a timer's delay is ${describeValue(ms)}. Pass milliseconds, after the function.`,
      );
    const delay = Math.min(Math.max(given || 0, 1), MAX_DELAY);
    const id = ++this.#lastId;
    const clear = this.#ledger.add(() => {
      let [isSet, isOutstanding] = [true, false];
      const take = (): boolean => {
        const isWanted = isSet;
        if (repeats) isOutstanding = false;
        else clear();
        return isWanted;
      };
      const fire = (): void => {
        if (repeats) cancel = this.#clock.schedule(fire, delay);
        if (isOutstanding) return;
        isOutstanding = true;
        due({ id, repeats, take });
      };
      let cancel = this.#clock.schedule(fire, delay);
      return () => {
        isSet = false;
        this.#clearers.delete(id);
        if (repeats || !isOutstanding) cancel();
      };
    }, QUOTA);
    this.#clearers.set(id, clear);
    return id;
  }

  clear(id: number): void {
    this.#clearers.get(id)?.();
  }
}
