import { abortedError, PluginError, timeoutError } from '../contract/errors.js';
import type { Call, Outcome } from '../contract/manager.js';
import type { Signature } from '../contract/types.js';
import { type Chain, renew } from './chain.js';
import { forgiveSince, now, startTimer, toWallClock } from './clock.js';
import { explain } from './explain.js';
import type { Runtime } from './runtime.js';

/** How many calls may be inside one another, across the host and all plugins. */
const MAX_NESTING = 128;
/** Shorter runs let the event loop turn often enough for others' replies to get through. */
const LONG_RUN_MS = 10;
const NOT_STARTED = Number.NEGATIVE_INFINITY;

/** The innermost call whose code is running on this thread. */
let current: ActiveCall | undefined;
let nesting = 0;
const allWaiting = new Set<ActiveCall>();

export function currentCall(): ActiveCall | undefined {
  return current;
}

/** What a call has only while it waits. */
interface Waiting {
  readonly reject: (error: PluginError) => void;
  readonly release: () => void;
  timer: NodeJS.Timeout | undefined;
  readonly expire: (() => void) | undefined;
}

/** One run of plugin code, from its start to its result. */
export class ActiveCall implements Call {
  readonly runtime: Runtime;
  readonly name: string;
  readonly signature: Signature;
  readonly canWait: boolean;
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  /** The events that led to this call. */
  chain: Chain | undefined;
  /** The clock is first read when something needs it, which the shortest calls never do. */
  startedAt = NOT_STARTED;
  /** Time spent waiting for dependencies that then timed out. It is not charged, here or to callers. */
  excused = 0;
  /** Time spent in other plugins' listeners. It is not charged here. */
  lent = 0;
  isLending = false;
  /** While it runs: the call that it runs inside. */
  parent: ActiveCall | undefined;
  /** While it runs: the nearest such call into the same plugin. */
  #outer: ActiveCall | undefined;
  #resumedAt = NOT_STARTED;
  /** Time for which others held its thread while it waited. */
  #crowdedOut = 0;
  #excusedAt = NOT_STARTED;
  #dependencyWaits = 0;
  #waiting: Waiting | undefined;
  #cancelWaits: Set<(error: PluginError) => void> | undefined;

  constructor(
    runtime: Runtime,
    name: string,
    signature: Signature,
    canWait: boolean,
    timeoutMs: number,
    signal?: AbortSignal,
  ) {
    this.runtime = runtime;
    this.name = name;
    this.signature = signature;
    this.canWait = canWait;
    this.timeoutMs = timeoutMs;
    this.signal = signal;
    this.chain = current?.chain;
  }

  get deadline(): number {
    return toWallClock(this.#due());
  }

  get isWaiting(): boolean {
    return this.#waiting !== undefined;
  }

  get clockStarted(): boolean {
    return this.startedAt !== NOT_STARTED;
  }

  checkTime(): void {
    const time = now();
    if (this.startedAt === NOT_STARTED) this.startedAt = time;
    for (let call: ActiveCall | undefined = this; call; call = call.#outer) {
      if (time > call.#due() && !call.isLending) throw call.timeout();
    }
  }

  timeout(): PluginError {
    return timeoutError(this.runtime.bundle, this.name, this.timeoutMs, this.runtime.stopsOnTime);
  }

  /** Gives a call that has been waiting its turn all of its time again. */
  restart(): void {
    this.#crowdedOut += Math.max(0, now() + this.timeoutMs - this.#due());
  }

  aborted(): PluginError {
    return abortedError(this.runtime.bundle, this.name, this.signal);
  }

  /** Runs plugin code as part of this call. Whatever it throws comes out as a `PluginError`. */
  run(code: (this: Call, ...args: unknown[]) => unknown, args: readonly unknown[]): unknown {
    const { runtime } = this;
    if (nesting >= MAX_NESTING) throw this.#tooDeep();
    this.parent = current;
    this.#outer = runtime.running;
    current = runtime.running = this;
    nesting++;
    try {
      return code.apply(this, args as unknown[]);
    } catch (thrown) {
      const error = explain(thrown, this);
      if (error === runtime.fault && this.clockStarted) forgiveSince(Math.max(this.startedAt, this.#resumedAt));
      throw error;
    } finally {
      if (--nesting === 0 && allWaiting.size > 0 && this.clockStarted) this.#spareNeighbours();
      current = this.parent;
      runtime.running = this.#outer;
      this.parent = this.#outer = undefined;
    }
  }

  /** Runs more plugin code for this call after a wait; in a call of its own if this one has ended. */
  resume(code: (this: Call) => unknown): void {
    const { runtime } = this;
    if (runtime.closed) return;
    const { gate, runtime: serving } = runtime.entry;
    if (gate?.hasState && runtime === serving && !this.#waiting) {
      // By the next turn it is closed, unless the reload failed or its onUnload waits.
      gate.defer(() => setImmediate(() => this.resume(code)));
      return;
    }
    const call = this.#waiting
      ? this
      : new ActiveCall(
          runtime,
          `what ${this.name.replace(/^what | left running$/g, '')} left running`,
          {},
          true,
          runtime.limits.timeoutMs,
        );
    call.chain = renew(this.chain);
    call.#resumedAt = now();
    try {
      runtime.logRejection(call.run(code, []), call);
    } catch (error) {
      runtime.logFailure(error as PluginError);
    }
  }

  wait(promise: PromiseLike<unknown>, resume: (outcome: Outcome, call: Call) => void): void {
    let settled = false;
    const settle = (outcome: Outcome): void => {
      if (settled) return;
      settled = true;
      this.#cancelWaits?.delete(cancel);
      this.runtime.pacer.run(() =>
        this.resume(function (this: Call) {
          if ((this as ActiveCall).runtime.stopsOnTime) this.checkTime();
          resume(outcome, this);
        }),
      );
    };
    const cancel = (error: unknown): void => settle({ ok: false, error });
    this.#cancelWaits ??= new Set();
    this.#cancelWaits.add(cancel);
    promise.then((value) => settle({ ok: true, value }), cancel);
  }

  /** Follows the promise that the plugin gave, until it settles, the signal fires, or `expire` is due. */
  follow(promise: PromiseLike<unknown>, expire: (() => void) | undefined): Promise<unknown> {
    const { runtime, signal } = this;
    this.#due();
    return new Promise((resolve, reject) => {
      const onAbort = (): void => this.abandon(this.aborted());
      const release = (): void => signal?.removeEventListener('abort', onAbort);
      this.#waiting = { reject, release, timer: undefined, expire };
      runtime.waiting.add(this);
      allWaiting.add(this);
      promise.then(
        (value) => this.#end() && resolve(value),
        // Explained first, so that a fault stops the plugin while this call still counts as under way.
        (thrown) => this.#waiting && this.reject(explain(thrown, this)),
      );
      if (runtime.closed) this.reject(runtime.closed);
      else if (signal?.aborted) queueMicrotask(onAbort);
      else signal?.addEventListener('abort', onAbort);
      this.#watchDeadline(false);
    });
  }

  reject(error: PluginError): void {
    this.#end()?.reject(error);
  }

  /** Ends the wait for the caller, and drops the replies that the plugin still expects. */
  abandon(error: PluginError): void {
    if (!this.#waiting) return;
    this.reject(error);
    const told = error.code === 'ABORTED' ? error : this.aborted();
    // Deferred, because a signal can fire while the plugin's code is running.
    for (const cancel of this.#cancelWaits ?? []) queueMicrotask(() => cancel(told));
  }

  /** Holds this call's timer until a dependency's call, which has a limit of its own, has ended. */
  waitForDependency(dependency: ActiveCall, result: Promise<unknown>): void {
    this.#holdTimer(result, () =>
      dependency.runtime.fault?.code === 'TIMEOUT' ? now() - dependency.startedAt : dependency.excused,
    );
  }

  /** A dependency's reload is not its caller's doing. */
  waitForReload(result: Promise<unknown>): void {
    const since = now();
    this.#holdTimer(result, () => now() - since);
  }

  #holdTimer(result: Promise<unknown>, excuse: () => number): void {
    this.#dependencyWaits++;
    const ended = (): void => {
      this.#dependencyWaits--;
      // Waits that overlap are excused once.
      const ms = Math.min(excuse(), now() - this.#excusedAt);
      if (ms > 0) [this.excused, this.#excusedAt] = [this.excused + ms, now()];
      if (this.#waiting?.timer === undefined) this.#watchDeadline(false);
    };
    result.then(ended, ended);
  }

  /** A plugin that is waiting is not charged for a long run of another, unless it may be waiting for just that. */
  #spareNeighbours(): void {
    if (this.runtime.thread) return;
    const held = now() - Math.max(this.startedAt, this.#resumedAt);
    if (held < LONG_RUN_MS) return;
    for (const call of allWaiting)
      if (call.runtime !== this.runtime && call.#dependencyWaits === 0) call.#crowdedOut += held;
  }

  #watchDeadline(fired: boolean): void {
    const waiting = this.#waiting;
    if (!waiting?.expire) return;
    waiting.timer = undefined;
    const left = this.#due() - now();
    if (left > 0 || !fired) waiting.timer = startTimer(() => this.#watchDeadline(true), left);
    else if (this.#dependencyWaits > 0) return;
    else if (this.runtime.reprieve?.(this)) this.#watchDeadline(false);
    else if (this.#waiting && this.#dependencyWaits === 0) waiting.expire();
  }

  #end(): Waiting | undefined {
    const waiting = this.#waiting;
    if (!waiting) return undefined;
    this.#waiting = undefined;
    clearTimeout(waiting.timer);
    waiting.release();
    allWaiting.delete(this);
    this.runtime.ended(this);
    return waiting;
  }

  #due(): number {
    if (this.startedAt === NOT_STARTED) this.startedAt = now();
    return this.startedAt + this.timeoutMs + this.excused + this.lent + this.#crowdedOut;
  }

  #tooDeep(): PluginError {
    return new PluginError(
      'LIMIT_EXCEEDED',
      `the call to ${this.name} is inside ${MAX_NESTING} others. Look for functions that call each other without end.`,
      { bundle: this.runtime.bundle },
    );
  }
}
