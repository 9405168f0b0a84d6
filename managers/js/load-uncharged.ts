import type { Call } from '../../src/index.js';

/** Loads a part of plugbay in the middle of a call, whose time stands still meanwhile. Keep the result, so that this happens once. */
export function loadUncharged<Part>(call: Call | undefined, load: () => Part): Part {
  // Starts the call's clock, if nothing has yet.
  void call?.deadline;
  const start = performance.now();
  const part = load();
  call?.excuse?.(performance.now() - start);
  return part;
}
