// What the loader needs to know of threads, without loading the code that runs them.
import { isPromise } from '../contract/values/values.js';

/** How a call to another thread is going, for a caller that is blocked on it. */
export interface Progress {
  /** Resolves if the function gives a promise. Until then it looks synchronous. */
  readonly waits: Promise<void>;
  /** The `Blocking` of the thread that it went to. */
  readonly callee: object | undefined;
}

/** By the call, and by the promise that the loader makes of it. */
export const progressOf = new WeakMap<object, Progress>();

/** The timer callbacks that a thread is still running. Their ticks are skipped, so that none pile up. */
export const busyTimers = new WeakSet<object>();

export function passProgress(from: object, to: Promise<unknown>): void {
  const progress = progressOf.get(from);
  if (progress) progressOf.set(to, progress);
}

/** Holds a call, so that a caller on another thread stays blocked until the function itself waits. */
export function holdVisibly(hold: (call: () => unknown) => Promise<unknown>, call: () => unknown): Promise<unknown> {
  let inner: Progress | undefined;
  let beganWaiting!: (when?: Promise<void>) => void;
  const waits = new Promise<void>((resolve) => {
    beganWaiting = resolve;
  });
  const held = hold(() => {
    const result = call();
    if (!isPromise(result)) return result;
    inner = progressOf.get(result);
    beganWaiting(inner?.waits);
    return result;
  });
  progressOf.set(held, {
    waits,
    get callee() {
      return inner?.callee;
    },
  });
  return held;
}
