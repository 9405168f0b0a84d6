import type { Bundle } from '../contract/bundle.js';
import { abortedError, timeoutError } from '../contract/errors.js';
import type { Call, Outcome } from '../contract/manager.js';
import type { Signature } from '../contract/values/types.js';
import { AsyncLocalStorage } from '../platform/threads.js';
import { onNextTurn } from '../platform/time/event-loop.js';

/** The call that the thread's code is running in, followed across `await` too. */
export const running = new AsyncLocalStorage<ThreadCall>();

/** What all of a thread's calls share. */
export interface Surroundings {
  readonly bundle: Bundle;
  readonly timeoutMs: number;
  /** Takes what plugin code throws with no caller there. */
  report(error: unknown): void;
  /** Tells the host's thread that the call with this id rests. */
  rests(id: number): void;
}

/** A call as the plugin's thread sees it. The host's thread has the last word on its deadline. */
export class ThreadCall implements Call {
  readonly canWait: boolean;
  isCancelled = false;
  readonly signature: Signature;
  /** Nothing once the host no longer waits for it. */
  id: number | undefined;
  deadline: number;
  /** Set inside `block`. */
  blocks = false;
  readonly #name: string;
  readonly #timeoutMs: number;
  readonly #around: Surroundings;
  readonly #cancelWaits = new Set<(error: unknown) => void>();
  readonly #waits = { timed: 0, untimed: 0 };
  #isAboutToRest = false;
  #control: AbortController | undefined;

  constructor(
    around: Surroundings,
    id: number | undefined,
    name: string,
    signature: Signature,
    timeLeft: number,
    canWait = true,
  ) {
    this.canWait = canWait;
    this.#around = around;
    this.id = id;
    this.#name = name;
    this.signature = signature;
    this.#timeoutMs = Math.ceil(timeLeft);
    this.deadline = performance.now() + timeLeft;
  }

  get signal(): AbortSignal {
    this.#control ??= new AbortController();
    return this.#control.signal;
  }

  checkTime(): void {
    if (performance.now() > this.deadline) throw timeoutError(this.#around.bundle, this.#name, this.#timeoutMs, true);
  }

  wait(promise: PromiseLike<unknown>, resume: (outcome: Outcome, call: Call) => void): void {
    const settle = (outcome: Outcome): void => {
      if (!this.#cancelWaits.delete(cancel)) return;
      const around = this.#around;
      const call =
        this.id === undefined
          ? new ThreadCall(around, undefined, 'what a call left running', {}, around.timeoutMs)
          : this;
      try {
        call.checkTime();
        running.run(call, resume, outcome, call);
      } catch (error) {
        around.report(error);
      }
    };
    const cancel = (error: unknown): void => settle({ ok: false, error });
    this.#cancelWaits.add(cancel);
    promise.then((value) => settle({ ok: true, value }), cancel);
  }

  /** Its code has asked something, or has had an answer. Once that code has stopped, the call may rest. */
  noteWaits(isUntimed = false, change = 0): void {
    const waits = this.#waits;
    waits[isUntimed ? 'untimed' : 'timed'] += change;
    if (waits.untimed === 0 || this.#isAboutToRest) return;
    this.#isAboutToRest = true;
    onNextTurn(() => {
      this.#isAboutToRest = false;
      if (this.id !== undefined && waits.untimed > 0 && waits.timed === 0) this.#around.rests(this.id);
    });
  }

  block(work: () => unknown): unknown {
    this.blocks = true;
    try {
      return work();
    } finally {
      this.blocks = false;
    }
  }

  abort(): void {
    const error = abortedError(this.#around.bundle, this.#name);
    this.id = undefined;
    this.isCancelled = true;
    void this.signal;
    this.#control?.abort(error);
    for (const cancel of [...this.#cancelWaits]) cancel(error);
  }
}
