import type { Bundle } from '../../contract/bundle.js';
import { abortedError, PluginError, timeoutError } from '../../contract/errors.js';
import type { Call, Limits, Outcome } from '../../contract/manager.js';
import type { Signature } from '../../contract/values/types.js';
import { isPromise } from '../../contract/values/values.js';
import { factsOf, type Progress } from '../../contract/waits.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import type { Pacer } from '../../platform/time/pacer.js';
import { type Clock, watchForTurn } from '../../platform/time/timers.js';
import { Budget, threadTime } from './budget.js';
import { type EventChain, renew } from './event-chain.js';
import type { LiveLoans } from './live-loans.js';
import type { ReloadGate } from './reload-gate.js';
import type { Wait, WaitingCalls } from './waiting-calls.js';

/** How many calls may be inside one another, across the host and all plugins. */
const MAX_NESTING = 128;

/** What a call needs of the runtime that it runs in. */
export interface Runner {
  readonly bundle: Bundle;
  readonly limits: Limits;
  readonly stopsOnTime: boolean;
  readonly isOnThread: boolean;
  readonly isNative: boolean;
  readonly closed: PluginError | undefined;
  readonly fault: PluginError | undefined;
  readonly retired: object | undefined;
  readonly gate: ReloadGate | undefined;
  readonly clock: Clock | undefined;
  readonly pacer: Pacer;
  readonly bindings: object;
  readonly waiting: WaitingCalls<ActiveCall>;
  explain(thrown: unknown, name: string): PluginError;
  logFailure(error: unknown): void;
}

/** The innermost call whose code is running on this thread. */
let current: ActiveCall | undefined;
let nesting = 0;
let postponed: (() => void)[] | undefined;

/** Runs `work` now, or else as the outermost call ends. `work` must not throw. */
export function whenNoCodeRuns(work: () => void): void {
  postponed ??= [];
  postponed.push(work);
  runPostponed();
  // The outermost call may be a worker's question to the host, which does not run these.
  if (postponed) queueMicrotask(runPostponed);
}

/** Call this after `run`, once the call has its result or is counted among those that wait. */
export function runPostponed(): void {
  if (postponed === undefined || nesting > 0) return;
  const all = postponed;
  postponed = undefined;
  for (const work of all) work();
}

/** The innermost call whose code is running, of any plugin or of one. */
export function runningCall(runner?: Runner): ActiveCall | undefined {
  let call = current;
  while (runner && call && call.runner !== runner) call = call.parent;
  return call;
}

/** The calls whose code was on the stack when an operation was asked for. It must not wait for them. */
export type Callers = ReadonlySet<ActiveCall>;

export function callsOnStack(): Callers {
  const calls = new Set<ActiveCall>();
  for (let call = current; call; call = call.parent) calls.add(call);
  return calls;
}

/** Runs a listener or a callback of `owner`, without charging any other plugin whose call is on the stack. */
export function lendTo<T>(owner: Runner, work: () => T, from = current): T {
  let call = from;
  while (call?.runner === owner) call = call.parent;
  if (!call) return work();
  const { parent } = call;
  return call.budget.lend(parent ? () => lendTo(owner, work, parent) : work);
}

/** Throws if a call on the stack, other than one of `owner`, has used up its allowance for that. */
export function checkCanLend(owner?: Runner): void {
  for (let call = current; call; call = call.parent) {
    if (call.runner === owner || !call.runner.stopsOnTime || call.budget.canLend) continue;
    const message = `other plugins' listeners and callbacks have taken more than ${call.timeoutMs} ms in one call. Use fewer, or spread them over several calls.`;
    throw new PluginError('LIMIT_EXCEEDED', message);
  }
}

/** One run of plugin code, from its start to its result. */
export class ActiveCall implements Call {
  // With `declare`, the constructor writes each of these once and not twice. A short call feels that.
  declare readonly runner: Runner;
  declare readonly name: string;
  declare readonly canWait: boolean;
  declare readonly timeoutMs: number;
  declare readonly signal: AbortSignal | undefined;
  /** The events that led to this call. */
  declare chain: EventChain | undefined;
  /** Set if it runs on a worker. */
  declare progress: Progress | undefined;
  /** For code that has outlived its call: the name of that call. */
  declare leftBy: string | undefined;
  /** Set once it has borrowed live data. */
  declare liveLoans: LiveLoans | undefined;
  fuelUsed = 0;
  #signature: Signature;
  /** Whether someone needs its answer, so that it is charged for every wait. */
  #isTimed = false;
  #isCancelled = false;
  #untimedWaits = 0;
  #budget: Budget | undefined;
  #parent: ActiveCall | undefined;
  /** Set while it waits. */
  #caller: { reject(error: PluginError): void; onAbort(): void } | undefined;
  #cancelWaits: Set<(error: PluginError) => void> | undefined;

  constructor(
    runner: Runner,
    name: string,
    signature: Signature = {},
    canWait = true,
    timeoutMs = runner.limits.timeoutMs,
    signal?: AbortSignal,
  ) {
    this.runner = runner;
    this.name = name;
    this.#signature = signature;
    this.canWait = canWait;
    this.timeoutMs = timeoutMs;
    this.signal = signal;
    this.chain = current?.chain;
  }

  get signature(): Signature {
    return this.#signature;
  }

  get bindings(): object {
    return this.runner.bindings;
  }

  get isCancelled(): boolean {
    return this.#isCancelled;
  }

  /** Its time runs from when this is first asked for, which the shortest calls never do. */
  get budget(): Budget {
    this.#budget ??= new Budget(this.timeoutMs);
    return this.#budget;
  }

  /** Nothing if its time has not begun to run. */
  get elapsed(): number | undefined {
    return this.#budget?.elapsed;
  }

  get deadline(): number {
    return this.budget.deadline;
  }

  get isWaiting(): boolean {
    return this.#caller !== undefined;
  }

  /** While it runs: the call that it runs inside. */
  get parent(): ActiveCall | undefined {
    return this.#parent;
  }

  /** Says how its values cross, before it runs. */
  cross(signature: Signature): void {
    this.#signature = signature;
  }

  /** Someone needs its answer. */
  answerTo(signature = this.#signature): void {
    this.#signature = signature;
    this.#isTimed = true;
  }

  checkTime(): void {
    for (let call: ActiveCall | undefined = this; call; call = call.#parent)
      if (call.runner === this.runner && call.budget.isSpent) throw call.timeout();
  }

  excuse(ms: number): void {
    threadTime.forgive(ms);
  }

  timeout(): PluginError {
    return timeoutError(
      this.runner.bundle,
      this.name,
      this.timeoutMs,
      this.runner.stopsOnTime,
      this.#isTimed && this.#untimedWaits > 0,
    );
  }

  aborted(): PluginError {
    return abortedError(this.runner.bundle, this.name, this.signal);
  }

  /** Runs plugin code as part of this call. Whatever it throws comes out as a `PluginError`. */
  run(code: (this: Call, ...args: unknown[]) => unknown, args: readonly unknown[]): unknown {
    const { runner } = this;
    if (nesting >= MAX_NESTING) throw tooDeep(this);
    this.#parent = current;
    current = this;
    nesting++;
    try {
      return code.apply(this, args as unknown[]);
    } catch (thrown) {
      const error = runner.explain(thrown, this.name);
      if (error === runner.fault) this.#budget?.ranAway();
      throw error;
    } finally {
      if (--nesting === 0 && threadTime.waiting.size > 0 && !runner.isOnThread) this.#budget?.freedThread(runner);
      current = this.#parent;
      this.#parent = undefined;
    }
  }

  /** Runs more plugin code for this call after a wait; in a call of its own if this one has ended. */
  resume(code: (this: Call) => unknown, isFresh = false): void {
    const { runner } = this;
    const phase = runner.gate?.phase ?? 'draining';
    if (runner.closed) return;
    if (this.isWaiting ? phase !== 'draining' && runner.waiting.resting.has(this) : phase === 'saved') {
      // By the next turn it is closed, unless the reload failed or its onUnload waits.
      runner.gate?.defer(() => onNextTurn(() => this.resume(code, isFresh)));
      return;
    }
    this.wake();
    if (isFresh) this.budget.renew();
    const call = this.isWaiting ? this : this.#continuation();
    call.chain = renew(this.chain);
    call.budget.resumed();
    try {
      call.logRejection(call.run(code, []));
      if (!runner.isOnThread) this.rest();
    } catch (error) {
      runner.logFailure(error);
    }
    runPostponed();
  }

  wait(promise: PromiseLike<unknown>, resume: Wait['resume'], isRewound = false): void {
    const { runner } = this;
    const { sleep, isUntimed } = factsOf(promise);
    const all = runner.waiting.waits;
    const hasTimeMoved = isUntimed ? watchTime(runner.clock) : undefined;
    const wait: Wait = { name: this.leftBy ?? this.name, promise, resume };
    this.#cancelWaits ??= new Set();
    const waits = this.#cancelWaits;
    const settle = (outcome: Outcome): void => {
      if (!waits.delete(cancel)) return;
      if (hasTimeMoved) this.#untimedWaits--;
      const isFresh = (!this.#isTimed || !this.isWaiting) && waits.size === this.#untimedWaits && hasTimeMoved?.();
      const isScript = hasTimeMoved !== undefined && outcome.ok && !this.isWaiting;
      function code(this: Call): void {
        // A rewind may have dropped it.
        if (!all.delete(wait)) return;
        if (runner.stopsOnTime) this.checkTime();
        // A script that nobody waits for ends with the code that it belongs to.
        if (!isScript || !runner.retired) resume(outcome, this);
      }
      // A sleep's timer has waited for its turn already.
      if (sleep && outcome.ok) this.resume(code, isFresh);
      else runner.pacer.run(() => this.resume(code, isFresh));
    };
    const cancel = (error: unknown): void => {
      // Native code cannot be cancelled, so its sleep goes on.
      if (all.has(wait) && !(runner.isNative && !runner.retired)) sleep?.cancel();
      settle({ ok: false, error });
    };
    waits.add(cancel);
    all.add(wait);
    if (hasTimeMoved) this.#untimedWaits++;
    if (sleep) sleep.onWake = () => settle({ ok: true, value: undefined, isRewound });
    else promise.then((value) => settle({ ok: true, value }), cancel);
  }

  /** As `wait`, for code that awaits the promise itself. Such code cannot be cancelled, and runs on unless it is unloaded. */
  waitAside<T>(promise: Promise<T>, onCancel?: () => void): Promise<T> {
    return new Promise((resolve) => {
      this.wait(promise, () => {
        if (this.#isCancelled) onCancel?.();
        if (!this.#isCancelled || !this.runner.retired) resolve(promise);
      });
      if (!this.runner.isOnThread) queueMicrotask(() => this.rest());
    });
  }

  /** Its code has stopped running. If all that it waits for is untimed, its time stands still. */
  rest(): void {
    const { waiting, retired } = this.runner;
    if (this.#untimedWaits === 0 || this.#untimedWaits !== this.#cancelWaits?.size) return;
    if (this.#isTimed || !this.isWaiting || waiting.resting.has(this)) return;
    waiting.rest(this);
    this.budget.rest();
    if (retired) this.endScript();
  }

  wake(): void {
    if (!this.runner.waiting.resting.has(this)) return;
    this.runner.waiting.add(this);
    this.budget.wake();
  }

  /** Its code is going, and does not wait for it. */
  endScript(): void {
    const message = `${this.name} was ended in an untimed wait, since its code was unloaded or replaced. Start it again from onLoad, with a timer.`;
    this.abandon(new PluginError('ABORTED', message, { bundle: this.runner.bundle }));
  }

  /** Follows the promise that the plugin gave, until it settles, the signal fires, or `onLate` ends the call. */
  follow(promise: PromiseLike<unknown>, onLate: (() => void) | undefined): Promise<unknown> {
    const { runner, signal } = this;
    return new Promise((resolve, reject) => {
      const onAbort = (): void => this.abandon(this.aborted());
      this.#caller = { reject, onAbort };
      runner.waiting.add(this);
      this.budget.beginWait(runner, onLate);
      promise.then(
        (value) => this.#end() && resolve(value),
        // Explained first, so that a fault stops the plugin while this call still counts as under way.
        (thrown) => this.isWaiting && this.reject(runner.explain(thrown, this.name)),
      );
      if (runner.closed) this.reject(runner.closed);
      else if (signal?.aborted) queueMicrotask(onAbort);
      else signal?.addEventListener('abort', onAbort);
      if (!runner.isOnThread) this.rest();
    });
  }

  /** For a promise of the plugin's that no caller takes. */
  logRejection(result: unknown): void {
    const { runner, name } = this;
    if (isPromise(result))
      result.then(undefined, (thrown) => runner.closed || runner.logFailure(runner.explain(thrown, name)));
  }

  reject(error: PluginError): void {
    this.#end()?.reject(error);
  }

  /** Ends the wait for the caller, and drops the replies that the plugin still expects. */
  abandon(error: PluginError): void {
    if (!this.isWaiting) return;
    this.#isCancelled = true;
    this.reject(error);
    const told = error.code === 'ABORTED' ? error : this.aborted();
    // Deferred, because a signal can fire while the plugin's code is running.
    for (const cancel of this.#cancelWaits ?? []) queueMicrotask(() => cancel(told));
  }

  /** A call for the code that goes on after this one has ended. */
  #continuation(): ActiveCall {
    const leftBy = this.leftBy ?? this.name;
    const call = new ActiveCall(this.runner, `what ${leftBy} left running`, this.#signature);
    call.leftBy = leftBy;
    return call;
  }

  #end(): { reject(error: PluginError): void } | undefined {
    const caller = this.#caller;
    if (!caller) return undefined;
    this.#caller = undefined;
    this.budget.endWait();
    this.signal?.removeEventListener('abort', caller.onAbort);
    this.runner.waiting.delete(this);
    return caller;
  }
}

function tooDeep({ name, runner: { bundle } }: ActiveCall): PluginError {
  const message = `the call to ${name} is inside ${MAX_NESTING} others. Look for functions that call each other without end.`;
  return new PluginError('LIMIT_EXCEEDED', message, { bundle });
}

/** Gives a test of whether the event loop has turned, or the host's clock has moved on. */
function watchTime(clock: Clock | undefined): () => boolean {
  const hasTurned = watchForTurn();
  const start = clock?.now() ?? 0;
  return () => hasTurned() || (clock?.now() ?? 0) > start;
}
