import { CallWaits } from '../../contract/call-waits.js';
import { abortedError, PluginError, timeoutError } from '../../contract/errors.js';
import type { Call } from '../../contract/manager.js';
import type { Signature } from '../../contract/values/types.js';
import { isPromise } from '../../contract/values/values.js';
import type { Progress } from '../../contract/waits.js';
import { AsyncContext, type AsyncScope, currentScope, NO_SCOPE } from '../../platform/async-context.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { Budget, threadTime } from './budget.js';
import { stack } from './call-stack.js';
import type { EventChain } from './event-chain.js';
import type { LiveLoans } from './live-loans.js';
import type { Runner } from './runner.js';
import { reenterCall } from './waits/resume.js';
import { beginWait } from './waits/wait.js';
import type { Wait } from './waits/waiting-calls.js';

/** How many calls may be inside one another, across the host and all plugins. */
const MAX_NESTING = 128;

/** The call that native code belongs to, across its `await`s. Once `isOn` is set, every call to such code sets it. */
export const carriedCall = Object.assign(new AsyncContext<ActiveCall>(), { isOn: false });

/** The innermost call whose code is running, of any plugin or of one. */
export function runningCall(runner?: object): ActiveCall | undefined {
  let call = stack.innermost as ActiveCall | undefined;
  while (runner && call && call.runner !== runner) call = call.parent;
  return call;
}

/** The calls whose code was on the stack when an operation was asked for. It must not wait for them. */
export type Callers = ReadonlySet<ActiveCall>;

export function callsOnStack(): Callers {
  const calls = new Set<ActiveCall>();
  for (let call = runningCall(); call; call = call.parent) calls.add(call).add(call.whole);
  return calls;
}

/** Whoever waits for a call's result. */
interface Caller {
  /** The `AsyncLocalStorage` context that the call was made in. */
  readonly scope: AsyncScope;
  reject(error: PluginError): void;
  onAbort(): void;
}

/** One run of plugin code, from its start to its result. */
export class ActiveCall implements Call {
  // With `declare`, the constructor writes each of these once and not twice. A short call feels that.
  declare readonly runner: Runner<ActiveCall>;
  declare readonly name: string;
  declare readonly canWait: boolean;
  declare readonly timeoutMs: number;
  declare signal: AbortSignal | undefined;
  /** The events that led to this call. */
  declare chain: EventChain | undefined;
  /** Set if it runs on a worker. */
  declare progress: Progress | undefined;
  /** For how long its code has run, if a worker has said. */
  declare runMs: number | undefined;
  /** For code that has outlived its call: the name of that call. */
  declare leftBy: string | undefined;
  /** Set once it has borrowed live data. */
  declare liveLoans: LiveLoans | undefined;
  /** The host's option of that name, until the call ends. */
  declare context: unknown;
  declare isHook: boolean | undefined;
  /** Set for a callback that has inherited a context. */
  declare isCallback: boolean | undefined;
  /** With `limits.waitMs`: what aborts `signal`, which then fires however the call is given up. */
  declare control: AbortController | undefined;
  /** For a timeout that runs as part of the call that set it: that call. */
  declare partOf: ActiveCall | undefined;
  fuelUsed = 0;
  #signature: Signature;
  /** Whether someone needs its answer, so that it is charged for every wait. */
  #isTimed = false;
  #isCancelled = false;
  #budget: Budget | undefined;
  #parent: ActiveCall | undefined;
  /** Set while it waits. */
  #caller: Caller | undefined;
  #waits: CallWaits<ActiveCall> | undefined;

  constructor(
    runner: Runner<ActiveCall>,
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
    this.chain = runningCall()?.chain;
  }

  get signature(): Signature {
    return this.#signature;
  }

  get bindings(): object {
    return this.runner.bindings;
  }

  get isCancelled(): boolean {
    return this.whole.#isCancelled;
  }

  get isTimed(): boolean {
    return this.whole.#isTimed;
  }

  /** A load is not held to a limit that was chosen for one request. */
  get waitMs(): number | undefined {
    const { waitMs } = this.runner.limits;
    return waitMs !== undefined && this.isHook ? Math.max(waitMs, this.timeoutMs) : waitMs;
  }

  get whole(): ActiveCall {
    return this.partOf ?? this;
  }

  /** It has these in common with its parts, and with the calls that its code goes on in after it has ended. */
  get waits(): CallWaits<ActiveCall> {
    this.#waits ??= new CallWaits<ActiveCall>(this, this.runner.waiting.sharing);
    return this.#waits;
  }

  get isOver(): boolean {
    return !this.isWaiting && this.#waits?.isEmpty !== false && !this.#isRunning();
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
    return this.whole.#caller !== undefined;
  }

  get isResting(): boolean {
    return this.runner.waiting.resting.has(this.whole);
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
      this.isTimed && this.#waits?.hasUntimed,
      this.isHook && this.runner.limits.loadMs !== undefined ? 'limits.loadMs' : undefined,
    );
  }

  aborted(): PluginError {
    return abortedError(this.runner.bundle, this.name, this.signal);
  }

  /** Runs plugin code as part of this call. Whatever it throws comes out as a `PluginError`. */
  run(code: (this: Call, ...args: unknown[]) => unknown, args: readonly unknown[]): unknown {
    const { runner } = this;
    if (stack.depth >= MAX_NESTING) throw tooDeep(this);
    this.#parent = stack.innermost as ActiveCall | undefined;
    stack.innermost = this;
    stack.depth++;
    try {
      return carriedCall.isOn && runner.isNative ? this.#carry(code, args) : code.apply(this, args as unknown[]);
    } catch (thrown) {
      const error = runner.explain(thrown, this.name);
      if (error === runner.fault) this.#budget?.ranAway();
      throw error;
    } finally {
      if (--stack.depth === 0 && threadTime.waiting.size > 0 && !runner.isOnThread) this.#budget?.freedThread(runner);
      stack.innermost = this.#parent;
      this.#parent = undefined;
    }
  }

  /** As `run`, for code that does not run on its caller's stack. It gets the caller's `AsyncLocalStorage` context back. */
  runLater(code: (this: Call) => unknown): unknown {
    const { whole, fuelUsed } = this.whole;
    this.fuelUsed = fuelUsed;
    try {
      return (this.#caller?.scope ?? NO_SCOPE).runInAsyncScope(() => this.run(code, []));
    } finally {
      if (whole !== this) whole.fuelUsed += this.fuelUsed - fuelUsed;
    }
  }

  reenter(work: (call: Call, hasEnded: boolean) => void): void {
    reenterCall(this, runningCall(this.runner), work);
  }

  /** A part has the deadline, the fuel and the waits of this call, but not its context. */
  newPart(): ActiveCall {
    const { whole } = this;
    const part = new ActiveCall(whole.runner, whole.name, whole.#signature, true, whole.timeoutMs, whole.signal);
    part.#budget = whole.budget;
    part.#waits = whole.waits;
    return Object.assign(part, { partOf: whole, chain: whole.chain, isHook: whole.isHook });
  }

  stranger(): ActiveCall {
    return new ActiveCall(this.runner, 'a call');
  }

  wait(promise: PromiseLike<unknown>, resume: Wait['resume'], isRewound = false): void {
    beginWait(this, { name: this.leftBy ?? this.name, promise, resume }, isRewound);
  }

  share(maker: Call): () => void {
    const { waits } = maker as ActiveCall;
    return waits === this.waits ? () => {} : this.waits.share(waits, onNextTurn);
  }

  /** Its code has stopped running, which may have changed what it waits for, and so what those who share its waits do. */
  reviewWaits(): void {
    this.whole.#review();
    if (this.#waits?.isShared) for (const { call, shouldRest } of this.#waits.reviewSharers()) call.#review(shouldRest);
  }

  /** All that it waits for is untimed, so its time stands still. */
  rest(): void {
    const { waiting, retired } = this.runner;
    if (this.#isTimed || !this.#caller || waiting.resting.has(this)) return;
    waiting.rest(this);
    this.budget.rest();
    if (retired) this.endScript();
  }

  wake(isFresh = false): void {
    const { whole, runner } = this;
    if (isFresh) this.budget.renew();
    if (!this.isResting) return;
    runner.waiting.add(whole);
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
      const watch = (): unknown =>
        promise.then(
          (value) => this.#end() && resolve(value),
          // Explained first, so that a fault stops the plugin while this call still counts as under way.
          (thrown) => this.isWaiting && this.reject(runner.explain(thrown, this.name)),
        );
      this.#caller = { scope: currentScope(), reject, onAbort };
      runner.waiting.add(this);
      this.budget.beginWait(runner, onLate);
      // Native code may give another call's promise, and this is then the only place that awaits it.
      if (carriedCall.isOn && runner.isNative) carriedCall.run(this, watch);
      else watch();
      if (runner.closed) this.reject(runner.closed);
      else if (signal?.aborted) queueMicrotask(onAbort);
      else signal?.addEventListener('abort', onAbort);
      if (!runner.isOnThread) this.#review();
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

  /** Ends the wait for the caller, and drops the replies that only this call expects. */
  abandon(error: PluginError): void {
    if (!this.isWaiting) return;
    this.#isCancelled = true;
    this.reject(error);
    const told = error.code === 'ABORTED' ? error : this.aborted();
    this.control?.abort(told);
    // Deferred, because a signal can fire while the plugin's code is running.
    queueMicrotask(() => this.waits.giveUp(told, true));
  }

  /** Apart from `run`, since a function that holds a closure allocates on every run. */
  #carry(code: (this: Call, ...args: unknown[]) => unknown, args: readonly unknown[]): unknown {
    // A callback that cannot wait leaves its promises to the call that it is inside.
    const outer = this.isCallback && !this.canWait ? carriedCall.value : undefined;
    if (outer?.runner === this.runner && outer.context === this.context) return code.apply(this, args as unknown[]);
    return carriedCall.run(this, () => code.apply(this, args as unknown[]));
  }

  #review(shouldRest?: boolean): void {
    if (!this.#caller || this.#isRunning()) return;
    this.budget.pause();
    if (shouldRest ?? this.#waits?.review()) this.rest();
    else this.wake();
  }

  #isRunning(): boolean {
    for (let call = runningCall(); call; call = call.#parent) if (call.whole === this.whole) return true;
    return false;
  }

  /** A call for the code that goes on after this one has ended. */
  continuation(): ActiveCall {
    const leftBy = this.leftBy ?? this.name;
    const call = new ActiveCall(this.runner, `what ${leftBy} left running`, this.#signature);
    call.leftBy = leftBy;
    call.#waits = this.waits;
    return call;
  }

  #end(): Caller | undefined {
    const caller = this.#caller;
    if (!caller) return undefined;
    this.#caller = undefined;
    if (this.context !== undefined) this.context = undefined;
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
