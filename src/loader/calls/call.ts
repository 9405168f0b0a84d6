import type { Bundle } from '../../contract/bundle.js';
import { abortedError, PluginError, timeoutError } from '../../contract/errors.js';
import type { Call, Limits, Outcome } from '../../contract/manager.js';
import type { Signature } from '../../contract/types.js';
import { isPromise } from '../../contract/values.js';
import type { Pacer } from '../../platform/pacer.js';
import { onNextTurn } from '../../platform/timers.js';
import { Budget, threadTime } from './budget.js';
import { type EventChain, renew } from './event-chain.js';
import type { ReloadGate } from './reload-gate.js';
import type { WaitingCalls } from './waiting-calls.js';

/** How many calls may be inside one another, across the host and all plugins. */
const MAX_NESTING = 128;

/** What a call needs of the runtime that it runs in. */
export interface Runner {
  readonly bundle: Bundle;
  readonly limits: Limits;
  readonly stopsOnTime: boolean;
  readonly isOnThread: boolean;
  readonly closed: PluginError | undefined;
  readonly fault: PluginError | undefined;
  readonly gate: ReloadGate | undefined;
  readonly pacer: Pacer;
  readonly waiting: WaitingCalls<ActiveCall>;
  explain(thrown: unknown, name: string): PluginError;
  logFailure(error: unknown): void;
}

/** The innermost call whose code is running on this thread. */
let current: ActiveCall | undefined;
let nesting = 0;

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

/** One run of plugin code, from its start to its result. */
export class ActiveCall implements Call {
  readonly runner: Runner;
  readonly name: string;
  readonly signature: Signature;
  readonly canWait: boolean;
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  /** The events that led to this call. */
  chain: EventChain | undefined;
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
    this.signature = signature;
    this.canWait = canWait;
    this.timeoutMs = timeoutMs;
    this.signal = signal;
    this.chain = current?.chain;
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

  checkTime(): void {
    for (let call: ActiveCall | undefined = this; call; call = call.#parent)
      if (call.runner === this.runner && call.budget.isSpent) throw call.timeout();
  }

  timeout(): PluginError {
    return timeoutError(this.runner.bundle, this.name, this.timeoutMs, this.runner.stopsOnTime);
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
  resume(code: (this: Call) => unknown): void {
    const { runner } = this;
    if (runner.closed) return;
    if (runner.gate?.phase === 'saved' && !this.isWaiting) {
      // By the next turn it is closed, unless the reload failed or its onUnload waits.
      runner.gate.defer(() => onNextTurn(() => this.resume(code)));
      return;
    }
    const name = this.name.replace(/^what | left running$/g, '');
    const call = this.isWaiting ? this : new ActiveCall(runner, `what ${name} left running`);
    call.chain = renew(this.chain);
    call.budget.resumed();
    try {
      call.logRejection(call.run(code, []));
    } catch (error) {
      runner.logFailure(error);
    }
  }

  wait(promise: PromiseLike<unknown>, resume: (outcome: Outcome, call: Call) => void): void {
    const { runner } = this;
    const settle = (outcome: Outcome): void => {
      if (!this.#cancelWaits?.delete(cancel)) return;
      runner.pacer.run(() =>
        this.resume(function (this: Call) {
          if (runner.stopsOnTime) this.checkTime();
          resume(outcome, this);
        }),
      );
    };
    const cancel = (error: unknown): void => settle({ ok: false, error });
    this.#cancelWaits ??= new Set();
    this.#cancelWaits.add(cancel);
    promise.then((value) => settle({ ok: true, value }), cancel);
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
    this.reject(error);
    const told = error.code === 'ABORTED' ? error : this.aborted();
    // Deferred, because a signal can fire while the plugin's code is running.
    for (const cancel of this.#cancelWaits ?? []) queueMicrotask(() => cancel(told));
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
