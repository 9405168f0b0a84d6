import { performance } from 'node:perf_hooks';

const MAX_DELAY = 2 ** 31 - 1;

let forgiven = 0;

/**
 * The clock that deadlines run on: wall-clock time, less the time for which a plugin that had to be
 * stopped held this thread. So a runaway never takes its callers or its waiting neighbours with it.
 */
export function now(): number {
  return performance.now() - forgiven;
}

export function forgiveSince(time: number): void {
  forgiven += Math.max(0, now() - time);
}

export function toWallClock(time: number): number {
  return time + forgiven;
}

export function startTimer(callback: () => void, ms: number): NodeJS.Timeout {
  return setTimeout(callback, Math.min(Math.max(Math.ceil(ms), 1), MAX_DELAY));
}

/** Whether `promise` settled within `ms`. */
export function settlesWithin(promise: PromiseLike<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = startTimer(() => resolve(false), ms);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    promise.then(settled, settled);
  });
}
