import type { SharingTally } from '../../../contract/call-waits.js';
import type { Call as PluginCall } from '../../../contract/manager.js';

/** Something that plugin code waits for, whether or not a caller waits for that code. */
export interface Wait {
  /** That of the call that began it. */
  readonly name: string;
  readonly promise: PromiseLike<unknown>;
  readonly resume: Parameters<PluginCall['wait']>[1];
}

/** One plugin's calls that wait. Those that rest, in an untimed wait, are kept apart: nothing waits for them. */
export class WaitingCalls<Call> {
  readonly #calls = new Set<Call>();
  readonly resting = new Set<Call>();
  readonly waits = new Set<Wait>();
  readonly sharing: SharingTally = { untimed: 0 };
  readonly #watches = new Set<{ calls: Set<Call>; done(): void }>();

  get size(): number {
    return this.#calls.size;
  }

  /** Those that pass `test`. */
  list(test: (call: Call) => boolean = () => true): Call[] {
    return [...this.#calls].filter(test);
  }

  add(call: Call): void {
    this.resting.delete(call);
    this.#calls.add(call);
  }

  rest(call: Call): void {
    this.delete(call);
    this.resting.add(call);
  }

  delete(call: Call): void {
    this.#calls.delete(call);
    this.resting.delete(call);
    for (const watch of this.#watches) {
      if (watch.calls.delete(call) && watch.calls.size === 0 && this.#watches.delete(watch)) watch.done();
    }
  }

  /** Settles when the calls that wait now, and pass `test`, have ended. */
  ended(test?: (call: Call) => boolean): Promise<void> {
    const calls = new Set(this.list(test));
    return calls.size === 0 ? Promise.resolve() : new Promise((done) => this.#watches.add({ calls, done }));
  }
}
