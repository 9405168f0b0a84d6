import type { SharedStore } from '../../api/shared.js';
import { messageOf, PluginError } from '../../contract/errors.js';
import { listOf, quote } from '../../contract/text.js';
import { StateWalk } from '../../contract/values/state-walk.js';
import { sha256 } from '../../platform/crypto/crypto.js';
import { savedReferences } from '../../saves/references.js';
import { writeState } from '../../saves/write-state.js';
import type { Runtime } from '../calls/runtime.js';
import { checkIdle, RuntimeCopy } from '../calls/runtime-copy.js';
import type { Core } from './core.js';
import { type Covered, Rewind } from './rewind.js';

/** A copy of running plugins, for `loader.rewind`. It lives in memory only. */
export interface Checkpoint extends Disposable {
  /** How much memory the checkpoint holds. */
  readonly bytes: number;
  /** Gives a hash of the plugins' memories, their timers and `api.shared`. In a deterministic loader, equal runs give equal hashes. */
  digest(): string;
  /** Lets later checkpoints reuse this checkpoint's memory. You cannot rewind to the checkpoint afterwards. */
  release(): void;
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
    if (entries.some(({ isRewinding }) => isRewinding))
      throw new PluginError('IN_USE', 'A rewind is under way, so there can be no checkpoint now. Take it afterwards.');
    this.#core = core;
    this.#covered = entries.map((entry) => {
      const runtime = entry.runtime as Runtime;
      // A plugin that can never be copied is told so by `RuntimeCopy`, even if it is busy too.
      if (runtime.instance?.checkpoint) checkIdle(runtime, 'checkpoint');
      return { entry, copy: new RuntimeCopy(runtime), effects: runtime.effects.capture() };
    });
    this.#shared = ids ? undefined : core.shared.capture();
    this.bytes = this.#covered.reduce((sum, { copy }) => sum + copy.instanceCopy.bytes, 0);
  }

  digest(): string {
    const plugins = this.#open().map(({ copy }) => [
      `${copy.runtime.bundle}`,
      copy.dueTimes,
      copy.instanceCopy.contents().map((part) => (typeof part === 'string' ? part : [sha256(part)])),
    ]);
    const shared =
      this.#shared &&
      Array.from(this.#shared.values(), ([key, value]) => {
        try {
          const references = savedReferences(this.#core.host.classes);
          const { bytes } = writeState(value, { newWalk: () => new StateWalk('api.shared'), references, format: 1 });
          return [key, sha256(bytes)];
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
    new Rewind(core, covered, ids ? undefined : checkpoint.#shared).run();
  }

  #open(): readonly Covered[] {
    if (this.#covered) return this.#covered;
    throw new PluginError(
      'BAD_VALUE',
      'This checkpoint has been released. Release one only when it is no longer needed.',
    );
  }
}
