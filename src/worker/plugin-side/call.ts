import type { Bundle } from '../../contract/bundle.js';
import { abortedError, timeoutError } from '../../contract/errors.js';
import type { Call, Outcome } from '../../contract/manager.js';
import type { Signature } from '../../contract/values/types.js';
import { AsyncLocalStorage } from '../../platform/threads.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import type { CallMessage, FromWorker } from '../protocol.js';

/** The call that the worker's code is running in, followed across `await` too. */
export const running = new AsyncLocalStorage<WorkerCall>();

/** What all of a worker's calls share. */
export interface CallOwner {
  readonly bundle: Bundle;
  readonly timeoutMs: number;
  readonly bindings: object;
  readonly connection: {
    send(message: FromWorker): void;
    timeLeft(call: number): number | undefined;
  };
  /** Takes what plugin code throws with no caller there. */
  report(error: unknown): void;
}

type Description = Pick<CallMessage, 'name' | 'signature' | 'timeLeft' | 'canWait'> & { readonly id?: number };

/** A call as the worker sees it. The host has the last word on its deadline. */
export class WorkerCall implements Call {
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
  readonly #owner: CallOwner;
  readonly #cancelWaits = new Set<(error: unknown) => void>();
  readonly #waits = { timed: 0, untimed: 0 };
  #isAboutToRest = false;
  #control: AbortController | undefined;

  constructor(owner: CallOwner, { id, name, signature, timeLeft, canWait }: Description) {
    this.canWait = canWait;
    this.#owner = owner;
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

  get bindings(): object {
    return this.#owner.bindings;
  }

  checkTime(): void {
    if (performance.now() <= this.deadline) return;
    // The host may have moved the deadline, as it does when a dependency has held the call up.
    const timeLeft = this.id === undefined ? 0 : (this.#owner.connection.timeLeft(this.id) ?? 0);
    if (timeLeft <= 0) throw timeoutError(this.#owner.bundle, this.#name, this.#timeoutMs, true);
    this.deadline = performance.now() + timeLeft;
  }

  wait(promise: PromiseLike<unknown>, resume: (outcome: Outcome, call: Call) => void): void {
    const settle = (outcome: Outcome): void => {
      if (!this.#cancelWaits.delete(cancel)) return;
      const owner = this.#owner;
      const afterwards = { name: 'what a call left running', signature: {}, timeLeft: owner.timeoutMs, canWait: true };
      const call = this.id === undefined ? new WorkerCall(owner, afterwards) : this;
      try {
        call.checkTime();
        running.run(call, resume, outcome, call);
      } catch (error) {
        owner.report(error);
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
      if (this.id !== undefined && waits.untimed > 0 && waits.timed === 0)
        this.#owner.connection.send({ kind: 'rests', id: this.id });
    });
  }

  block(work: () => unknown): unknown {
    this.blocks = true;
    try {
      // A web worker does not know the running call after an `await`, as in a module's start.
      return running.run(this, work);
    } finally {
      this.blocks = false;
    }
  }

  abort(): void {
    const error = abortedError(this.#owner.bundle, this.#name);
    this.id = undefined;
    this.isCancelled = true;
    void this.signal;
    this.#control?.abort(error);
    for (const cancel of [...this.#cancelWaits]) cancel(error);
  }
}
