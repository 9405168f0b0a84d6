import { inexact } from '../../contract/kinds.js';
import type { Signature } from '../../contract/types.js';
import { isPromise } from '../../contract/values.js';
import { passProgress } from '../../worker/progress.js';
import { type ActiveCall, runningCall } from './call.js';
import type { Callee } from './callee.js';
import { checkRoom, sizeOf } from './room-check.js';
import type { Runtime } from './runtime.js';

const PLAIN: Signature = { crossing: 'plugins' };
const EXACT: Signature = { crossing: 'plugins', exact: true };

/** What becomes of a callback's outcome, which the caller has more reason to distrust than a dependency's. */
interface Guard {
  checked(result: unknown): unknown;
  failed(error: unknown): unknown;
}

/** A function that is known to be asynchronous gives its promise to any caller, as a host function does. */
export function mayWaitFor(callee: Callee, caller: Runtime): boolean {
  return callee.alwaysWaits || (runningCall(caller)?.canWait ?? true);
}

/** One plugin calls another's function: a dependency's or, with a `guard`, a callback. */
export function callPlugin(
  caller: Runtime,
  owner: Runtime,
  callee: Callee,
  given: readonly unknown[],
  guard?: Guard,
): unknown {
  const outer = runningCall(caller);
  // Between two native plugins, functions cross as they are.
  const converts = caller.isNative !== owner.isNative;
  let args = owner.isExact || caller.isNative ? given : given.map(inexact);
  if (converts) args = owner.exchange.take(caller.exchange.give(args, 'pass'));
  checkRoom(owner, sizeOf(args, owner.classes), () => `the arguments of ${callee.name}`);
  const finish = (value: unknown): unknown => {
    const result = converts ? caller.exchange.take(owner.exchange.give(value, 'pass')) : value;
    return guard ? guard.checked(result) : result;
  };
  const fail = (error: unknown): never => {
    throw guard ? guard.failed(error) : error;
  };
  let inner!: ActiveCall;
  let result: unknown;
  try {
    result = callee.invoke(args, mayWaitFor(callee, caller), undefined, (call) => {
      call.answerTo(caller.isExact ? EXACT : PLAIN);
      inner = call;
    });
  } catch (error) {
    fail(error);
  }
  if (!isPromise(result)) return finish(result);
  if (!guard && owner.boundsWaits)
    outer?.budget.awaitDependency(result, inner.budget, () => owner.fault?.code === 'TIMEOUT', caller);
  else if (owner.boundsWaits) outer?.budget.awaitCallback(result, owner);
  const finished = converts || guard ? result.then(finish, fail) : result;
  passProgress(inner, finished);
  return finished;
}
