import { OwnEffects } from '../../api/own-effects.js';
import type { SharedStore } from '../../api/shared.js';
import { messageOf, PluginError } from '../../contract/errors.js';
import { listOf, quote } from '../../contract/text.js';
import { sha256 } from '../../platform/crypto/crypto.js';
import { writeState } from '../../saves/write-state.js';
import type { Runtime } from '../calls/runtime.js';
import { checkIdle, RuntimeCopy } from '../calls/runtime-copy.js';
import type { Entry } from '../catalogue/entry.js';
import { checkConflicts } from './conflicts.js';
import type { Core } from './core.js';
import { settleWithOthers } from './load.js';

/** A copy of running plugins, for `loader.rewind`. It lives in memory only. */
export interface Checkpoint extends Disposable {
  /** How much memory the checkpoint holds. */
  readonly bytes: number;
  /** Gives a hash of the plugins' memories, their timers and `api.shared`. In a deterministic loader, equal runs give equal hashes. */
  digest(): string;
  /** Lets later checkpoints reuse this checkpoint's memory. You cannot rewind to the checkpoint afterwards. */
  release(): void;
}

interface Covered {
  readonly entry: Entry;
  readonly copy: RuntimeCopy;
  readonly effects: ReturnType<OwnEffects['capture']>;
}

export class LoaderCopy implements Checkpoint {
  readonly bytes: number;
  readonly #core: Core;
  #covered: readonly Covered[] | undefined;
  #shared: ReturnType<SharedStore['capture']> | undefined;

  constructor(core: Core, ids: readonly string[] | undefined) {
    const { registry } = core;
    for (const id of ids ?? [])
      if (!registry.versionsOf(id).some(({ runtime }) => runtime)) throw registry.get(id).notLoaded();
    const entries = registry.order.filter(({ runtime, bundle }) => runtime && (!ids || ids.includes(bundle.id)));
    this.#core = core;
    this.#covered = entries.map((entry) => {
      const runtime = entry.runtime as Runtime;
      return { entry, copy: new RuntimeCopy(runtime), effects: runtime.effects.capture() };
    });
    this.#shared = ids ? undefined : core.shared.capture();
    this.bytes = this.#covered.reduce((sum, { copy }) => sum + copy.instanceCopy.bytes, 0);
  }

  digest(): string {
    const plugins = this.#open().map(({ copy }) => [
      `${copy.runtime.bundle}`,
      copy.dueTimes,
      copy.instanceCopy.contents().map(sha256),
    ]);
    const shared =
      this.#shared &&
      Array.from(this.#shared.values(), ([key, value]) => {
        try {
          return [key, sha256(writeState(value, 'api.shared', this.#core.host.classes))];
        } catch (error) {
          // It holds an object without an id.
          return [key, messageOf(error)];
        }
      });
    return sha256(JSON.stringify([plugins, shared]));
  }

  release(): void {
    for (const { copy } of this.#covered ?? []) copy.instanceCopy.release?.();
    this.#covered = this.#shared = undefined;
  }

  [Symbol.dispose](): void {
    this.release();
  }

  static rewind(core: Core, checkpoint: unknown, ids: readonly string[] | undefined): void {
    if (!(checkpoint instanceof LoaderCopy) || checkpoint.#core !== core)
      throw new PluginError(
        'BAD_VALUE',
        "rewind was not given one of this loader's checkpoints. Pass what loader.checkpoint() gave.",
      );
    const all = checkpoint.#open();
    const idOf = ({ copy }: Covered): string => copy.runtime.bundle.id;
    const stranger = ids?.find((id) => !all.some((covered) => idOf(covered) === id));
    if (stranger !== undefined)
      throw new PluginError(
        'NOT_FOUND',
        `The checkpoint does not cover ${quote(stranger)}. Name one of ${listOf(all.map(idOf))}.`,
      );
    const covered = ids ? all.filter((each) => ids.includes(idOf(each))) : all;
    for (const each of covered) checkRewindable(core, each, covered);
    OwnEffects.rewind(covered.map(({ effects }) => effects));
    const stopped = covered.filter(({ copy }) => copy.runtime.closed);
    for (const { copy } of covered) copy.rewind();
    if (!ids) checkpoint.#shared?.rewind();
    for (const { entry } of stopped) entry.revive();
    for (const { entry } of stopped) {
      core.notices.send('load', { bundle: entry.bundle });
      settleWithOthers(core, entry);
    }
  }

  #open(): readonly Covered[] {
    if (this.#covered) return this.#covered;
    throw new PluginError(
      'BAD_VALUE',
      'This checkpoint has been released. Release one only when it is no longer needed.',
    );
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
