import { addFacts } from '../../contract/waits.js';
import { AsyncContext } from '../../platform/async-context.js';
import { ActiveCall, runningCall } from './call.js';
import type { Runtime } from './runtime.js';

const UNTIMED = { isUntimed: true };

/** The call that native code was in at its last untimed wait. */
const nativeCall = new AsyncContext<ActiveCall>();

/** Marks the promise of a sleep or an untimed host function. An engine tells its call of each wait; native code cannot. */
export function untimedWait<T>(runtime: Runtime, promise: Promise<T>): Promise<T> {
  addFacts(promise, UNTIMED);
  if (!runtime.isNative) return promise;
  const call = callOf(runtime) ?? new ActiveCall(runtime, 'a script');
  nativeCall.enter(call);
  return addFacts(call.waitAside(promise), UNTIMED);
}

/** Notes which call goes on when a host function's promise settles, in case its next wait is untimed. */
export function followWait(runtime: Runtime, promise: Promise<unknown>): void {
  const call = callOf(runtime);
  const resumed = (): void => {
    runtime.lastResumed = call;
  };
  promise.then(resumed, resumed);
}

function callOf(runtime: Runtime): ActiveCall | undefined {
  const resumed = runtime.lastResumed;
  runtime.lastResumed = undefined;
  return runningCall(runtime) ?? (nativeCall.value?.runner === runtime ? nativeCall.value : resumed);
}
