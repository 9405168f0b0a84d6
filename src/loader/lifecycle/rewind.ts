import { type EffectsCopy, OwnEffects, type PluginRewind } from '../../api/own-effects.js';
import { PluginError } from '../../contract/errors.js';
import { checkIdle, RuntimeCopy } from '../calls/runtime-copy.js';
import type { Entry } from '../catalogue/entry.js';
import { checkConflicts } from './conflicts.js';
import type { Core } from './core.js';
import { settleWithOthers } from './load.js';

/** One plugin in a checkpoint. */
export interface Covered {
  readonly entry: Entry;
  readonly copy: RuntimeCopy;
  readonly effects: EffectsCopy;
}

interface SharedCopy {
  rewind(): void;
}

/**
 * One rewind. The host's effects may call the plugins while they are undone and applied. What the plugins then do is
 * taken back too, so that they end exactly as in the checkpoint or, if an effect fails, as they were before.
 */
export class Rewind implements PluginRewind {
  readonly #core: Core;
  readonly #covered: readonly Covered[];
  readonly #shared: SharedCopy | undefined;
  /** The plugins that were stopped when the rewind began, with their faults. */
  readonly #faults = new Map<Entry, PluginError>();
  readonly #present = new Map<Entry, RuntimeCopy>();
  /** The plugins whose present cannot be copied. They are put back only when nothing can fail any more. */
  readonly #late = new Set<Entry>();
  #presentShared: SharedCopy | undefined;
  #callsWhenPutBack = 0;

  constructor(core: Core, covered: readonly Covered[], shared: SharedCopy | undefined) {
    if (core.effects.isChanging) {
      const message =
        'An effect is being applied or undone, so there can be no rewind now. Rewind when that has ended.';
      throw new PluginError('IN_USE', message);
    }
    for (const each of covered) checkRewindable(core, each, covered);
    for (const { entry, copy } of covered) if (copy.runtime.closed) this.#faults.set(entry, copy.runtime.closed);
    this.#core = core;
    this.#covered = covered;
    this.#shared = shared;
  }

  run(): void {
    const core = this.#core;
    const effects = this.#covered.map((each) => each.effects);
    for (const { entry } of this.#covered) entry.isRewinding = true;
    try {
      OwnEffects.rewind(core.effects, effects, this);
      if (this.#late.size > 0 || this.#calls() !== this.#callsWhenPutBack) this.#putBack(this.#covered);
    } catch (error) {
      this.#giveUp();
      throw error;
    } finally {
      for (const { entry } of this.#covered) entry.isRewinding = false;
      for (const { instanceCopy } of this.#present.values()) instanceCopy.release?.();
    }
    for (const { copy } of this.#covered) copy.finishRewind();
    for (const entry of this.#faults.keys()) {
      core.notices.send('load', { bundle: entry.bundle });
      settleWithOthers(core, entry);
    }
  }

  keepPresent(): void {
    this.#presentShared = this.#shared && this.#core.shared.capture();
    for (const { entry, copy } of this.#covered) {
      try {
        if (!copy.runtime.closed) this.#present.set(entry, new RuntimeCopy(copy.runtime, true));
      } catch {
        this.#late.add(entry);
      }
    }
  }

  toCheckpoint(): void {
    this.#putBack(this.#covered.filter(({ entry }) => !this.#late.has(entry)));
  }

  toPresent(): void {
    const copies = Array.from(this.#present, ([entry, copy]) => ({ entry, copy }));
    this.#putBack(copies, this.#presentShared);
    for (const [entry, fault] of this.#faults) entry.runtime?.fail(fault);
  }

  #giveUp(): void {
    if (this.#calls() !== this.#callsWhenPutBack) this.toPresent();
    for (const copy of this.#present.values()) copy.finishRollBack();
    for (const { copy } of this.#covered) if (copy.runtime.closed) copy.runtime.effects.end();
  }

  #putBack(plugins: readonly Pick<Covered, 'entry' | 'copy'>[], shared = this.#shared): void {
    for (const { copy } of plugins) copy.putBack();
    shared?.rewind();
    for (const { entry } of plugins) if (!entry.runtime) entry.revive();
    this.#callsWhenPutBack = this.#calls();
  }

  /** Grows whenever code of the plugins runs. */
  #calls(): number {
    return this.#covered.reduce((sum, { entry }) => sum + entry.stats.calls, 0);
  }
}

function checkRewindable({ registry }: Core, { entry, copy: { runtime } }: Covered, all: readonly Covered[]): void {
  const { bundle } = runtime;
  if ((entry.runtime ?? entry.stopped) !== runtime || entry.state === 'loading') {
    const message = `${bundle} has been unloaded, reloaded, restored or restarted since the checkpoint, so nothing was rewound. Make a new checkpoint, or name the others in rewind's { plugins }.`;
    throw new PluginError('NOT_LOADED', message, { bundle });
  }
  checkIdle(runtime, 'rewind');
  if (!runtime.closed) return;
  checkConflicts(registry, entry, runtime.source);
  for (const dependency of entry.linksOf(runtime)?.values() ?? []) {
    const message = `${bundle} cannot be revived, since ${dependency.bundle} is not loaded. Load that first.`;
    if (!dependency.runtime && !all.some((other) => other.entry === dependency))
      throw new PluginError('NOT_LOADED', message, { bundle });
  }
}
