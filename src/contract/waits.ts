// What the loader knows about a promise that it gives to a plugin. The facts travel on the promise itself.

/** An `api.sleep`. It wakes its script without a promise, so that it can do so at once, and again after a rewind. */
export interface Sleep {
  /** The id of its timer. */
  readonly id: number;
  onWake: (() => void) | undefined;
  cancel(): void;
}

/** How a call to a worker is going, for a caller on another worker that is blocked on it. */
export interface Progress {
  /** Resolves if the function gives a promise. Until then the call looks synchronous. */
  readonly waits: Promise<void>;
  /** The `Blocking` of the worker that the call went to. */
  readonly callee: object | undefined;
  /** Tells the worker that the caller no longer needs the answer. */
  giveUp?(): void;
}

interface WaitFacts {
  /** Set for `api.sleep` and for an `untimed` host function. */
  readonly isUntimed?: boolean | undefined;
  readonly sleep?: Sleep | undefined;
  readonly progress?: Progress | undefined;
  /** Tells whoever works on the promise that nobody needs the answer any more. */
  readonly giveUp?: ((error: Error) => void) | undefined;
}

const FACTS = Symbol('facts about a wait');
const NO_FACTS: WaitFacts = {};

export function factsOf(promise: object): WaitFacts {
  return (promise as { [FACTS]?: WaitFacts })[FACTS] ?? NO_FACTS;
}

export function addFacts<Wait extends object>(promise: Wait, facts: WaitFacts): Wait {
  const known = factsOf(promise);
  (promise as { [FACTS]?: WaitFacts })[FACTS] = known === NO_FACTS ? facts : { ...known, ...facts };
  return promise;
}
