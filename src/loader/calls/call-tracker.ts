// An engine tells its call of each wait. Native code cannot, so the loader follows it across its `await`s, which slows
// every promise of the process a little. So it does that only once a call has something to be told apart by.
import type { PendingWait } from '../../contract/call-waits.js';
import { addFacts, factsOf } from '../../contract/waits.js';
import { afterReactions, watchAwaits } from '../../platform/async-context.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { ActiveCall, carriedCall, runningCall } from './call.js';
import { waitAside } from './waits/wait.js';

const UNTIMED = { isUntimed: true };

type Runtime = ActiveCall['runner'] & { readonly boundsWaits: boolean };

/** Whether the time of some native code is being taken. Code that goes on together is counted once. */
let isTiming = false;

/** Finds the call that one plugin's code belongs to, and the waits that its native code shares. */
export class CallTracker {
  /** Set once a call has had a context or a way to be given up, so that each host function needs a `this` of its own. */
  tellsCallsApart = false;
  /** Set once it has mattered which calls a wait belongs to. */
  canGiveUp = false;
  readonly #runtime: Runtime;
  /** The call that goes on since a host function's promise has just settled. It stands in where none is carried. */
  #lastResumed: ActiveCall | undefined;
  #stopWatching: (() => void) | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The call that the running code belongs to, if that is known. */
  get call(): ActiveCall | undefined {
    const running = runningCall(this.#runtime);
    if (running || !this.#runtime.isNative) return running;
    const carried = carriedCall.value;
    return carried?.runner === this.#runtime ? carried : undefined;
  }

  /** A native plugin's function may be run by another native plugin, as part of that one's call. */
  get context(): unknown {
    return (runningCall(this.#runtime) ?? (this.#runtime.isNative ? carriedCall.value : undefined))?.context;
  }

  noteContext(): void {
    this.tellsCallsApart = true;
    carriedCall.isOn = true;
  }

  /** From now on it matters which calls a wait belongs to. `first` is the call that runs now, if one does. */
  watchWaits(first?: ActiveCall): void {
    const runtime = this.#runtime;
    this.tellsCallsApart = this.canGiveUp = true;
    if (this.#stopWatching || !runtime.isNative || runtime.isOnThread || runtime.closed) return;
    carriedCall.isOn = true;
    if (first) carriedCall.enter(first);
    const running = (): ActiveCall | undefined => {
      const call = carriedCall.value;
      return call?.runner === runtime ? call : undefined;
    };
    this.#stopWatching = watchAwaits(running, first, (call, maker) => {
      const end = call.share(maker);
      if (call.waits.hasUntimed) onNextTurn(() => call.reviewWaits());
      return () => {
        end();
        call.wake();
        afterReactions(() => call.reviewWaits());
      };
    });
  }

  close(): void {
    this.#stopWatching?.();
    this.#stopWatching = this.#lastResumed = undefined;
  }

  /** Marks the promise of a sleep or an untimed host function. */
  untimedWait<T>(promise: Promise<T>): Promise<T> {
    const runtime = this.#runtime;
    addFacts(promise, UNTIMED);
    if (!runtime.isNative || runtime.isOnThread) return promise;
    const call = this.#likelyCall() ?? new ActiveCall(runtime, 'a script');
    if (runtime.boundsWaits) this.watchWaits(call);
    if (carriedCall.value !== call) carriedCall.enter(call);
    const waited = waitAside(call, promise);
    const goesOn = (): void => timeRun(call);
    waited.then(goesOn, goesOn);
    return addFacts(waited.then(), UNTIMED);
  }

  /** For a promise that is not known to be a wait until it is there, such as that of another plugin's function. */
  pluginWait<T>(promise: Promise<T>): Promise<T> {
    if (!this.#stopWatching) return promise;
    return addFacts(this.timedWait(promise), factsOf(promise));
  }

  /** For the promise of any other host function. Gives the promise for the plugin. */
  timedWait<T>(promise: Promise<T>): Promise<T> {
    if (!this.#runtime.isNative || this.#runtime.isOnThread) return promise;
    // Until calls are told apart, nothing asks which timed waits one has.
    const owner = this.tellsCallsApart ? this.call : undefined;
    const call = this.#likelyCall();
    const pending: PendingWait = { isUntimed: false, cancel: (error) => factsOf(promise).giveUp?.(error) };
    owner?.waits.add(pending);
    if (owner?.waits.hasUntimed || owner?.waits.isShared) queueMicrotask(() => owner.reviewWaits());
    const resumed = (): void => {
      this.#lastResumed = call;
      owner?.waits.delete(pending);
      if (call) timeRun(call);
    };
    promise.then(resumed, resumed);
    // The plugin gets a promise of its own, so that a rejection which it leaves unhandled is still reported.
    return promise.then();
  }

  #likelyCall(): ActiveCall | undefined {
    const resumed = this.#lastResumed;
    this.#lastResumed = undefined;
    // A guess must never hand code another call's context.
    return this.call ?? (resumed?.context === undefined ? resumed : undefined);
  }
}

/** Counts the reactions that follow now as a run of `call`. */
function timeRun(call: ActiveCall): void {
  if (isTiming) {
    if (call.waits.hasUntimed) afterReactions(() => call.reviewWaits());
    return;
  }
  isTiming = true;
  if (call.isWaiting) call.budget.unpause();
  afterReactions(() => {
    isTiming = false;
    call.reviewWaits();
  });
}
