import type { CallOptions } from '../../contract/request.js';
import { copyValue, inexact } from '../../contract/values/kinds.js';
import type { Signature } from '../../contract/values/types.js';
import { isPromise, ValueWalk } from '../../contract/values/values.js';
import { addFacts, factsOf, type Progress } from '../../contract/waits.js';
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

/** A manager that has not opted in would see all of an object, so a sandbox can send it only plain data. */
export function withinReach(
  value: unknown,
  sender: Runtime,
  receiver: Runtime,
  subject: string,
  position: number,
): unknown {
  if (receiver.hasOptedIn || sender.isNative) return value;
  const walk = new ValueWalk(subject, undefined, { crossing: 'data' });
  walk.position = position;
  return copyValue(inexact(value), walk, sender.classes);
}

/** One plugin calls another's function: a dependency's or, with a `guard`, a callback. */
export function callPlugin(
  caller: Runtime,
  owner: Runtime,
  callee: Callee,
  given: readonly unknown[],
  context: unknown,
  guard?: Guard,
): unknown {
  const outer = runningCall(caller);
  // Between two native plugins, functions cross as they are.
  const converts = caller.isNative !== owner.isNative;
  let args = owner.isExact || caller.isNative ? given : given.map(inexact);
  if (!owner.hasOptedIn) args = args.map((value, index) => withinReach(value, caller, owner, callee.name, index + 1));
  if (converts) args = owner.nativeFunctions.take(caller.nativeFunctions.give(args, 'pass'));
  checkRoom(owner, sizeOf(args, owner.classes), () => `the arguments of ${callee.name}`);
  const finish = (value: unknown): unknown => {
    const plain = withinReach(value, owner, caller, callee.name, 0);
    const result = converts ? caller.nativeFunctions.take(owner.nativeFunctions.giveResult(plain, callee.name)) : plain;
    return guard ? guard.checked(result) : result;
  };
  const fail = (error: unknown): never => {
    throw guard ? guard.failed(error) : error;
  };
  if (caller.tracker.canGiveUp) owner.tracker.watchWaits();
  let inner!: ActiveCall;
  let result: unknown;
  try {
    result = callee.invoke(args, mayWaitFor(callee, caller), withContext(context), (call) => {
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
  // The other plugin's code is not stopped halfway, but the host functions that work for it hear of it.
  const giveUp = (error: Error): void => {
    if (inner.progress) inner.progress.giveUp?.();
    else inner.waits.giveUp(error, false);
  };
  return caller.tracker.pluginWait(addFacts(finished, { progress: inner.progress, giveUp }));
}

/** The options of a call that inherits a context. */
export function withContext(context: unknown): CallOptions | undefined {
  return context === undefined ? undefined : { context };
}

/** Has `hold` put a call off, in such a way that a caller on a worker stays blocked until the function itself waits. */
export function holdWithProgress(
  hold: (call: () => unknown) => Promise<unknown>,
  call: () => unknown,
): Promise<unknown> {
  let inner: Progress | undefined;
  let begun: Promise<unknown> | undefined;
  let givenUp: Error | undefined;
  let beganWaiting!: (when?: Promise<void>) => void;
  const waits = new Promise<void>((resolve) => {
    beganWaiting = resolve;
  });
  const giveUp = (error: Error): void => {
    givenUp = error;
    if (begun) factsOf(begun).giveUp?.(error);
  };
  const held = hold(() => {
    const result = call();
    if (!isPromise(result)) return result;
    begun = result;
    inner = factsOf(result).progress;
    if (givenUp) giveUp(givenUp);
    beganWaiting(inner?.waits);
    return result;
  });
  const progress = {
    waits,
    get callee() {
      return inner?.callee;
    },
  };
  return addFacts(held, { progress, giveUp });
}
