import { PluginError } from '../contract/errors.js';
import { expectFunction, expectName } from './arguments.js';

const MAX_LISTENERS = 10_000;

interface Listener {
  readonly callback: (data: unknown) => unknown;
  removed: boolean;
}

/** The events that one plugin listens to. */
export class Listeners {
  readonly #byEvent = new Map<string, Set<Listener>>();
  #count = 0;

  add(event: string, callback: Listener['callback']): () => void {
    expectName(event, "an event's name");
    expectFunction(callback, `the listener for ${event}`);
    if (this.#count >= MAX_LISTENERS) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `it has ${MAX_LISTENERS} listeners. Remove those that it no longer needs, with the function that api.on gives.`,
      );
    }
    const listener = { callback, removed: false };
    const listeners = this.#byEvent.get(event) ?? new Set();
    this.#byEvent.set(event, listeners.add(listener));
    this.#count++;
    return () => {
      if (!listeners.delete(listener)) return;
      listener.removed = true;
      this.#count--;
      if (listeners.size === 0) this.#byEvent.delete(event);
    };
  }

  of(event: string): ReadonlySet<Listener> | undefined {
    return this.#byEvent.get(event);
  }

  clear(): void {
    this.#byEvent.clear();
  }
}
