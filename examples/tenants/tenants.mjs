// One loader for each tenant that is awake. The others are put away as saves.
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';

const LIMITS = { timeoutMs: 5000, fuel: 1_000_000, memoryMb: 8 };

export class Tenants {
  /** By name: `{ calls, errors, fuel, wakes, save }`. A real server would keep these in a database. */
  records = new Map();
  #bundle;
  #configOf;
  #mostAwake;
  #manager = new JsManager();
  /** The loaders by name, with the least recently used first. */
  #awake = new Map();
  /** The last piece of work for each tenant that has any. */
  #turns = new Map();

  /** `bundle` is what `openBundle` gave, and `configOf(name)` gives a tenant's settings. */
  constructor(bundle, configOf, mostAwake) {
    this.#bundle = bundle;
    this.#configOf = configOf;
    this.#mostAwake = mostAwake;
  }

  async call(name, functionName, args) {
    try {
      return await this.#inTurn(name, () => this.#call(name, functionName, args));
    } finally {
      await this.evictDownTo(this.#mostAwake);
    }
  }

  async evictDownTo(count) {
    const oldest = [...this.#awake.keys()].slice(0, Math.max(this.#awake.size - count, 0));
    await Promise.all(oldest.map((name) => this.#inTurn(name, () => this.#putAway(name))));
  }

  async #call(name, functionName, args) {
    const loader = this.#awake.get(name) ?? (await this.#wake(name));
    const [plugin] = loader.plugins;
    this.#awake.delete(name);
    this.#awake.set(name, loader);
    try {
      return await plugin.callFunctionAsync(functionName, args);
    } finally {
      if (plugin.state === 'failed') await this.#putAway(name);
    }
  }

  async #wake(name) {
    const record = this.records.get(name) ?? { calls: 0, errors: 0, fuel: 0, wakes: 0, save: undefined };
    const plugins = { [this.#bundle.bundle.id]: { config: this.#configOf(name) } };
    // Without `envConfig: false`, the server's environment would set every tenant's settings.
    const loader = new SimpleLoader({ exactSaves: true, envConfig: false, limits: LIMITS, plugins, log() {} });
    loader.context((ctx) => ctx.registerManager(this.#manager));
    this.records.set(name, record);
    try {
      const { failed, continued = [] } = await loader.loadPlugins([this.#bundle], {
        restore: record.save,
        exact: true,
      });
      if (failed.length > 0) throw failed[0].error;
      record.wakes += continued.length;
      return loader;
    } catch (error) {
      await loader.stop();
      throw error;
    }
  }

  /** A tenant that was stopped for a fault keeps its last save, and next wakes from that. */
  async #putAway(name) {
    const loader = this.#awake.get(name);
    if (!loader) return;
    const record = this.records.get(name);
    const [plugin] = loader.plugins;
    if (plugin.state === 'loaded') record.save = (await loader.save()).bytes;
    for (const figure of ['calls', 'errors', 'fuel']) record[figure] += plugin.stats()[figure];
    this.#awake.delete(name);
    await loader.stop();
  }

  /** A call must not reach a tenant halfway through its waking or its eviction. */
  #inTurn(name, work) {
    const result = (this.#turns.get(name) ?? Promise.resolve()).then(work);
    const forget = () => this.#turns.get(name) === turn && this.#turns.delete(name);
    const turn = result.then(forget, forget);
    this.#turns.set(name, turn);
    return result;
  }
}
