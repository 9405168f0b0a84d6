import type { Feature, Guarantee, InstanceCopy, Manager, PluginInstance } from '../../contract/manager.js';
import { warningsFor } from '../../contract/options.js';

const NO_STATE: InstanceCopy = { bytes: 0, contents: () => [], rewind() {} };

/** Loads `.data` bundles, which have files and no code, such as texture packs and translations. */
export class DataManager implements Manager {
  readonly format = 'data';
  /** Nothing runs, so every limit holds. */
  readonly enforces: readonly Guarantee[] = ['sandbox', 'time', 'memory'];
  /** @internal */
  readonly hasNoCode = true;
  /** @internal */
  readonly optionWarnings: readonly string[];

  constructor(options?: never) {
    this.optionWarnings = warningsFor('DataManager', options, {});
  }

  supports(): readonly Feature[] {
    return ['fuel', 'deterministic'];
  }

  imageKey(): string {
    return 'data';
  }

  loadPlugin(): PluginInstance {
    return { functions: {}, checkpoint: () => NO_STATE, image: () => ({ memory: new Uint8Array(), data: undefined }) };
  }
}
