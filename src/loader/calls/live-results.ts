// Live data in a plugin's call to the host.
import { LivePart } from '../../api/live/part.js';
import { isLiveInUse } from '../../contract/values/live.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { type ActiveCall, runningCall } from './call.js';
import { copyLiveOut, LiveLoans, lendLive } from './live-loans.js';
import type { Runtime } from './runtime.js';

export function withoutLive(subject: string, args: readonly unknown[]): readonly unknown[] {
  return args.map((value, index) => copyLiveOut(value, subject, index + 1));
}

/** Lends the live data in a host function's result. `waited` is the call that has waited for that result. */
export function lendResult(result: unknown, runtime: Runtime, waited?: ActiveCall): unknown {
  if (typeof result !== 'object' || !isLiveInUse() || result instanceof LivePart) return result;
  return lendMarked(result, runtime, waited);
}

function lendMarked(result: unknown, runtime: Runtime, waited: ActiveCall | undefined): unknown {
  let loans: LiveLoans | undefined;
  return lendLive(result, runtime, () => (loans ??= loansFor(runtime, waited)));
}

function loansFor(runtime: Runtime, waited: ActiveCall | undefined): LiveLoans {
  const call = waited ?? runningCall(runtime);
  const isAwaited = call?.isWaiting || (!waited && !runtime.isOnThread && call?.leftBy === undefined);
  if (call && isAwaited) {
    call.whole.liveLoans ??= new LiveLoans(runtime);
    return call.whole.liveLoans;
  }
  // The code has outlived its call, or is native and has awaited something, so that its call is not known.
  const loans = new LiveLoans(runtime);
  void runtime.waiting.ended().then(() => onNextTurn(() => loans.end()));
  return loans;
}
