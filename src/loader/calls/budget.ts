// Who is charged for which time. The "Time" section of docs/security.md gives the same rules in words.
import { type Clock, realTime } from '../../platform/timers.js';

/** Shorter runs let the event loop turn often enough for others' replies to get through. */
const LONG_RUN_MS = 10;

/**
 * The time that one thread's deadlines run on: real time, less the time for which a plugin that had to be
 * stopped held the thread. So a runaway never takes its callers or its waiting neighbours with it.
 */
export class ThreadTime {
  readonly real: Clock;
  /** The budgets of the calls that wait, with the plugin of each. */
  readonly waiting = new Map<Budget, object>();
  #forgiven = 0;

  constructor(real: Clock) {
    this.real = real;
  }

  now(): number {
    return this.real.now() - this.#forgiven;
  }

  toReal(time: number): number {
    return time + this.#forgiven;
  }

  forgive(ms: number): void {
    this.#forgiven += Math.max(0, ms);
  }
}

export const threadTime = new ThreadTime(realTime);

/** The time of one call. It runs from when the budget is made. */
export class Budget {
  readonly #time: ThreadTime;
  readonly #limitMs: number;
  readonly #startedAt: number;
  /** When its code last began to run. */
  #resumedAt: number;
  /** All that moves its deadline. */
  #credit = 0;
  /** The part of that which its callers are spared too. */
  #excused = 0;
  #excusedAt = -Infinity;
  /** The part of that which went to other plugins' code. */
  #lent = 0;
  #isLending = false;
  /** How many things it waits for that have a limit of their own. */
  #holds = 0;
  #onLate: (() => void) | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(limitMs: number, time = threadTime) {
    this.#time = time;
    this.#limitMs = limitMs;
    this.#startedAt = this.#resumedAt = time.now();
  }

  get elapsed(): number {
    return this.#time.now() - this.#startedAt;
  }

  get left(): number {
    return this.#limitMs + this.#credit - this.elapsed;
  }

  /** In real time. */
  get deadline(): number {
    return this.#time.toReal(this.#startedAt + this.#limitMs + this.#credit);
  }

  get isSpent(): boolean {
    return !this.#isLending && this.left < 0;
  }

  /** Other plugins' code may take as long again as the call's own limit. */
  get canLend(): boolean {
    return this.#lent <= this.#limitMs;
  }

  /** Runs another plugin's code, whose slowness must not get this one stopped. */
  lend<T>(work: () => T): T {
    const since = this.#time.now();
    this.#isLending = true;
    try {
      return work();
    } finally {
      const ms = Math.max(0, this.#time.now() - since);
      this.#isLending = false;
      this.#lent += ms;
      this.#credit += ms;
    }
  }

  /** Charges it for the time since `start`, so that several calls share one limit. */
  backdate(start: number): void {
    this.#credit -= this.#startedAt - start;
  }

  /** Gives it all of its time again. */
  renew(): void {
    this.#credit += Math.max(0, this.#limitMs - this.left);
  }

  resumed(): void {
    this.#resumedAt = this.#time.now();
  }

  /** Its plugin was stopped in this run, for which nobody else pays. */
  ranAway(): void {
    this.#time.forgive(this.#time.now() - this.#resumedAt);
  }

  /** Its code has let go of the thread. After a long run, those who waited are spared it, unless they wait for a dependency. */
  freedThread(plugin: object): void {
    const held = this.#time.now() - this.#resumedAt;
    if (held < LONG_RUN_MS) return;
    for (const [budget, other] of this.#time.waiting)
      if (other !== plugin && budget.#holds === 0) budget.#credit += held;
  }

  /** A dependency's call ends by its own deadline. If it times out, or its own dependency did, that time is excused. */
  awaitDependency(result: Promise<unknown>, dependency: Budget, timedOut: () => boolean): void {
    this.#hold(result, () => (timedOut() ? dependency.elapsed : dependency.#excused));
  }

  /** A dependency's reload is not its caller's doing. */
  awaitReload(result: Promise<unknown>): void {
    const since = this.#time.now();
    this.#hold(result, () => this.#time.now() - since);
  }

  /** The call waits. `onLate` runs when its time is up, and again if it gave more. */
  beginWait(plugin: object, onLate: (() => void) | undefined): void {
    this.#time.waiting.set(this, plugin);
    this.#onLate = onLate;
    this.#watch();
  }

  endWait(): void {
    this.#time.waiting.delete(this);
    this.#cancelTimer?.();
    this.#onLate = this.#cancelTimer = undefined;
  }

  #hold(result: Promise<unknown>, excuse: () => number): void {
    this.#holds++;
    const ended = (): void => {
      const now = this.#time.now();
      // Waits that overlap are excused once.
      const ms = Math.max(0, Math.min(excuse(), now - this.#excusedAt));
      if (ms > 0) this.#excusedAt = now;
      this.#holds--;
      this.#excused += ms;
      this.#credit += ms;
      this.#watch();
    };
    result.then(ended, ended);
  }

  #watch(): void {
    if (!this.#onLate || this.#cancelTimer) return;
    this.#cancelTimer = this.#time.real.schedule(() => {
      this.#cancelTimer = undefined;
      if (this.left <= 0 && this.#holds === 0) this.#onLate?.();
      if (this.left > 0 || this.#holds === 0) this.#watch();
    }, this.left);
  }

  /** Whether it waits for something that has a limit of its own. */
  get isHeld(): boolean {
    return this.#holds > 0;
  }
}
