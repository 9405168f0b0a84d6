// The calls whose code is on this thread's stack, and what follows from that.
import { PluginError } from '../../contract/errors.js';

/** What is needed here of a call. */
interface Stacked {
  readonly runner: { readonly stopsOnTime: boolean };
  readonly parent: Stacked | undefined;
  readonly timeoutMs: number;
  readonly budget: { readonly canLend: boolean; lend<T>(work: () => T): T };
}

export const stack: { innermost: Stacked | undefined; depth: number } = { innermost: undefined, depth: 0 };

let postponed: (() => void)[] | undefined;

/** Runs `work` now, or else as the outermost call ends. `work` must not throw. */
export function whenNoCodeRuns(work: () => void): void {
  postponed ??= [];
  postponed.push(work);
  runPostponed();
  // The outermost call may be a worker's question to the host, which does not run these.
  if (postponed) queueMicrotask(runPostponed);
}

/** Call this after a call's `run`, once the call has its result or is counted among those that wait. */
export function runPostponed(): void {
  if (postponed === undefined || stack.depth > 0) return;
  const all = postponed;
  postponed = undefined;
  for (const work of all) work();
}

/** Runs a listener or a callback of `owner`, without charging any other plugin whose call is on the stack. */
export function lendTo<T>(owner: object, work: () => T, from = stack.innermost): T {
  let call = from;
  while (call?.runner === owner) call = call.parent;
  if (!call) return work();
  const { parent } = call;
  return call.budget.lend(parent ? () => lendTo(owner, work, parent) : work);
}

/** Throws if a call on the stack, other than one of `owner`, has used up its allowance for that. */
export function checkCanLend(owner?: object): void {
  for (let call = stack.innermost; call; call = call.parent) {
    if (call.runner === owner || !call.runner.stopsOnTime || call.budget.canLend) continue;
    const message = `other plugins' listeners and callbacks have taken more than ${call.timeoutMs} ms in one call. Use fewer, or spread them over several calls.`;
    throw new PluginError('LIMIT_EXCEEDED', message);
  }
}
