import { onTestFinished } from 'vitest';

function replaceNow(now) {
  performance.now = now;
  onTestFinished(() => void delete performance.now);
}

/**
 * For the rest of the test, deadlines on this thread run on a clock that a stalled machine does not move: each look at it
 * takes a millisecond, and so does each turn of the timers. Loops and waits still run out of time. `skip` stands for slow work.
 * If it `isHeld`, it stands still until `release`.
 */
export function steadyDeadlines({ isHeld = false } = {}) {
  let time = performance.now();
  let step = isHeld ? 0 : 1;
  const tick = () => {
    time += step;
    return time;
  };
  replaceNow(tick);
  const heart = setInterval(tick, 1);
  onTestFinished(() => clearInterval(heart));
  return {
    release() {
      step = 1;
    },
    skip(ms) {
      time += ms;
    },
  };
}

/** A `timeoutMs` that no stall reaches. */
export const AMPLE_MS = 30_000;

/** Gives host functions that leave a call which had `AMPLE_MS` only a moment: `hurry` returns, and `never` does not. */
export function skippableDeadlines() {
  const now = performance.now.bind(performance);
  let skipped = 0;
  replaceNow(() => now() + skipped);
  const hurry = () => {
    skipped += AMPLE_MS - 20;
  };
  return { hurry, never: () => new Promise(hurry) };
}

/** For the loader's `clock` option: plugins' timers run only in `advance`. */
export function manualClock() {
  const timers = new Set();
  let time = 0;
  return {
    timers,
    now: () => time,
    schedule(callback, ms) {
      const timer = { callback, due: time + ms };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    /** Runs each timer that is then due, once. */
    advance(ms) {
      time += ms;
      for (const timer of [...timers]) if (timer.due <= time && timers.delete(timer)) timer.callback();
    },
  };
}
