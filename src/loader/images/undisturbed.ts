import type { Effects } from '../../api/effects.js';
import { OwnEffects } from '../../api/own-effects.js';
import type { Runtime } from '../calls/runtime.js';
import { RuntimeCopy } from '../calls/runtime-copy.js';

/**
 * A checkpoint of imaged plugins, which takes back what a save or a restore has made their code do. They then are as
 * their images have them. The calls that waited at the checkpoint keep their callers.
 */
export class Undisturbed {
  readonly #effects: Effects;
  readonly #copies = new Map<
    Runtime,
    { copy: RuntimeCopy; effects: ReturnType<OwnEffects['capture']>; calls: number }
  >();

  constructor(effects: Effects, runtimes: readonly Runtime[]) {
    this.#effects = effects;
    for (const runtime of runtimes) {
      if (!runtime.instance?.checkpoint) continue;
      const copy = new RuntimeCopy(runtime, true);
      this.#copies.set(runtime, { copy, effects: runtime.effects.capture(), calls: runtime.stats.calls });
    }
  }

  /** Whether one of its scripts has gone on meanwhile. Such a plugin is not put back, since the script would run twice. */
  hasResumed(runtime: Runtime): boolean {
    return this.#copies.get(runtime)?.copy.hasResumed === true;
  }

  /** Puts back those of `runtimes` that have been called, or that `hasRun` names. A stopped plugin stays stopped. */
  putBack(runtimes: readonly Runtime[], hasRun: (runtime: Runtime) => boolean = () => false): void {
    const taken = runtimes.flatMap((runtime) => this.#copies.get(runtime) ?? []);
    const open = taken.filter(({ copy }) => !copy.runtime.closed && !copy.hasResumed);
    const putBack = (): void => {
      for (const { copy } of open) if (!copy.runtime.closed) copy.putBack();
    };
    const calls = (): number => open.reduce((sum, { copy }) => sum + copy.runtime.stats.calls, 0);
    try {
      // One that has run may have changed the callbacks of another, so they go back together.
      if (!open.some(({ copy: { runtime }, calls }) => runtime.stats.calls !== calls || hasRun(runtime))) return;
      const before = calls();
      OwnEffects.rewind(
        this.#effects,
        open.map(({ effects }) => effects),
        { keepPresent() {}, toCheckpoint: putBack, toPresent() {} },
      );
      if (calls() !== before) putBack();
      for (const { copy } of open) if (!copy.runtime.closed) copy.finishRollBack();
    } finally {
      for (const { copy } of taken) copy.instanceCopy.release?.();
      for (const runtime of runtimes) this.#copies.delete(runtime);
    }
  }
}
