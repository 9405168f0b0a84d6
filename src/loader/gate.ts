import type { Bundle } from '../contract/bundle.js';
import { abortedError, PluginError } from '../contract/errors.js';
import { MAX_WAITING_CALLS } from './invoke.js';

/** Holds what is sent to a plugin during its reload, in order, for whichever code serves afterwards. */
export class Gate {
  /**
   * Until it is frozen, the gate only keeps new waits from starting. From the save of the old code's state on,
   * nothing may reach that code.
   */
  frozen = false;
  /** The last timer that the old code set before the save. Later ones are the save's own. */
  lastTimerBeforeSave = 0;
  readonly #bundle: Bundle;
  #held: (() => void)[] = [];
  #open = false;

  constructor(bundle: Bundle) {
    this.#bundle = bundle;
  }

  get isFull(): boolean {
    return this.#held.length >= MAX_WAITING_CALLS;
  }

  stops(canWait: boolean): boolean {
    return !this.#open && (canWait || this.frozen);
  }

  hold(name: string, canWait: boolean, signal: AbortSignal | undefined, call: () => unknown): Promise<unknown> {
    const bundle = this.#bundle;
    if (!canWait) {
      throw new PluginError(
        'ASYNC_REQUIRED',
        `${bundle} is being reloaded, and its hooks wait. Call ${name} with callRequestAsync or callFunctionAsync, or after the reload.`,
        { bundle },
      );
    }
    if (this.isFull)
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `${MAX_WAITING_CALLS} calls are waiting for its reload. Call ${name} after it.`,
        { bundle },
      );
    return new Promise((resolve, reject) => {
      const onAbort = (): void => reject(abortedError(bundle, name, signal));
      if (signal?.aborted) return onAbort();
      signal?.addEventListener('abort', onAbort, { once: true });
      this.defer(() => {
        signal?.removeEventListener('abort', onAbort);
        try {
          if (!signal?.aborted) resolve(call());
        } catch (error) {
          reject(error);
        }
      });
    });
  }

  /** `work` must not throw. */
  defer(work: () => void): void {
    this.#held.push(work);
  }

  /** Lets through all that is held. */
  release(): void {
    const held = this.#held;
    this.#held = [];
    this.#open = true;
    for (const work of held) work();
    this.#open = false;
  }
}
