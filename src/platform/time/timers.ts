import { onNextTurn, performance } from './event-loop.js';

export const MAX_DELAY = 2 ** 31 - 1;

/** A time of the host's own, such as a game's that can be paused, or a test's. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Calls `callback` once, `ms` from now. Gives the function that cancels that. */
  schedule(callback: () => void, ms: number): () => void;
}

/** Real time, as `performance.now()` counts it. */
export const realTime: Clock = {
  now: () => performance.now(),
  schedule(callback, ms) {
    const timer = setTimeout(callback, Math.min(Math.max(Math.ceil(ms), 1), MAX_DELAY));
    return () => clearTimeout(timer);
  },
};

let turns = 0;
let isCounting = false;

/** Gives a test of whether the event loop has turned since now. */
export function watchForTurn(): () => boolean {
  const start = turns;
  if (!isCounting)
    onNextTurn(() => {
      turns++;
      isCounting = false;
    });
  isCounting = true;
  return () => turns > start;
}

export function nextTurn(): Promise<void> {
  return new Promise((turned) => onNextTurn(turned));
}

/** Whether `promise` settled within `ms`. */
export function settlesWithin(promise: PromiseLike<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = realTime.schedule(() => resolve(false), ms);
    const settled = (): void => {
      cancel();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}
