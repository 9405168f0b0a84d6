import { asyncForm, type CallKind } from '../../contract/advice.js';
import { PluginError } from '../../contract/errors.js';
import type { PluginInstance } from '../../contract/manager.js';
import type { CallOptions } from '../../contract/request.js';
import { Checks } from '../../contract/values/checks.js';
import { isLiveInUse } from '../../contract/values/live.js';
import { describeValue, isPromise } from '../../contract/values/values.js';
import { callChannel, trace } from '../../platform/tracing.js';
import { ActiveCall, runningCall } from './call.js';
import { runPostponed } from './call-stack.js';
import type { CallTracker } from './call-tracker.js';
import { type Borrower, copyLiveInState, copyLiveOut, LiveLoans, lendLive } from './live-loans.js';
import type { Runner } from './runner.js';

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
  /** `timeMs` without the waits. */
  runMs: number;
  /** The fuel that the plugin's code has used, hooks included. Present only if the plugin has run with `limits.fuel`. */
  fuel?: number;
}

/** What a function needs of the runtime that it belongs to. */
export interface Owner extends Runner<ActiveCall>, Borrower {
  readonly plugin: object;
  readonly tracker: CallTracker;
  readonly instance: PluginInstance | undefined;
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
    const { bundle, plugin } = this.#owner;
    const span = { bundle, plugin, name: this.name, context: options?.context };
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
    const timeoutMs = this.#isHook ? owner.limits.loadMs : options?.timeoutMs;
    const call = new ActiveCall(owner, this.name, checks.signature, canWait, timeoutMs, options?.signal);
    if (!this.#isHook) owner.stats.calls++;
    if (this.#shortStreak >>> 0 < SHORT_STREAK || this.#shortStreak % SAMPLE_EVERY === 0) void call.budget;
    let waits = false;
    try {
      if (options !== undefined) {
        checkCallOptions(owner, call, options);
        if (this.#kind === 'callback') call.isCallback = true;
      }
      if (!Array.isArray(args)) throw notAList(this.name, args);
      if (owner.closed) throw owner.closed;
      if (
        canWait
          ? owner.waiting.size + owner.waiting.resting.size >= MAX_WAITING_CALLS && !this.#isHook
          : this.alwaysWaits
      )
        throw cannotWait(call, this.#kind);
      if (this.#isHook) {
        call.isHook = true;
        call.answerTo();
      }
      if (canWait && owner.limits.waitMs !== undefined) limitWaits(owner, call);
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
      return this.#finishLater(call, result, options);
    } catch (error) {
      throw this.#failed(error);
    } finally {
      if (!waits) this.#end(call);
      if (!waits && options !== undefined) call.context = undefined;
      runPostponed();
    }
  }

  async #finishLater(call: ActiveCall, result: Promise<unknown>, options: CallOptions | undefined): Promise<unknown> {
    const owner = this.#owner;
    // An onSave that never answers must not cost the state that it was asked for.
    const onLate = (): void => owner.expire(call, this.#kind === 'save');
    const isBounded = owner.boundsWaits || this.#isHook || options?.timeoutMs !== undefined;
    const forget = call.control && forwardAbort(options?.signal, call.control);
    try {
      return this.#output(await call.follow(result, isBounded ? onLate : undefined));
    } catch (error) {
      throw this.#failed(error);
    } finally {
      forget?.();
      this.#end(call, true);
    }
  }

  #lend(call: ActiveCall, args: readonly unknown[]): readonly unknown[] {
    if (!args.some((value) => typeof value === 'object')) return args;
    const owner = this.#owner;
    const loans = (): LiveLoans => (call.liveLoans ??= new LiveLoans(owner));
    return args.map((value) => lendLive(value, owner, loans));
  }

  #output(result: unknown): unknown {
    const { isNative, hasTables, liveAccounts } = this.#owner;
    if (liveAccounts && isNative && this.#kind === 'save') return copyLiveInState(result);
    const mayHoldLive = isLiveInUse() && isNative && !this.#isHook;
    return this.#checks.output(mayHoldLive ? copyLiveOut(result, this.name, 0) : result, hasTables);
  }

  #end(call: ActiveCall, hasWaited = false): void {
    call.liveLoans?.end();
    const { stats, fault } = this.#owner;
    const { elapsed } = call;
    if (elapsed !== undefined) this.#lastMs = fault?.code === 'TIMEOUT' ? timeUntilStopped(call, elapsed) : elapsed;
    this.#shortStreak = this.#lastMs < SHORT_MS ? (this.#shortStreak + 1) | 0 : 0;
    if (this.#isHook) return;
    stats.timeMs += this.#lastMs;
    stats.runMs += hasWaited ? Math.min(this.#lastMs, runTimeOf(call)) : this.#lastMs;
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

function runTimeOf({ runMs, budget }: ActiveCall): number {
  return Math.max(0, Math.min(runMs ?? Infinity, budget.ranFor + budget.ranAwayFor));
}

/** An engine hears of an abort through the call's signal, so a call that `waitMs` can abort needs one of its own. */
function limitWaits(owner: Owner, call: ActiveCall): void {
  call.control = new AbortController();
  call.signal = call.control.signal;
  call.budget.limitWaits(call.waitMs as number);
  // While top-level code starts, it is not yet known whether the plugin is native.
  if (owner.instance) owner.tracker.watchWaits();
}

/** Gives the function that ends the forwarding. */
function forwardAbort(signal: AbortSignal | undefined, control: AbortController): () => void {
  const abort = (): void => control.abort(signal?.reason);
  if (signal?.aborted) abort();
  else signal?.addEventListener('abort', abort);
  return () => signal?.removeEventListener('abort', abort);
}

function checkCallOptions(owner: Owner, call: ActiveCall, { timeoutMs, signal, timed, context }: CallOptions): void {
  const refuse = (key: string, value: unknown, expected: string): never => {
    throw new PluginError('BAD_CONFIG', `${key} for ${call.name} is ${describeValue(value)}. Pass ${expected}.`);
  };
  if (timeoutMs !== undefined) {
    if (typeof timeoutMs !== 'number' || !(timeoutMs > 0)) refuse('timeoutMs', timeoutMs, 'a number above 0');
    owner.warnIfTimeIsNotEnforced();
    if (!owner.stopsOnTime) owner.tracker.tellsCallsApart = true;
  }
  if (context !== undefined) owner.tracker.noteContext();
  call.context = context;
  if (timed || timeoutMs !== undefined) call.answerTo();
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== 'function') refuse('signal', signal, "an AbortController's signal");
  if (signal.aborted) throw call.aborted();
  owner.tracker.watchWaits();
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
