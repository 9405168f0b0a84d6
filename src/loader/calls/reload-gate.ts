import type { Tick } from '../../api/timers.js';
import { asyncForm, type CallKind } from '../../contract/advice.js';
import type { Bundle } from '../../contract/bundle.js';
import { abortedError, type ErrorCode, PluginError } from '../../contract/errors.js';
import type { CallOptions } from '../../contract/request.js';
import { currentScope } from '../../platform/async-context.js';
import { realTime } from '../../platform/time/timers.js';

const MAX_HELD = 10_000;
const MAX_HELD_BYTES = 64 * 1024 * 1024;

/** Holds what is sent to a plugin during its reload, save or restart, in order, for whichever code serves afterwards. */
export class ReloadGate {
  readonly purpose: 'reloaded' | 'saved' | 'restarted';
  /** Told what the plugin writes to `api.shared` while it is being saved. */
  onSharedChange: ((key: string, value: unknown) => unknown) | undefined;
  /** Set while the host applies or undoes one of the old code's effects, which may need that code's callbacks. */
  admitsCallbacks = false;
  readonly #bundle: Bundle;
  #phase: 'draining' | 'saving' | 'saved' = 'draining';
  /** The last timer that the old code set before the save. Later ones are the save's own. */
  #lastTimer = 0;
  #held: (() => void)[] = [];
  #heldBytes = 0;
  #isOpen = false;

  constructor(bundle: Bundle, purpose: ReloadGate['purpose']) {
    this.purpose = purpose;
    this.#bundle = bundle;
  }

  /**
   * While the old code's calls are `draining`, it only keeps new waits from starting. From `saving` on, nothing may
   * reach that code. Once the state is `saved`, what that code has left running is held too.
   */
  get phase(): 'draining' | 'saving' | 'saved' {
    return this.#phase;
  }

  beginSave(lastTimer: number, onSharedChange?: ReloadGate['onSharedChange']): void {
    this.onSharedChange = onSharedChange;
    this.#phase = 'saving';
    this.#lastTimer = lastTimer;
  }

  endSave(): void {
    this.#phase = 'saved';
  }

  stops(canWait: boolean): boolean {
    return !this.#isOpen && (canWait || this.#phase !== 'draining');
  }

  stopsCallback(canWait: boolean): boolean {
    return !this.admitsCallbacks && this.stops(canWait);
  }

  /** A call under way may be waiting for a timeout, and so may the save itself. Nothing waits for an interval. */
  stopsTimer({ id, repeats }: Tick): boolean {
    return !this.#isOpen && (repeats || this.#phase === 'saved' || id <= this.#lastTimer);
  }

  /** Counts `bytes` as held, unless there is no room for them. */
  reserve(bytes: number): boolean {
    if (this.#held.length >= MAX_HELD || this.#heldBytes + bytes > MAX_HELD_BYTES) return false;
    this.#heldBytes += bytes;
    return true;
  }

  hold(
    name: string,
    canWait: boolean,
    options: CallOptions | undefined,
    call: () => unknown,
    kind?: CallKind,
  ): Promise<unknown> {
    const bundle = this.#bundle;
    const refusal = (code: ErrorCode, message: string): PluginError => new PluginError(code, message, { bundle });
    const { signal, timeoutMs } = options ?? {};
    const remedy = `Call ${name} with ${asyncForm(kind)}, or when that is done.`;
    if (!canWait) throw refusal('ASYNC_REQUIRED', `${bundle} is being ${this.purpose}, and its hooks wait. ${remedy}`);
    if (!this.reserve(0))
      throw refusal(
        'LIMIT_EXCEEDED',
        `${MAX_HELD} calls are waiting while it is being ${this.purpose}. Call ${name} after that.`,
      );
    if (signal?.aborted) throw abortedError(bundle, name, signal);
    return new Promise((resolve, reject) => {
      let isHeld = true;
      const end = (error?: PluginError): void => {
        isHeld = false;
        cancelTimer?.();
        signal?.removeEventListener('abort', onAbort);
        if (error) reject(error);
      };
      const onAbort = (): void => end(abortedError(bundle, name, signal));
      const late = `${bundle} was being ${this.purpose} for all of the ${timeoutMs} ms given to ${name}, which has not run. Call it again.`;
      const cancelTimer =
        timeoutMs === undefined ? undefined : realTime.schedule(() => end(refusal('TIMEOUT', late)), timeoutMs);
      signal?.addEventListener('abort', onAbort);
      this.defer(() => {
        if (!isHeld) return;
        end();
        resolve((async () => call())());
      });
    });
  }

  /** `work` must not throw. It runs in the `AsyncLocalStorage` context that it was held in. */
  defer(work: () => void): void {
    const scope = currentScope();
    this.#held.push(() => scope.runInAsyncScope(work));
  }

  /** Lets through all that is held. */
  release(): void {
    const held = this.#held;
    this.#held = [];
    this.#isOpen = true;
    for (const work of held) work();
    this.#isOpen = false;
  }
}
