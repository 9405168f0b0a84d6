import { asyncForm, type CallKind } from '../../contract/advice.js';
import { PluginError } from '../../contract/errors.js';
import type { PluginInstance } from '../../contract/manager.js';
import type { CallOptions } from '../../contract/request.js';
import { Checks } from '../../contract/values/checks.js';
import { isLiveInUse } from '../../contract/values/live.js';
import { describeValue, isPromise } from '../../contract/values/values.js';
import { callChannel, trace } from '../../platform/tracing.js';
import { ActiveCall, type Runner, runningCall, runPostponed } from './call.js';
import { type Borrower, copyLiveOut, LiveLoans, lendLive } from './live-loans.js';

const MAX_WAITING_CALLS = 10_000;

/**
 * Reading the clock twice costs as much as a short call. So once a function has been short this many
 * times in a row, one call in `SAMPLE_EVERY` is timed and stands for the others.
 */
const SHORT_MS = 0.005;
const SHORT_STREAK = 256;
const SAMPLE_EVERY = 32;

const UNCHECKED = new Checks('');

export interface Stats {
  /** How often the host and dependents have called the plugin. Runs of its listeners and timers count too. */
  calls: number;
  /** How many of those calls have failed. */
  errors: number;
  /** Wall-clock time in those calls. */
  timeMs: number;
  /** The fuel that the plugin's code has used, hooks included. Present only if the plugin has run with `limits.fuel`. */
  fuel?: number;
}

/** What a function needs of the runtime that it belongs to. */
export interface Owner extends Runner, Borrower {
  readonly stats: Stats;
  readonly boundsWaits: boolean;
  readonly hasTables: boolean;
  blame(thrown: unknown): PluginError;
  warnIfTimeIsNotEnforced(): void;
  expire(call: ActiveCall, isSpared: boolean): void;
}

type Prepare = (call: ActiveCall) => void;

/** A function of a running plugin, with all that can be settled before its first call. */
export class Callee {
  readonly name: string;
  readonly code: PluginInstance['functions'][string];
  /** Whether calling it is known to give a promise. */
  readonly alwaysWaits: boolean;
  readonly #kind: CallKind;
  readonly #owner: Owner;
  readonly #checks: Checks;
  /** Whether the loader itself makes the call. Such a call is not counted, and never waited for without end. */
  readonly #isHook: boolean;
  #hasWaited = false;
  #shortStreak = 0;
  #lastMs = 0;

  constructor(owner: Owner, name: string, code: Callee['code'], checks = UNCHECKED, kind: CallKind = 'function') {
    this.name = name;
    this.code = code;
    this.alwaysWaits = isAsyncFunction(code);
    this.#owner = owner;
    this.#checks = checks;
    this.#kind = kind;
    this.#isHook = kind === 'hook' || kind === 'save';
  }

  get hasWaited(): boolean {
    return this.#hasWaited;
  }

  /** For a function that waited in the plugin's earlier code. */
  expectWaits(): void {
    this.#hasWaited = true;
  }

  /** The one path by which plugin code is called. Gives a promise only if `canWait` and the plugin waits. */
  invoke(args: readonly unknown[], canWait: boolean, options?: CallOptions, prepare?: Prepare): unknown {
    if (!callChannel.hasSubscribers) return this.#perform(args, canWait, options, prepare);
    return this.#trace(args, canWait, options, prepare);
  }

  /** Apart from `invoke`, since a function that holds a closure allocates on every run. */
  #trace(args: readonly unknown[], canWait: boolean, options?: CallOptions, prepare?: Prepare): unknown {
    const span = { bundle: this.#owner.bundle, name: this.name };
    return trace(callChannel, span, () => this.#perform(args, canWait, options, prepare));
  }

  /** For a call that no caller waits for: its failure is logged. Says whether it waits. */
  notify(args: readonly unknown[], options?: CallOptions, prepare?: Prepare): boolean {
    try {
      const result = this.invoke(args, true, options, prepare);
      if (isPromise(result)) result.then(undefined, (error) => this.#owner.logFailure(error));
      return isPromise(result);
    } catch (error) {
      this.#owner.logFailure(error);
      return false;
    }
  }

  #perform(args: readonly unknown[], canWait: boolean, options?: CallOptions, prepare?: Prepare): unknown {
    const owner = this.#owner;
    const checks = this.#checks;
    const call = new ActiveCall(owner, this.name, checks.signature, canWait, options?.timeoutMs, options?.signal);
    if (!this.#isHook) owner.stats.calls++;
    if (this.#shortStreak >>> 0 < SHORT_STREAK || this.#shortStreak % SAMPLE_EVERY === 0) void call.budget;
    let waits = false;
    try {
      if (options !== undefined) checkCallOptions(owner, call, options);
      if (!Array.isArray(args)) throw notAList(this.name, args);
      if (owner.closed) throw owner.closed;
      if (
        canWait
          ? owner.waiting.size + owner.waiting.resting.size >= MAX_WAITING_CALLS && !this.#isHook
          : this.alwaysWaits
      )
        throw cannotWait(call, this.#kind);
      if (this.#isHook) call.answerTo();
      prepare?.(call);
      const checked = checks.inputs(args);
      const result = call.run(this.code, isLiveInUse() && !this.#isHook ? this.#lend(call, checked) : checked);
      if (!isPromise(result)) return this.#output(result);
      this.#hasWaited = true;
      if (!canWait) {
        call.logRejection(result);
        throw cannotWait(call, this.#kind);
      }
      waits = true;
      return this.#finishLater(call, result, options?.timeoutMs !== undefined);
    } catch (error) {
      throw this.#failed(error);
    } finally {
      if (!waits) this.#end(call);
      runPostponed();
    }
  }

  async #finishLater(call: ActiveCall, result: Promise<unknown>, hasOwnLimit: boolean): Promise<unknown> {
    const owner = this.#owner;
    // An onSave that never answers must not cost the state that it was asked for.
    const onLate = (): void => owner.expire(call, this.#kind === 'save');
    const isBounded = owner.boundsWaits || this.#isHook || hasOwnLimit;
    try {
      return this.#output(await call.follow(result, isBounded ? onLate : undefined));
    } catch (error) {
      throw this.#failed(error);
    } finally {
      this.#end(call);
    }
  }

  #lend(call: ActiveCall, args: readonly unknown[]): readonly unknown[] {
    if (!args.some((value) => typeof value === 'object')) return args;
    const owner = this.#owner;
    const loans = (): LiveLoans => (call.liveLoans ??= new LiveLoans(owner));
    return args.map((value) => lendLive(value, owner, loans));
  }

  #output(result: unknown): unknown {
    const { isNative, hasTables } = this.#owner;
    const mayHoldLive = isLiveInUse() && isNative && !this.#isHook;
    return this.#checks.output(mayHoldLive ? copyLiveOut(result, this.name, 0) : result, hasTables);
  }

  #end(call: ActiveCall): void {
    call.liveLoans?.end();
    const { stats, fault } = this.#owner;
    const { elapsed } = call;
    if (elapsed !== undefined) this.#lastMs = fault?.code === 'TIMEOUT' ? timeUntilStopped(call, elapsed) : elapsed;
    this.#shortStreak = this.#lastMs < SHORT_MS ? (this.#shortStreak + 1) | 0 : 0;
    if (!this.#isHook) stats.timeMs += this.#lastMs;
  }

  #failed(error: unknown): PluginError {
    if (!this.#isHook) this.#owner.stats.errors++;
    return this.#owner.blame(error);
  }
}

export function isAsyncFunction(code: object): boolean {
  return (code as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction';
}

/** Fuel can stop a call long before its deadline. */
function timeUntilStopped({ runner, budget, timeoutMs }: ActiveCall, elapsed: number): number {
  return runner.limits.fuel === undefined ? Math.max(timeoutMs, elapsed) : elapsed + budget.ranAwayFor;
}

function checkCallOptions(owner: Owner, call: ActiveCall, { timeoutMs, signal, timed }: CallOptions): void {
  const refuse = (key: string, value: unknown, expected: string): never => {
    throw new PluginError('BAD_CONFIG', `${key} for ${call.name} is ${describeValue(value)}. Pass ${expected}.`);
  };
  if (timeoutMs !== undefined) {
    if (typeof timeoutMs !== 'number' || !(timeoutMs > 0)) refuse('timeoutMs', timeoutMs, 'a number above 0');
    owner.warnIfTimeIsNotEnforced();
  }
  if (timed || timeoutMs !== undefined) call.answerTo();
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== 'function') refuse('signal', signal, "an AbortController's signal");
  if (signal.aborted) throw call.aborted();
}

export function notAList(name: string, args: unknown): PluginError {
  const message = `the arguments for ${name} are ${describeValue(args)}. Pass them as a list, as in ('${name}', [value]).`;
  return new PluginError('BAD_VALUE', message);
}

function cannotWait({ name, canWait, runner }: ActiveCall, kind: CallKind): PluginError {
  const tooMany = `${MAX_WAITING_CALLS} calls to it are waiting. Let some finish before calling ${name}.`;
  if (canWait) return new PluginError('LIMIT_EXCEEDED', tooMany);
  const why = runner.isOnThread ? 'runs on a worker thread or in a process' : 'is asynchronous';
  const outermost = runningCall() ? ' for the call that leads to it' : '';
  return new PluginError('ASYNC_REQUIRED', `${name} ${why}. Use ${asyncForm(kind)}${outermost}.`);
}
