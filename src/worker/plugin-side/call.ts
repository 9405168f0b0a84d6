import type { Bundle } from '../../contract/bundle.js';
import { CallWaits, type PendingWait, type SharingTally } from '../../contract/call-waits.js';
import { abortedError, timeoutError } from '../../contract/errors.js';
import type { Call, Outcome } from '../../contract/manager.js';
import type { Signature } from '../../contract/values/types.js';
import { factsOf } from '../../contract/waits.js';
import { AsyncContext, afterReactions, watchAwaits } from '../../platform/async-context.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import type { CallMessage, CallState, FromWorker } from '../protocol.js';

/** The call that the worker's code is running in, followed across `await` too. */
export const running = new AsyncContext<WorkerCall>();

/** What all of a worker's calls share. */
export interface CallOwner {
  readonly bundle: Bundle;
  readonly timeoutMs: number;
  /** Set with `limits.waitMs`. The host then has to hear whenever a call's code stops and goes on. */
  readonly limitsWaits: boolean;
  /** Whether the plugin's code runs in the worker's own heap, where no engine says which call it belongs to. */
  readonly isNative: boolean;
  readonly bindings: object;
  readonly sharing: SharingTally;
  readonly connection: {
    send(message: FromWorker): void;
    timeLeft(call: number): number | undefined;
  };
  /** Takes what plugin code throws with no caller there. */
  report(error: unknown): void;
}

type Description = Pick<CallMessage, 'name' | 'signature' | 'timeLeft' | 'canWait' | 'isHook'> & {
  readonly id?: number;
};

/** A worker has one plugin, so it watches that one's promises once. */
let isWatching = false;

/** A call as the worker sees it. The host has the last word on its deadline. */
export class WorkerCall implements Call {
  readonly canWait: boolean;
  readonly isHook: boolean | undefined;
  isCancelled = false;
  fuelUsed = 0;
  readonly signature: Signature;
  /** Nothing once the host no longer waits for it. */
  id: number | undefined;
  deadline: number;
  /** For a callback that cannot wait: the call that it runs inside, to which it leaves its promises. */
  heir: WorkerCall | undefined;
  /** Set inside `block`. */
  blocks = false;
  readonly #name: string;
  readonly #timeoutMs: number;
  readonly #owner: CallOwner;
  #waits: CallWaits<WorkerCall> | undefined;
  /** What the host was last told. */
  #state: CallState = 'running';
  #isAboutToReview = false;
  #ranFor = 0;
  #runningSince: number | undefined;
  /** For code of an ended call that runs in the middle of another call: that call, whose deadline holds too. */
  #outer: WorkerCall | undefined;
  #control: AbortController | undefined;

  constructor(owner: CallOwner, { id, name, signature, timeLeft, canWait, isHook }: Description) {
    this.canWait = canWait;
    this.isHook = isHook;
    this.#owner = owner;
    this.id = id;
    this.#name = name;
    this.signature = signature;
    this.#timeoutMs = Math.ceil(timeLeft);
    this.#runningSince = performance.now();
    this.deadline = this.#runningSince + timeLeft;
  }

  get signal(): AbortSignal {
    this.#control ??= new AbortController();
    return this.#control.signal;
  }

  get bindings(): object {
    return this.#owner.bindings;
  }

  /** It has these in common with the calls that its code goes on in after it has ended. */
  get waits(): CallWaits<WorkerCall> {
    this.#waits ??= new CallWaits<WorkerCall>(this, this.#owner.sharing);
    return this.#waits;
  }

  /** The call that its code belongs to now. */
  get current(): WorkerCall {
    return this.id === undefined && this.heir ? this.heir.current : this;
  }

  get isOver(): boolean {
    return this.id === undefined && this.#waits?.isEmpty !== false;
  }

  /** For how long its code has run. */
  get runMs(): number {
    return this.#ranFor + (this.#runningSince === undefined ? 0 : performance.now() - this.#runningSince);
  }

  checkTime(): void {
    this.#outer?.checkTime();
    if (performance.now() <= this.deadline) return;
    // The host may have moved the deadline, as it does when a dependency has held the call up.
    const timeLeft = this.id === undefined ? 0 : (this.#owner.connection.timeLeft(this.id) ?? 0);
    if (timeLeft <= 0) throw timeoutError(this.#owner.bundle, this.#name, this.#timeoutMs, true);
    this.deadline = performance.now() + timeLeft;
  }

  wait(promise: PromiseLike<unknown>, resume: (outcome: Outcome, call: Call) => void): void {
    const settle = (outcome: Outcome): void => {
      if (!this.endWait(pending)) return;
      const call = this.id === undefined ? this.#continuation() : this;
      try {
        call.checkTime();
        running.run(call, () => resume(outcome, call));
      } catch (error) {
        this.#owner.report(error);
      }
    };
    const pending: PendingWait = {
      isUntimed: factsOf(promise).isUntimed === true,
      cancel: (error, stopsCode) => stopsCode && settle({ ok: false, error }),
    };
    this.waits.add(pending);
    promise.then(
      (value) => settle({ ok: true, value }),
      (error) => settle({ ok: false, error }),
    );
  }

  /** The host has promised an answer to its question `ask`. Gives the wait to end when that answer comes. */
  awaitAnswer(ask: number, isUntimed: boolean): PendingWait {
    const { connection, isNative } = this.#owner;
    const pending: PendingWait = {
      isUntimed,
      cancel: (_, stopsCode) => {
        const isDropped = stopsCode && !isNative;
        if (isDropped) this.waits.delete(pending);
        connection.send({ kind: 'unwanted', ask, isDropped });
      },
    };
    if (isUntimed) this.watchWaits();
    this.waits.add(pending);
    this.reviewSoon();
    return pending;
  }

  /** Says whether the wait was still pending. If so, the call's code is about to go on. */
  endWait(wait: PendingWait): boolean {
    const { waits } = this;
    if (!waits.delete(wait)) return false;
    if (wait.isUntimed && waits.isShared) for (const { call } of waits.sharers()) call.fuelUsed = 0;
    this.#goOn();
    return true;
  }

  /** From now on it matters which calls a wait belongs to. An engine says that itself. */
  watchWaits(): void {
    if (isWatching || !this.#owner.isNative) return;
    isWatching = true;
    const onAwait = (call: WorkerCall, maker: WorkerCall): (() => void) => {
      const end = call.share(maker);
      return () => {
        end();
        call.#goOn();
      };
    };
    watchAwaits(() => running.value, this, onAwait);
  }

  share(maker: Call): () => void {
    const { waits } = maker as WorkerCall;
    if (waits === this.waits) return () => {};
    const end = this.waits.share(waits, onNextTurn);
    this.reviewSoon();
    return end;
  }

  reenter(work: (call: Call, hasEnded: boolean) => void): void {
    const hasEnded = this.id === undefined;
    const call = hasEnded ? this.#continuation() : this;
    if (hasEnded) call.#outer = running.value;
    this.wake();
    running.run(call, () => work(call, hasEnded));
    call.#outer = undefined;
    this.#tell('waiting');
  }

  stranger(): WorkerCall {
    const owner = this.#owner;
    return new WorkerCall(owner, {
      name: 'what a call left running',
      signature: {},
      timeLeft: owner.timeoutMs,
      canWait: true,
    });
  }

  /** Its code runs. */
  wake(): void {
    this.#tell('running');
    this.reviewSoon();
  }

  /** Its function has given a promise. */
  beginWaiting(): void {
    queueMicrotask(() => afterReactions(() => this.#stopClock()));
    this.reviewSoon();
  }

  /** Once its code has stopped, the host hears what it waits for, and what those who share its waits do. */
  reviewSoon(): void {
    const waits = this.#waits;
    const mayChange = this.#owner.limitsWaits || this.#state !== 'running' || waits?.hasUntimed || waits?.isShared;
    if (!mayChange || this.#isAboutToReview) return;
    this.#isAboutToReview = true;
    onNextTurn(() => {
      this.#isAboutToReview = false;
      this.#tell(this.waits.review() ? 'resting' : 'waiting');
      for (const { call, shouldRest } of this.waits.reviewSharers()) call.#tell(shouldRest ? 'resting' : 'waiting');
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

  /** Without `stopsCode`, only its caller has given up, and it runs on to its end. */
  abort(stopsCode: boolean): void {
    const error = abortedError(this.#owner.bundle, this.#name);
    if (stopsCode) {
      this.id = undefined;
      this.isCancelled = true;
      void this.signal;
      this.#control?.abort(error);
    }
    this.waits.giveUp(error, stopsCode);
  }

  #goOn(): void {
    this.wake();
    if (this.#runningSince !== undefined) return;
    this.#runningSince = performance.now();
    afterReactions(() => this.#stopClock());
  }

  #stopClock(): void {
    this.#ranFor = this.runMs;
    this.#runningSince = undefined;
  }

  #tell(given: CallState): void {
    const state = given === 'waiting' && !this.#owner.limitsWaits ? 'running' : given;
    if (state === this.#state || this.id === undefined) return;
    this.#state = state;
    this.#owner.connection.send({ kind: 'state', id: this.id, state });
  }

  #continuation(): WorkerCall {
    const call = this.stranger();
    call.#waits = this.waits;
    return call;
  }
}
