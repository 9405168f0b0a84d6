import { releaseListener } from '../contract/values/kinds.js';
import { expectFunction, expectName } from './arguments.js';
import type { Disposables, Quota, Undo } from './disposables.js';

const QUOTA: Quota = {
  most: 10_000,
  refusal: 'it has 10000 listeners. Remove those that it no longer needs, with the function that api.on gives.',
};

interface Listener {
  readonly callback: (data: unknown) => unknown;
}

/** The events that one plugin listens to. */
export class Listeners {
  readonly #disposables: Disposables;
  readonly #byEvent = new Map<string, Set<Listener>>();

  constructor(disposables: Disposables) {
    this.#disposables = disposables;
  }

  add(event: string, callback: Listener['callback']): Undo {
    expectName(event, "an event's name");
    expectFunction(callback, `the listener for ${event}`);
    const listener = { callback };
    const remove = this.#disposables.add(() => {
      const listeners = this.#byEvent.get(event) ?? new Set();
      this.#byEvent.set(event, listeners.add(listener));
      return () => {
        listeners.delete(listener);
        if (listeners.size === 0) this.#byEvent.delete(event);
      };
    }, QUOTA);
    // A rewind also undoes records, but puts the plugin's functions back by itself.
    return () => {
      remove();
      releaseListener(callback);
    };
  }

  of(event: string): ReadonlySet<Listener> | undefined {
    return this.#byEvent.get(event);
  }
}
