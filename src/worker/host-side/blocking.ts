// Tracks which worker is blocked on which. A blocked worker takes no calls, so that its code is not interleaved.
// The exception is a call that its own wait depends on, which would otherwise deadlock.
import { PluginError } from '../../contract/errors.js';
import type { Progress } from '../../contract/waits.js';
import { AsyncContext } from '../../platform/async-context.js';

/** How many calls may be inside one another on one worker. */
const MAX_NESTING = 64;

/** A worker that stays blocked until a host function has finished. */
export interface Blocked {
  readonly worker: Blocking;
  isOver(): boolean;
}

/** The workers that are blocked until the host function whose code is running has finished, across its `await`s too. */
export const blockedFor = new AsyncContext<readonly Blocked[]>();

/** The worker whose question the host's thread is answering. */
let asker: Blocking | undefined;

/** What one worker is blocked on. */
export class Blocking {
  /** The calls to other workers. */
  readonly calls = new Set<Progress>();
  #callbacks = 0;

  /** Whether it is blocked on the code that is running now. */
  get isAsking(): boolean {
    return asker === this;
  }

  /** Whether the host's thread is blocked in turn, on one of its callbacks. Then no other worker can answer. */
  get blocksHost(): boolean {
    return this.#callbacks > 0;
  }

  answering<T>(work: () => T): T {
    const outer = asker;
    asker = this;
    try {
      return work();
    } finally {
      asker = outer;
    }
  }

  blockingHost<T>(work: () => T): T {
    this.#callbacks++;
    try {
      return work();
    } finally {
      this.#callbacks--;
    }
  }

  /** Whether a call that is made now has to reach it although it is blocked. */
  needsCall(isCallback: boolean): boolean {
    const behind = blockedFor.value?.filter(({ worker, isOver }) => worker === this && !isOver()).length ?? 0;
    if (!isCallback && behind === 0 && !(asker && this.#waitsFor(asker))) return false;
    if (this.calls.size + this.#callbacks + behind < MAX_NESTING) return true;
    const message = `the call is inside ${MAX_NESTING} others on its worker. Look for functions that call each other without end.`;
    throw new PluginError('LIMIT_EXCEEDED', message);
  }

  #waitsFor(other: Blocking): boolean {
    const reached = new Set<Blocking>([this]);
    for (const worker of reached)
      for (const { callee } of worker.calls) if (callee instanceof Blocking) reached.add(callee);
    return other !== this && reached.has(other);
  }
}
