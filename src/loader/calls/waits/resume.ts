// How a call's code goes on after it has stopped: as that call, or in a new call if that one has ended.
import type { Call } from '../../../contract/manager.js';
import { onNextTurn } from '../../../platform/time/event-loop.js';
import type { Budget } from '../budget.js';
import { runPostponed } from '../call-stack.js';
import { type EventChain, renew } from '../event-chain.js';
import type { Runner } from '../runner.js';

type Code = (this: Call) => unknown;

/** What is needed here of a call. */
export interface Resumable extends Call {
  readonly runner: Omit<Runner<never>, 'waiting'>;
  readonly budget: Budget;
  readonly isWaiting: boolean;
  readonly isResting: boolean;
  chain: EventChain | undefined;
  continuation(): Resumable;
  runLater(code: Code): unknown;
  logRejection(result: unknown): void;
  wake(isFresh?: boolean): void;
  reviewWaits(): void;
}

/** Runs more of a call's code after a wait. With `isFresh`, the call gets all of its time again. */
export function resumeCall(stopped: Resumable, code: Code, isFresh = false): void {
  const { runner } = stopped;
  const phase = runner.gate?.phase ?? 'draining';
  if (runner.closed) return;
  if (stopped.isWaiting ? phase !== 'draining' && stopped.isResting : phase === 'saved') {
    // By the next turn it is closed, unless the reload failed or its onUnload waits.
    runner.gate?.defer(() => onNextTurn(() => resumeCall(stopped, code, isFresh)));
    return;
  }
  stopped.wake(isFresh);
  const call = stopped.isWaiting ? stopped : stopped.continuation();
  call.chain = renew(stopped.chain);
  call.budget.resumed();
  try {
    call.logRejection(call.runLater(code));
  } catch (error) {
    runner.logFailure(error);
  }
  if (!runner.isOnThread) stopped.reviewWaits();
  runPostponed();
}

/**
 * Runs more of a call's code in the middle of the run of `outer`, which lends the time as far as it can. It always pays
 * for the code of a call that has ended, or such calls could wake one another for ever.
 */
export function reenterCall(
  stopped: Resumable,
  outer: Resumable | undefined,
  work: (call: Call, hasEnded: boolean) => void,
): void {
  const hasEnded = !stopped.isWaiting;
  const call = hasEnded ? stopped.continuation() : stopped;
  const run = (): unknown => call.runLater(() => work(call, hasEnded));
  const isLent = !hasEnded && outer !== undefined && outer.budget !== call.budget && outer.budget.canLend;
  stopped.wake();
  call.budget.resumed();
  if (isLent) outer.budget.lend(run);
  else run();
  stopped.reviewWaits();
}
