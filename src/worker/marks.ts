// What the loader needs to know of threads, without loading the code that runs them.
import type { RemotePlugin } from './remote-plugin.js';

/** How a call to another thread is going, for a caller that is blocked on it. */
export interface Progress {
  /** Resolves if the function gives a promise. Until then it looks synchronous. */
  readonly waits: Promise<void>;
  readonly callee: RemotePlugin | undefined;
}

/** By the call, and by the promise that the loader makes of it. */
export const progressOf = new WeakMap<object, Progress>();

/** The timer callbacks that a thread is still running. Their ticks are skipped, so that none pile up. */
export const busyTimers = new WeakSet<object>();
