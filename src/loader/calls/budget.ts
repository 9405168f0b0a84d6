// Who is charged for which time. The "Time" section of docs/reference/security.md gives the same rules in words.
import { type Clock, realTime } from '../../platform/time/timers.js';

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
  #ranAwayFor = 0;
  /** All that moves its deadline. */
  #credit = 0;
  /** The part of that which its callers are spared too. */
  #excused = 0;
  #excusedAt = -Infinity;
  /** The part of that which went to other plugins' code. */
  #lent = 0;
  #isLending = false;
  /** How long it has waited for each other plugin's callbacks. */
  #awaitedFor: Map<object, number> | undefined;
  #awaitedUntil = -Infinity;
  /** The time that it has spent in untimed waits, and when the present one began. */
  #rested = 0;
  #restingSince: number | undefined;
  /** With `limits.waitMs`: how long the call may wait. Its waits then do not count toward its limit. */
  #waitLimitMs: number | undefined;
  /** The part of `elapsed` in which its code was not running, and what `elapsed` was when the present pause began. */
  #paused = 0;
  #pausedAt: number | undefined;
  /** The part of that from before it last got all of its time again. */
  #pausedBefore = 0;
  /** How many things it waits for that have a limit of their own. */
  #limitedWaits = 0;
  #onLate: (() => void) | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(limitMs: number, time = threadTime) {
    this.#time = time;
    this.#limitMs = limitMs;
    this.#startedAt = this.#resumedAt = time.now();
  }

  get elapsed(): number {
    return this.#elapsedAt(this.#time.now());
  }

  get left(): number {
    return this.#limitMs + this.#credit - (this.#waitLimitMs === undefined ? this.elapsed : this.ranFor);
  }

  /** `elapsed` without the waits. */
  get ranFor(): number {
    return (this.#pausedAt ?? this.elapsed) - this.#paused;
  }

  /** How much longer the call may wait. */
  get waitLeft(): number {
    if (this.#waitLimitMs === undefined) return this.left;
    return this.#waitLimitMs + this.#pausedBefore - this.#waited;
  }

  get hasWaitedTooLong(): boolean {
    return this.#isOnWaitLimit && this.waitLeft <= 0;
  }

  get #waited(): number {
    return this.#paused + (this.#pausedAt === undefined ? 0 : this.elapsed - this.#pausedAt);
  }

  get #isOnWaitLimit(): boolean {
    return this.#waitLimitMs !== undefined && this.#pausedAt !== undefined;
  }

  /** In real time. */
  get deadline(): number {
    const spared = this.#waitLimitMs === undefined ? 0 : this.#waited;
    return this.#time.toReal(this.#startedAt + this.#rested + spared + this.#limitMs + this.#credit);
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
    if (this.#isLending) return work();
    const since = this.#time.now();
    this.#isLending = true;
    try {
      return work();
    } finally {
      this.#isLending = false;
      this.#addLent(Math.max(0, this.#time.now() - since));
    }
  }

  /** Charges it for the time since `start`, so that several calls share one limit. */
  backdate(start: number): void {
    this.#credit -= this.#startedAt - start;
  }

  /** Gives it all of its time again. */
  renew(): void {
    this.#credit += Math.max(0, this.#limitMs - this.left || 0);
    this.#lent = 0;
    this.#pausedBefore = this.#waited;
  }

  limitWaits(ms: number): void {
    this.#waitLimitMs = ms;
  }

  /** Its code has stopped running, and waits. */
  pause(): void {
    if (this.#pausedAt !== undefined) return;
    this.#pausedAt = this.elapsed;
    if (this.#waitLimitMs !== undefined) this.#watchAfresh();
  }

  unpause(now = this.#time.now()): void {
    if (this.#pausedAt === undefined) return;
    this.#paused += this.#elapsedAt(now) - this.#pausedAt;
    this.#pausedAt = undefined;
    if (this.#waitLimitMs !== undefined) this.#watchAfresh();
  }

  /** All that the call waits for is untimed, so its time stands still until `wake`. */
  rest(): void {
    this.#restingSince = this.#time.now();
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  wake(): void {
    this.#rested += this.#time.now() - (this.#restingSince ?? this.#time.now());
    this.#restingSince = undefined;
    this.#watch();
  }

  resumed(): void {
    this.#resumedAt = this.#time.now();
    this.unpause(this.#resumedAt);
  }

  /** Its plugin was stopped in this run, for which nobody else pays. */
  ranAway(): void {
    const ms = this.#time.now() - this.#resumedAt;
    this.#time.forgive(ms);
    this.#ranAwayFor += ms;
  }

  /** The time of that run, which `elapsed` leaves out. */
  get ranAwayFor(): number {
    return this.#ranAwayFor;
  }

  /** Its code has let go of the thread. After a long run, those who waited are spared it, unless they wait for a dependency. */
  freedThread(plugin: object): void {
    const held = this.#time.now() - this.#resumedAt;
    if (held < LONG_RUN_MS) return;
    for (const [budget, other] of this.#time.waiting)
      if (other !== plugin && budget.#limitedWaits === 0 && budget.#restingSince === undefined) budget.#spare(held);
  }

  /**
   * A dependency's call ends by its own deadline. If it times out, or its own dependency did, that time is excused.
   * So is the time for which it awaited callbacks, but for those of the `plugin` that is calling.
   */
  awaitDependency(result: Promise<unknown>, dependency: Budget, timedOut: () => boolean, plugin?: object): void {
    this.#awaitLimited(result, () => {
      for (const [owner, ms] of dependency.#awaitedFor ?? [])
        if (owner !== plugin && this.canLend) this.#awaited(owner, ms);
      return timedOut() ? dependency.elapsed : dependency.#excused;
    });
  }

  /** Another plugin's callback ends by its own deadline, and is lent the time that it takes. */
  awaitCallback(result: Promise<unknown>, owner: object): void {
    const since = this.#time.now();
    this.#awaitLimited(result, () => {
      // Waits that overlap count once.
      this.#awaited(owner, this.#time.now() - Math.max(since, this.#awaitedUntil));
      this.#awaitedUntil = this.#time.now();
      return 0;
    });
  }

  /** A dependency's reload is not its caller's doing. */
  awaitReload(result: Promise<unknown>): void {
    const since = this.#time.now();
    this.#awaitLimited(result, () => this.#time.now() - since);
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

  #awaited(owner: object, ms: number): void {
    this.#awaitedFor ??= new Map();
    this.#awaitedFor.set(owner, (this.#awaitedFor.get(owner) ?? 0) + ms);
    // With a limit on waits, the time of a wait was never charged.
    if (this.#waitLimitMs === undefined) this.#addLent(ms);
  }

  /** Gives back time in which it could not go on. */
  #spare(ms: number): void {
    if (this.#isOnWaitLimit) this.#pausedBefore += ms;
    else this.#credit += ms;
  }

  #addLent(ms: number): void {
    this.#lent += ms;
    this.#credit += ms;
  }

  #awaitLimited(result: Promise<unknown>, excuse: () => number): void {
    this.#limitedWaits++;
    const ended = (): void => {
      const now = this.#time.now();
      // Waits that overlap are excused once.
      const ms = Math.max(0, Math.min(excuse(), now - this.#excusedAt));
      if (ms > 0) this.#excusedAt = now;
      this.#limitedWaits--;
      this.#excused += ms;
      if (this.#waitLimitMs === undefined) this.#credit += ms;
      this.#watch();
    };
    result.then(ended, ended);
  }

  #elapsedAt(now: number): number {
    return (this.#restingSince ?? now) - this.#startedAt - this.#rested;
  }

  #watchAfresh(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#watch();
  }

  #watch(): void {
    if (!this.#onLate || this.#cancelTimer || this.#restingSince !== undefined) return;
    this.#cancelTimer = this.#time.real.schedule(() => {
      this.#cancelTimer = undefined;
      if (this.#untilLate <= 0 && this.#canBeLate) this.#onLate?.();
      if (this.#untilLate > 0 || this.#canBeLate) this.#watch();
    }, this.#untilLate);
  }

  get #untilLate(): number {
    return this.#isOnWaitLimit ? this.waitLeft : this.left;
  }

  get #canBeLate(): boolean {
    return this.#isOnWaitLimit || this.#limitedWaits === 0;
  }

  /** Whether it waits for something that has a limit of its own. */
  get waitsForLimited(): boolean {
    return this.#limitedWaits > 0;
  }
}
