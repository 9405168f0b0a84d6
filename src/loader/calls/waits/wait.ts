// One wait of a plugin's code for the host, from its start until that code goes on.
import type { CallWaits, PendingWait } from '../../../contract/call-waits.js';
import type { Call, Outcome } from '../../../contract/manager.js';
import { factsOf } from '../../../contract/waits.js';
import { type Clock, watchForTurn } from '../../../platform/time/timers.js';
import type { Runner } from '../runner.js';
import { type Resumable, resumeCall } from './resume.js';
import type { Wait } from './waiting-calls.js';

/** What a wait needs of a call. */
interface Waiter extends Resumable {
  readonly runner: Omit<Runner<never>, 'waiting'> & { readonly waiting: { readonly waits: Set<Wait> } };
  readonly waits: CallWaits<Waiter>;
  readonly isTimed: boolean;
}

export function beginWait(call: Waiter, wait: Wait, isRewound: boolean): void {
  const { runner, waits } = call;
  const { promise, resume } = wait;
  const { sleep, isUntimed = false, giveUp } = factsOf(promise);
  const all = runner.waiting.waits;
  const hasTimeMoved = isUntimed ? watchTime(runner.clock) : undefined;
  const getsFreshDeadline = (each: Waiter, hasTimed: boolean): boolean =>
    (!each.isTimed || !each.isWaiting) && !hasTimed && hasTimeMoved?.() === true;
  const settle = (outcome: Outcome): void => {
    if (!waits.delete(pending)) return;
    const isFresh = isUntimed && getsFreshDeadline(call, waits.hasTimed);
    const isScript = isUntimed && outcome.ok && !call.isWaiting && !waits.isShared;
    if (isUntimed && waits.isShared) {
      for (const { call: sharer, hasTimed } of waits.sharers()) {
        sharer.fuelUsed = 0;
        sharer.wake(getsFreshDeadline(sharer, hasTimed));
      }
    }
    function code(this: Call): void {
      // A rewind may have dropped it.
      if (!all.delete(wait)) return;
      if (runner.stopsOnTime) this.checkTime();
      // A script that nobody waits for ends with the code that it belongs to.
      if (!isScript || !runner.retired) resume(outcome, this);
    }
    // A sleep's timer has waited for its turn already.
    if (sleep && outcome.ok) resumeCall(call, code, isFresh);
    else runner.pacer.run(() => resumeCall(call, code, isFresh));
  };
  const pending: PendingWait = {
    isUntimed,
    cancel(error, stopsCode) {
      // Only a worker knows which of its calls share the wait, so it says itself when nobody needs it.
      if (!runner.isOnThread) giveUp?.(error);
      if (!stopsCode) return;
      // Native code cannot be cancelled, so its sleep goes on.
      if (all.has(wait) && (runner.retired || !(runner.isNative || runner.isOnThread))) sleep?.cancel();
      settle({ ok: false, error });
    },
  };
  waits.add(pending);
  all.add(wait);
  if (sleep) sleep.onWake = () => settle({ ok: true, value: undefined, isRewound });
  else {
    promise.then(
      (value) => settle({ ok: true, value }),
      (error) => settle({ ok: false, error }),
    );
  }
}

/** As `call.wait`, for code that awaits the promise itself. Such code cannot be cancelled, and runs on unless it is unloaded. */
export function waitAside<T>(call: Waiter, promise: Promise<T>, onCancel?: () => void): Promise<T> {
  return new Promise((resolve) => {
    call.wait(promise, () => {
      if (call.isCancelled) onCancel?.();
      if (!call.isCancelled || !call.runner.retired) resolve(promise);
    });
    if (!call.runner.isOnThread) queueMicrotask(() => call.reviewWaits());
  });
}

/** Gives a test of whether the event loop has turned, or the host's clock has moved on. */
function watchTime(clock: Clock | undefined): () => boolean {
  const hasTurned = watchForTurn();
  const start = clock?.now() ?? 0;
  return () => hasTurned() || (clock?.now() ?? 0) > start;
}
