/** The promises of `api.sleep` and of `untimed` host functions. */
const untimed = new WeakSet<object>();

export function markUntimed<Wait extends object>(promise: Wait): Wait {
  untimed.add(promise);
  return promise;
}

export function isUntimed(promise: object): boolean {
  return untimed.has(promise);
}
