import type { Bundle } from '../contract/bundle.js';
import { abortedError, PluginError } from '../contract/errors.js';
import { startTimer } from './clock.js';
import { type CallOptions, MAX_WAITING_CALLS } from './invoke.js';

/** Holds what is sent to a plugin during its reload, in order, for whichever code serves afterwards. */
export class Gate {
  /**
   * Until it is frozen, the gate only keeps new waits from starting. From the save of the old code's state on,
   * nothing may reach that code.
   */
  frozen = false;
  /** Set once the state is saved. From then on what the old code has left running is held too. */
  hasState = false;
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

  hold(name: string, canWait: boolean, options: CallOptions | undefined, call: () => unknown): Promise<unknown> {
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
    const { signal, timeoutMs } = options ?? {};
    if (signal?.aborted) throw abortedError(bundle, name, signal);
    return new Promise((resolve, reject) => {
      let isHeld = true;
      const end = (error?: PluginError): void => {
        isHeld = false;
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
        if (error) reject(error);
      };
      const onAbort = (): void => end(abortedError(bundle, name, signal));
      const onTimeout = (): void =>
        end(
          new PluginError(
            'TIMEOUT',
            `${bundle} was being reloaded for all of the ${timeoutMs} ms given to ${name}, which has not run. Call it again.`,
            { bundle },
          ),
        );
      const timer = timeoutMs === undefined ? undefined : startTimer(onTimeout, timeoutMs);
      signal?.addEventListener('abort', onAbort);
      this.defer(() => {
        if (!isHeld) return;
        end();
        try {
          resolve(call());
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
