import { PluginError } from '../../contract/errors.js';
import { addFacts, factsOf } from '../../contract/waits.js';
import type { Runtime } from '../calls/runtime.js';
import type { HostCall } from './host-context.js';

/** Makes the `this` of one plugin's host functions, and aborts their signals when the plugin goes. */
export class HostCalls {
  /** For a function that is not declared to wait, while no call of the plugin has had a context or a way to be given up. */
  readonly shared: HostCall;
  readonly runtime: Runtime;
  /** Those whose signal has been asked for, and whose work has not ended. */
  readonly underWay = new Set<OneHostCall>();

  constructor(runtime: Runtime, { plugin, effect }: Pick<HostCall, 'plugin' | 'effect'>) {
    const calls = this;
    let lasting: OneHostCall | undefined;
    this.runtime = runtime;
    this.shared = Object.freeze({
      plugin,
      effect,
      context: undefined,
      get signal() {
        // A rewind can bring a stopped plugin back.
        if (!lasting || lasting.signal.aborted) lasting = new OneHostCall(calls, undefined);
        return lasting.signal;
      },
    });
    runtime.disposables.add(() => () => {
      for (const call of [...this.underWay]) call.giveUp(this.goneError());
    });
  }

  /** Runs `work` with a `this` of its own. The promise that it gives can be given up, which aborts that one's signal. */
  run(work: (self: HostCall) => unknown): unknown {
    const self = new OneHostCall(this, this.runtime.tracker.context);
    let result: unknown;
    try {
      result = work(self);
      return result;
    } finally {
      if (result instanceof Promise) self.follow(result);
      else self.end();
    }
  }

  goneError(): PluginError {
    const { bundle, fault } = this.runtime;
    const message = `${bundle} has been ${fault ? 'stopped' : 'unloaded'}, and no longer needs this. Call it again when it is loaded.`;
    return new PluginError('ABORTED', message, { bundle, cause: fault });
  }
}

/** The `this` of one run of a host function. */
class OneHostCall implements HostCall {
  readonly plugin: HostCall['plugin'];
  readonly effect: HostCall['effect'];
  readonly context: unknown;
  readonly #calls: HostCalls;
  #control: AbortController | undefined;
  #work: Promise<unknown> | undefined;
  #hasEnded = false;

  constructor(calls: HostCalls, context: unknown) {
    this.plugin = calls.shared.plugin;
    this.effect = calls.shared.effect;
    this.context = context;
    this.#calls = calls;
  }

  /** Made on first use, since a signal costs more than the rest of a call. */
  get signal(): AbortSignal {
    if (this.#control) return this.#control.signal;
    const { runtime, underWay } = this.#calls;
    this.#control = new AbortController();
    runtime.tracker.watchWaits(runtime.tracker.call);
    if (runtime.closed) this.#control.abort(this.#calls.goneError());
    else if (!this.#hasEnded) underWay.add(this);
    this.#endWithWork();
    return this.#control.signal;
  }

  follow(work: Promise<unknown>): void {
    const { giveUp } = factsOf(work);
    this.#work = work;
    addFacts(work, {
      giveUp: (error) => {
        giveUp?.(error);
        this.giveUp(error);
      },
    });
    this.#endWithWork();
  }

  giveUp(error: Error): void {
    this.end();
    this.#control ??= new AbortController();
    this.#control.abort(error);
  }

  end(): void {
    this.#hasEnded = true;
    if (this.#control) this.#calls.underWay.delete(this);
  }

  #endWithWork(): void {
    if (!this.#control || !this.#work) return;
    const end = (): void => this.end();
    this.#work.then(end, end);
  }
}
