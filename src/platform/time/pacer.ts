import { onNextTurn } from './event-loop.js';

const SLICE_MS = 5;

/** Runs tasks in order, and lets the event loop turn whenever they have held it for a slice. */
export class Pacer {
  #queue: (() => void)[] = [];
  #next = 0;
  /** When the slice that began in this turn of the event loop ends. */
  #sliceEnd: number | undefined;

  /** `task` must not throw. */
  run(task: () => void): void {
    if (this.#next === this.#queue.length && this.#hasTime()) task();
    else this.#queue.push(task);
  }

  #hasTime(): boolean {
    if (this.#sliceEnd !== undefined) return performance.now() < this.#sliceEnd;
    this.#sliceEnd = performance.now() + SLICE_MS;
    onNextTurn(() => this.#turn());
    return true;
  }

  #turn(): void {
    this.#sliceEnd = undefined;
    while (this.#next < this.#queue.length && this.#hasTime()) this.#queue[this.#next++]();
    if (this.#next * 2 < this.#queue.length) return;
    this.#queue = this.#queue.slice(this.#next);
    this.#next = 0;
  }
}
