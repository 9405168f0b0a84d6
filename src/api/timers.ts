import { PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values.js';
import { expectFunction } from './arguments.js';

const MAX_TIMERS = 10_000;
const MAX_DELAY = 2 ** 31 - 1;

export interface Tick {
  /** Timers are numbered in the order they were set. */
  readonly id: number;
  readonly repeats: boolean;
  /** Call this when the tick's turn has come. It says whether the timer is still wanted. */
  take(): boolean;
}

/** One plugin's timers. An interval has at most one tick outstanding, so ticks never pile up. */
export class Timers {
  readonly #handles = new Map<number, NodeJS.Timeout>();
  #lastId = 0;
  #closed = false;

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
    if (this.#handles.size >= MAX_TIMERS) {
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
      return repeats ? this.#handles.has(id) : this.#handles.delete(id);
    };
    const fire = (): void => {
      if (outstanding) return;
      outstanding = true;
      due({ id, repeats, take });
    };
    this.#handles.set(id, (repeats ? setInterval : setTimeout)(fire, Math.min(Math.max(delay || 0, 0), MAX_DELAY)));
    return id;
  }

  clear(id: number): void {
    clearTimeout(this.#handles.get(id));
    this.#handles.delete(id);
  }

  close(): void {
    this.#closed = true;
    for (const id of this.#handles.keys()) this.clear(id);
  }
}
