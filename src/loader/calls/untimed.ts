import { markUntimed } from '../../contract/waits.js';
import { AsyncContext } from '../../platform/async-context.js';
import { ActiveCall, runningCall } from './call.js';
import type { Runtime } from './runtime.js';

/** The call that native code was in at its last untimed wait. */
const nativeCall = new AsyncContext<ActiveCall>();

/** Marks the promise of a sleep or an untimed host function. An engine tells its call of each wait; native code cannot. */
export function untimedWait<T>(runtime: Runtime, promise: Promise<T>): Promise<T> {
  markUntimed(promise);
  if (!runtime.isNative) return promise;
  const followed = nativeCall.value?.runner === runtime ? nativeCall.value : undefined;
  // Code whose first await was for something else is taken for the newest call that is awake.
  const call = runningCall(runtime) ?? followed ?? runtime.waiting.list().at(-1) ?? new ActiveCall(runtime, 'a script');
  nativeCall.enter(call);
  return markUntimed(call.waitAside(promise));
}
