import { PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values.js';
import { expectFunction } from './arguments.js';

const MAX_TIMERS = 10_000;
const MAX_DELAY = 2 ** 31 - 1;

/** A time of the host's own, such as a game's that can be paused, or a test's. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Calls `callback` once, `ms` from now. Gives the function that cancels that. */
  schedule(callback: () => void, ms: number): () => void;
}

export interface Tick {
  /** Timers are numbered in the order they were set. */
  readonly id: number;
  readonly repeats: boolean;
  /** Call this when the tick's turn has come. It says whether the timer is still wanted. */
  take(): boolean;
}

/** One plugin's timers. An interval has at most one tick outstanding, so ticks never pile up. */
export class Timers {
  readonly #clock: Clock | undefined;
  readonly #cancellers = new Map<number, () => void>();
  #lastId = 0;
  #closed = false;

  constructor(clock: Clock | undefined) {
    this.#clock = clock;
  }

  get lastId(): number {
    return this.#lastId;
  }

  set(callback: unknown, ms: unknown, repeats: boolean, due: (tick: Tick) => void): number {
    expectFunction(callback, "a timer's callback");
    const delay = ms ?? 0;
    if (typeof delay !== 'number')
      throw new PluginError(
        'BAD_VALUE',
        `a timer's delay is ${describeValue(ms)}. Pass milliseconds, after the function.`,
      );
    if (this.#cancellers.size >= MAX_TIMERS) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `it has ${MAX_TIMERS} timers waiting. Clear some, or let one timer do the work of many.`,
      );
    }
    const id = ++this.#lastId;
    if (this.#closed) return id;
    let outstanding = false;
    const take = (): boolean => {
      outstanding = false;
      return repeats ? this.#cancellers.has(id) : this.#cancellers.delete(id);
    };
    const fire = (): void => {
      if (outstanding) return;
      outstanding = true;
      due({ id, repeats, take });
    };
    this.#start(id, fire, Math.min(Math.max(delay || 0, 1), MAX_DELAY), repeats);
    return id;
  }

  #start(id: number, fire: () => void, ms: number, repeats: boolean): void {
    if (!this.#clock) {
      const handle = (repeats ? setInterval : setTimeout)(fire, ms);
      this.#cancellers.set(id, () => clearTimeout(handle));
      return;
    }
    const due = (): void => {
      if (repeats) this.#start(id, fire, ms, true);
      fire();
    };
    this.#cancellers.set(id, this.#clock.schedule(due, ms));
  }

  clear(id: number): void {
    this.#cancellers.get(id)?.();
    this.#cancellers.delete(id);
  }

  close(): void {
    this.#closed = true;
    for (const id of this.#cancellers.keys()) this.clear(id);
  }
}
