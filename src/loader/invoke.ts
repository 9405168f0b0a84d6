import { Checks } from '../contract/checks.js';
import { attribute, PluginError } from '../contract/errors.js';
import type { PluginInstance } from '../contract/manager.js';
import { describeValue, isPromise } from '../contract/values.js';
import { ActiveCall, currentCall } from './call.js';
import { now } from './clock.js';
import { handOver } from './explain.js';
import type { Runtime } from './runtime.js';
import { callChannel, trace } from './tracing.js';

export interface CallOptions {
  /** Takes the place of the plugin's time limit for this call. */
  timeoutMs?: number;
  /** Cancels the call while it waits. */
  signal?: AbortSignal;
}

export const MAX_WAITING_CALLS = 10_000;

/**
 * Reading the clock twice costs as much as a short call. So once a function has been short this many
 * times in a row, one call in `SAMPLE_EVERY` is timed and stands for the others.
 */
const SHORT_MS = 0.005;
const SHORT_STREAK = 256;
const SAMPLE_EVERY = 32;

const UNCHECKED = new Checks('');

/** A function of a running plugin, with all that can be settled before its first call. */
export class Callee {
  readonly runtime: Runtime;
  readonly name: string;
  readonly code: PluginInstance['functions'][string];
  readonly checks: Checks;
  /** Whether calling it is known to give a promise. */
  readonly alwaysWaits: boolean;
  /** Whether the loader itself makes the call. Such a call is never waited for without end. */
  isHook = false;
  /** Whether a wait that runs out leaves the plugin running. */
  sparesPlugin = false;
  hasWaited = false;
  shortStreak = 0;
  lastMs = 0;

  constructor(runtime: Runtime, name: string, code: Callee['code'], checks = UNCHECKED) {
    this.runtime = runtime;
    this.name = name;
    this.code = code;
    this.checks = checks;
    this.alwaysWaits = (code as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction';
  }
}

/** The one path by which plugin code is called. Gives a promise only if `canWait` and the plugin waits. */
export function invoke(
  callee: Callee,
  args: readonly unknown[],
  canWait: boolean,
  options?: CallOptions,
  prepare?: (call: ActiveCall) => void,
): unknown {
  if (!callChannel.hasSubscribers) return perform(callee, args, canWait, options, prepare);
  return trace(callChannel, { bundle: callee.runtime.bundle, name: callee.name }, () =>
    perform(callee, args, canWait, options, prepare),
  );
}

function perform(
  callee: Callee,
  args: readonly unknown[],
  canWait: boolean,
  options?: CallOptions,
  prepare?: (call: ActiveCall) => void,
): unknown {
  const { runtime, checks } = callee;
  const { stats } = runtime;
  const call = new ActiveCall(
    runtime,
    callee.name,
    checks.signature,
    canWait,
    options?.timeoutMs ?? runtime.limits.timeoutMs,
    options?.signal,
  );
  if (!callee.isHook) stats.calls++;
  if (callee.shortStreak >>> 0 < SHORT_STREAK || callee.shortStreak % SAMPLE_EVERY === 0) call.startedAt = now();
  let waits = false;
  try {
    if (options !== undefined) checkOptions(call, options);
    if (!Array.isArray(args)) throw notAList(callee.name, args);
    if (runtime.closed) throw runtime.closed;
    if (canWait ? runtime.waiting.size >= MAX_WAITING_CALLS && !callee.isHook : callee.alwaysWaits)
      throw cannotWait(call);
    prepare?.(call);
    const result = call.run(callee.code, checks.inputs(args));
    if (!isPromise(result)) return checks.output(result);
    callee.hasWaited = true;
    if (!canWait) {
      runtime.logRejection(result, call);
      throw cannotWait(call);
    }
    waits = true;
    return finishLater(callee, call, result, options?.timeoutMs !== undefined);
  } catch (error) {
    throw failed(callee, error);
  } finally {
    if (!waits) countTime(callee, call);
  }
}

function countTime(callee: Callee, call: ActiveCall): void {
  const { stats, fault } = callee.runtime;
  if (call.clockStarted)
    callee.lastMs =
      fault?.code === 'TIMEOUT' ? Math.max(call.timeoutMs, now() - call.startedAt) : now() - call.startedAt;
  callee.shortStreak = callee.lastMs < SHORT_MS ? (callee.shortStreak + 1) | 0 : 0;
  if (!callee.isHook) stats.timeMs += callee.lastMs;
}

function failed(callee: Callee, error: unknown): PluginError {
  const { runtime } = callee;
  if (!callee.isHook) runtime.stats.errors++;
  return handOver(runtime.hideSecrets(attribute(error, runtime.bundle, 'BAD_VALUE')));
}

function finishLater(
  callee: Callee,
  call: ActiveCall,
  result: Promise<unknown>,
  hasOwnLimit: boolean,
): Promise<unknown> {
  const { runtime } = callee;
  const stops = runtime.stopsOnTime && !callee.sparesPlugin;
  const expire = (): void => (stops ? runtime.fail(handOver(call.timeout())) : call.abandon(call.timeout()));
  const bounded = runtime.boundsWaits || callee.isHook || hasOwnLimit;
  return call
    .follow(result, bounded ? expire : undefined)
    .then((value) => callee.checks.output(value))
    .then(
      (value) => {
        countTime(callee, call);
        return value;
      },
      (error) => {
        countTime(callee, call);
        throw failed(callee, error);
      },
    );
}

function checkOptions(call: ActiveCall, { timeoutMs, signal }: CallOptions): void {
  if (timeoutMs !== undefined) {
    if (typeof timeoutMs !== 'number' || !(timeoutMs > 0)) {
      throw new PluginError(
        'BAD_CONFIG',
        `timeoutMs for ${call.name} is ${describeValue(timeoutMs)}. Pass a number above 0.`,
      );
    }
    call.runtime.warnIfTimeIsNotEnforced();
  }
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== 'function') {
    throw new PluginError(
      'BAD_CONFIG',
      `signal for ${call.name} is ${describeValue(signal)}. Pass an AbortController's signal.`,
    );
  }
  if (signal.aborted) throw call.aborted();
}

export function notAList(name: string, args: unknown): PluginError {
  return new PluginError(
    'BAD_VALUE',
    `the arguments for ${name} are ${describeValue(args)}. Pass them as a list, as in ('${name}', [value]).`,
  );
}

function cannotWait({ name, canWait, runtime }: ActiveCall): PluginError {
  if (canWait)
    return new PluginError(
      'LIMIT_EXCEEDED',
      `${MAX_WAITING_CALLS} calls to it are waiting. Let some finish before calling ${name}.`,
    );
  const outermost = currentCall() ? ' for the call that leads to it' : '';
  return new PluginError(
    'ASYNC_REQUIRED',
    `${name} ${runtime.thread ? 'runs on a worker thread' : 'is asynchronous'}. Use callRequestAsync or callFunctionAsync${outermost}.`,
  );
}
