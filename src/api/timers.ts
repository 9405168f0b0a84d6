import { PluginError } from '../contract/errors.js';
import { releaseListener } from '../contract/values/kinds.js';
import { describeValue } from '../contract/values/values.js';
import { type Clock, MAX_DELAY, realTime } from '../platform/time/timers.js';
import { Timetable } from '../platform/time/timetable.js';
import type { Disposables, Undo } from './disposables.js';

const MAX_TIMERS = 10_000;

export interface Tick {
  /** Timers are numbered in the order they were set. */
  readonly id: number;
  readonly repeats: boolean;
  /** Says whether the timer is still set. */
  isWanted(): boolean;
  /** Ends a timeout, or lets an interval tick again. */
  finish(): void;
}

interface Timer {
  readonly id: number;
  /** Orders the timers of all plugins. */
  readonly serial: number;
  readonly delay: number;
  readonly repeats: boolean;
  /** Nothing for a sleep. */
  readonly callback: object | undefined;
  readonly due: (tick: Tick) => void;
}

/** A timer as the clock knows it. `dueAt` is that of its first tick that has not finished. */
interface Armed {
  readonly timer: Timer;
  dueAt: number;
  cancel: Undo | undefined;
}

let lastSerial = 0;

/** One plugin's timers. An interval has at most one tick outstanding, so ticks never pile up. */
export class Timers {
  readonly #clock: Clock & { schedule(callback: () => void, ms: number, serial: number): Undo };
  readonly #armed = new Map<number, Armed>();
  #lastId = 0;
  #isOpen = false;
  /** The timers from an image, until their plugin serves. */
  readonly #held: Armed[] = [];
  #holding: { readonly id: number; readonly dueAt: number } | undefined;

  constructor(disposables: Disposables, clock = realTime) {
    this.#clock = clock;
    disposables.add(() => {
      this.#isOpen = true;
      return () => {
        this.#isOpen = false;
        this.#clearAll();
      };
    });
  }

  get lastId(): number {
    return this.#lastId;
  }

  set(callback: Timer['callback'], ms: unknown, repeats: boolean, due: Timer['due']): number {
    const given = ms ?? 0;
    if (typeof given !== 'number')
      throw new PluginError(
        'BAD_VALUE',
        `a timer's delay is ${describeValue(ms)}. Pass milliseconds, after the function.`,
      );
    if (this.#armed.size >= MAX_TIMERS)
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `it has ${MAX_TIMERS} timers waiting. Clear some, or let one timer do the work of many.`,
      );
    const delay = Math.min(Math.max(given || 0, 1), MAX_DELAY);
    const holding = this.#holding;
    const timer = { id: holding?.id ?? ++this.#lastId, serial: ++lastSerial, delay, repeats, callback, due };
    if (holding) {
      const armed = { timer, dueAt: holding.dueAt, cancel: undefined };
      this.#armed.set(timer.id, armed);
      this.#held.push(armed);
    } else if (this.#isOpen) this.#arm(timer, this.#clock.now() + delay, delay);
    return timer.id;
  }

  now(): number {
    return this.#clock.now();
  }

  has(id: number): boolean {
    return this.#armed.has(id);
  }

  list(): (Timer & { readonly dueAt: number })[] {
    return Array.from(this.#armed.values(), ({ timer, dueAt }) => ({ ...timer, dueAt }));
  }

  /** For a plugin that goes on from an image: new timers get the ids after `lastId`. */
  continueAfter(lastId: number): void {
    this.#lastId = lastId;
  }

  /** The timer that `set` makes gets this id and due time, and does not run before `release`. */
  hold(id: number, dueAt: number, set: () => void): void {
    this.#holding = { id, dueAt };
    try {
      set();
    } finally {
      this.#holding = undefined;
    }
  }

  /** Starts the timers that are held. They have been held for `ms`, which does not count. */
  release(ms: number): void {
    for (const { timer, dueAt } of this.#held.splice(0)) {
      const armed = this.#armed.get(timer.id);
      // The plugin may have cleared it meanwhile.
      if (!armed) continue;
      if (typeof armed.cancel === 'function') armed.cancel();
      this.#arm(timer, dueAt + ms, Math.min(dueAt + ms - this.now(), MAX_DELAY));
    }
  }

  /** `api.clearTimeout`, which cannot end a sleep. */
  clear(id: number): void {
    const callback = this.#armed.get(id)?.timer.callback;
    if (callback === undefined) return;
    this.cancel(id);
    releaseListener(callback);
  }

  cancel(id: number): void {
    const cancel = this.#armed.get(id)?.cancel;
    // A clock that gives no way to cancel does no harm, since a tick that is not wanted is dropped.
    if (typeof cancel === 'function') cancel();
    this.#armed.delete(id);
  }

  /** For a checkpoint. The timers keep their due times. */
  capture(): { readonly dueTimes: readonly number[]; rewind(): void } {
    const lastId = this.#lastId;
    const timers = Array.from(this.#armed.values(), ({ timer }) => timer);
    const dueTimes = Array.from(this.#armed.values(), ({ dueAt }) => dueAt);
    const rewind = (): void => {
      this.#clearAll();
      this.#lastId = lastId;
      for (const [index, timer] of timers.entries())
        this.#arm(timer, dueTimes[index], dueTimes[index] - this.#clock.now());
    };
    return { dueTimes, rewind };
  }

  #clearAll(): void {
    for (const id of this.#armed.keys()) this.cancel(id);
  }

  #arm(timer: Timer, dueAt: number, ms: number): void {
    const { id, serial, delay, repeats } = timer;
    const armed: Armed = { timer, dueAt, cancel: undefined };
    const isWanted = (): boolean => this.#armed.get(id) === armed;
    let nextAt = dueAt;
    let isOutstanding = false;
    const finish = (): void => {
      armed.dueAt = nextAt;
      isOutstanding = false;
      if (!repeats && isWanted()) this.#armed.delete(id);
    };
    const fire = (): void => {
      // A clock that the host has rewound may bring back a callback that was cancelled.
      if (!isWanted()) return;
      nextAt = this.#clock.now() + delay;
      armed.cancel = repeats ? this.#clock.schedule(fire, delay, serial) : undefined;
      if (isOutstanding) return;
      isOutstanding = true;
      timer.due({ id, repeats, isWanted, finish });
    };
    this.#armed.set(id, armed);
    armed.cancel = this.#clock.schedule(fire, this.#clock instanceof Timetable ? ms : Math.max(ms, 0), serial);
  }
}
