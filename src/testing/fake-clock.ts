import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { PluginError } from '../index.js';

interface Timer {
  readonly due: number;
  readonly callback: () => void;
}

/** Time that passes only when it is told to. */
export class FakeClock {
  #now: number;
  /** Latest first. Those due at once run in the order they were set. */
  readonly #timers: Timer[] = [];

  constructor(now: number) {
    this.#now = now;
  }

  now(): number {
    return this.#now;
  }

  schedule(callback: () => void, ms: number): () => void {
    const timers = this.#timers;
    const timer = { due: this.#now + ms, callback };
    timers.splice(timers.findLastIndex(({ due }) => due > timer.due) + 1, 0, timer);
    return () => {
      const index = timers.lastIndexOf(timer);
      if (index !== -1) timers.splice(index, 1);
    };
  }

  /** Runs each timer that falls due, and lets what it started run on before the next. */
  async advance(ms: number): Promise<void> {
    if (!(ms >= 0 && Number.isFinite(ms)))
      throw new PluginError('BAD_VALUE', `Time cannot advance by ${String(ms)}. Pass milliseconds, from 0 up.`);
    const end = this.#now + ms;
    for (;;) {
      await nextTurn();
      if ((this.#timers.at(-1)?.due ?? Infinity) > end) break;
      this.#runNext();
    }
    this.#now = Math.max(this.#now, end);
  }

  /** Runs timers for as long as `work` waits, since it may be waiting for one. */
  async advanceDuring(work: Promise<unknown>): Promise<void> {
    let hasEnded = false;
    const ending = work.finally(() => {
      hasEnded = true;
    });
    while (!hasEnded) {
      await Promise.race([ending, sleep(1)]);
      if (!hasEnded) this.#runNext();
    }
    await ending;
  }

  #runNext(): void {
    const timer = this.#timers.pop();
    this.#now = Math.max(this.#now, timer?.due ?? -Infinity);
    timer?.callback();
  }
}
