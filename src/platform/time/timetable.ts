import type { Clock } from './timers.js';

interface Slot {
  readonly dueAt: number;
  readonly serial: number;
  readonly callback: () => void;
  cancel?: () => void;
}

/** Runs a clock's callbacks in order of due time and then of `serial`, in whatever order that clock itself calls them. */
export class Timetable implements Clock {
  readonly #clock: Clock;
  /** The latest first. */
  readonly #slots: Slot[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  now(): number {
    return this.#clock.now();
  }

  /** `ms` may be below 0, for a timer that a rewind finds overdue. */
  schedule(callback: () => void, ms: number, serial = 0): () => void {
    const slot: Slot = { dueAt: this.now() + ms, serial, callback };
    this.#slots.splice(this.#placeOf(slot), 0, slot);
    slot.cancel = this.#clock.schedule(() => this.#runUpTo(slot), Math.max(ms, 0));
    return () => this.#remove(slot);
  }

  #runUpTo(fired: Slot): void {
    fired.cancel = undefined;
    if (this.#slots[this.#placeOf(fired)] !== fired) return;
    const until = Math.max(this.now(), fired.dueAt);
    // Those that are set meanwhile wait for the clock's next callback.
    const due = this.#slots.slice(this.#placeOf({ dueAt: until, serial: Infinity })).reverse();
    for (const slot of due) {
      if (this.#slots[this.#placeOf(slot)] !== slot) continue;
      this.#remove(slot);
      slot.callback();
    }
  }

  #remove(slot: Slot): void {
    const place = this.#placeOf(slot);
    if (this.#slots[place] !== slot) return;
    this.#slots.splice(place, 1);
    if (typeof slot.cancel === 'function') slot.cancel();
  }

  /** The count of the slots that are later. */
  #placeOf({ dueAt, serial }: Pick<Slot, 'dueAt' | 'serial'>): number {
    let low = 0;
    let high = this.#slots.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      const other = this.#slots[middle];
      if (other.dueAt > dueAt || (other.dueAt === dueAt && other.serial > serial)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
