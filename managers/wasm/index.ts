import { warningsFor } from '../../src/contract/options.js';
import type { Bundle, LoadContext, Manager, PluginError, PluginInstance, WorkerSetup } from '../../src/index.js';
import { assetUrl } from '../../src/platform/package.js';
import type { MeteredModule } from '../../src/sandbox/index.js';
import { compileBundle, readModule } from './compile.js';
import { startPlugin } from './plugin.js';

type Contents = Pick<LoadContext, 'manifest' | 'files'>;

/** Runs `.wasm` bundles: Extism plugins, and plain modules whose functions take and give numbers. */
export class WasmManager implements Manager {
  readonly format = 'wasm';
  readonly enforces: NonNullable<Manager['enforces']> = ['sandbox', 'time', 'memory'];
  /** @internal */
  readonly optionWarnings: readonly string[];
  readonly #prepared = new WeakMap<Contents['files'], MeteredModule>();

  constructor(options?: never) {
    this.optionWarnings = warningsFor('WasmManager', options, {});
  }

  supports(): ReturnType<NonNullable<Manager['supports']>> {
    return ['fuel', 'deterministic'];
  }

  async prepare(_bundle: Bundle, contents?: Contents): Promise<undefined> {
    if (contents) this.#prepared.set(contents.files, await compileBundle(contents));
  }

  /** @internal */
  async checkStart(contents: Contents): Promise<void> {
    await compileBundle(contents);
  }

  /** The engine is the bundle's own module. The number grows whenever the host's records for it change. */
  imageKey(): string {
    return 'wasm 1';
  }

  async check(contents: Contents): Promise<PluginError[]> {
    await compileBundle(contents);
    return [];
  }

  async worker(contents: Contents & { isolation?: string }): Promise<WorkerSetup> {
    const data = contents.isolation === 'process' ? readModule(contents) : await compileBundle(contents);
    return { module: assetUrl('wasm-worker.js'), data };
  }

  loadPlugin(context: LoadContext): PluginInstance | Promise<PluginInstance> {
    const compiled = this.#prepared.get(context.files);
    // A manager that wraps this one may not have passed `prepare` on.
    return compiled
      ? startPlugin(context, compiled)
      : compileBundle(context).then((late) => startPlugin(context, late));
  }
}
