/** The promises of `api.sleep` and of `untimed` host functions. */
const untimed = new WeakSet<object>();

export function markUntimed<Wait extends object>(promise: Wait): Wait {
  untimed.add(promise);
  return promise;
}

export function isUntimed(promise: object): boolean {
  return untimed.has(promise);
}

/** An `api.sleep`. It wakes its script without a promise, so that it can do so at once, and again after a rewind. */
export interface Sleep {
  onWake: (() => void) | undefined;
  cancel(): void;
}

/** By their promises. */
export const sleeps = new WeakMap<object, Sleep>();
