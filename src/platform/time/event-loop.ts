export { performance } from 'node:perf_hooks';

/** Runs `work` when the event loop has turned. */
export function onNextTurn(work: () => void): void {
  setImmediate(work);
}

/** Holds the thread for at most `ms`. Where a thread cannot sleep, it returns at once. */
export function blockFor(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
