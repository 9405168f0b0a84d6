import { type Fields, field } from '../../shared/images.js';
import type { Machine } from './machine.js';

const MAX_KEPT = 1000;

/** The promises of one plugin that were rejected with nobody listening yet. */
export class Rejections {
  readonly #js: Machine;
  /** Each promise is held too, so that its address is not given to another meanwhile. */
  #open = new Map<bigint, { promise: number; reason: number; reasonBits: bigint }>();

  constructor(js: Machine) {
    this.#js = js;
  }

  get any(): boolean {
    return this.#open.size > 0;
  }

  /** Each call ends by draining them, so an image has none. */
  get fields(): Fields {
    return {
      rejections: field(
        undefined,
        () => [...this.#open],
        (open) => (this.#open = new Map(open)),
      ),
    };
  }

  track(promise: bigint, reason: bigint, isHandled: boolean): void {
    if (isHandled) this.forget(promise);
    else if (this.#open.size < MAX_KEPT && !this.#open.has(promise)) {
      this.#open.set(promise, {
        promise: this.#js.duplicate(promise),
        reason: this.#js.duplicate(reason),
        reasonBits: reason,
      });
    }
  }

  forget(promise: bigint): void {
    const held = this.#open.get(promise);
    if (!held) return;
    this.#open.delete(promise);
    this.#js.free(held.promise);
    this.#js.free(held.reason);
  }

  /** Hands each reason to `report`, once, and forgets them all. */
  drain(report: (reason: number) => void): void {
    const js = this.#js;
    const seen = new Map<bigint, number>();
    for (const [promise, { reason, reasonBits }] of [...this.#open]) {
      if (!this.#open.has(promise)) continue;
      const times = (seen.get(reasonBits) ?? 0) + 1;
      seen.set(reasonBits, times);
      // A module that throws rejects a promise of the engine's own, even if the import is caught.
      const isNews = times === (js.isModuleFailure(reasonBits) ? 2 : 1);
      const held = js.c.dupValue(js.context, reason);
      this.forget(promise);
      js.using(held, (value) => isNews && report(value));
    }
  }
}
