import { reasonFor } from './reasons.js';

/** The player's choices: which mods are on, their order and their settings. The loader keeps all of them. */
export class ModList {
  #loader;
  #match;
  /** The last error of each mod that has failed in a way that no plan can foresee. */
  #failures = new Map();

  constructor(loader, match) {
    this.#loader = loader;
    this.#match = match;
    loader.on('fail', ({ bundle, error }) => this.#failures.set(bundle?.id, error));
  }

  isEnabled = (id) => this.#loader.pluginOptions(id).enabled !== false;

  nameOf = (id) => this.#loader.getPlugin(id)?.info.manifest.name ?? id;

  /** Gives all that the screen shows of each mod, in plugin order. It runs no mod's code. */
  async describe() {
    const { problems } = await this.#plan();
    return this.#loader.plugins.map((plugin) => {
      const { bundle, manifest, path } = plugin.info;
      const { id } = bundle;
      const foreseen = problems.filter((problem) => problem.path === path);
      const failure = plugin.state === 'failed' && this.#failures.get(id);
      return {
        ...bundle,
        name: this.nameOf(id),
        description: manifest.description,
        isEnabled: this.isEnabled(id),
        reasons: (foreseen.length === 0 && failure ? [failure] : foreseen).map((each) => reasonFor(each, this)),
        coveredBy: this.#coverOf(plugin),
        schema: manifest.config,
        settings: plugin.config ?? this.#loader.pluginOptions(id).config ?? {},
      };
    });
  }

  setEnabled(id, enabled) {
    return this.#match.betweenTicks(async () => {
      this.#loader.configurePlugin(id, { enabled });
      if (!enabled) {
        // The loader gives a mod the state from its last save when the mod comes back.
        await this.#loader.save({ exact: false });
        await this.#loader.unloadPlugin(id, undefined, { cascade: true });
      }
      await this.startWaiting();
    });
  }

  /** Loads the mods that are on, and that nothing keeps from loading any more. */
  async startWaiting() {
    const plugins = (await this.#plan()).order.map((bundle) => this.#loader.getPluginByBundle(bundle));
    const waiting = plugins.filter(({ state }) => state === 'registered');
    await this.#loader.loadPlugins(waiting.map(({ info }) => info.path));
  }

  /** Moves a mod one place, by -1 or 1. Gives the id of the mod that it cannot pass, if a dependency is in the way. */
  move(id, by) {
    const idsInOrder = () => this.#loader.plugins.map(({ info }) => info.bundle.id);
    const setOrder = (ids) => ids.forEach((each, loadOrder) => void this.#loader.configurePlugin(each, { loadOrder }));
    return this.#match.betweenTicks(() => {
      const before = idsInOrder();
      const from = before.indexOf(id);
      const neighbour = before[from + by];
      if (neighbour === undefined) return undefined;
      setOrder(before.with(from, neighbour).with(from + by, id));
      if (idsInOrder()[from + by] === id) return undefined;
      setOrder(before);
      return neighbour;
    });
  }

  /** Rejects, and keeps the old settings, if the mod's schema refuses the value. */
  changeSetting(id, key, value) {
    return this.#match.betweenTicks(() => {
      const { [key]: _old, ...others } = this.#loader.pluginOptions(id).config ?? {};
      return this.#loader.setConfig(id, value === undefined ? others : { ...others, [key]: value });
    });
  }

  #plan() {
    return this.#loader.plan(this.#loader.plugins.map(({ info }) => info.path));
  }

  /** The name of a later mod that replaces one of this mod's textures. */
  #coverOf(plugin) {
    if (plugin.state !== 'loaded') return undefined;
    const textures = plugin.files.list().filter((path) => path.startsWith('textures/'));
    const winner = textures.map((path) => this.#loader.files.providers(path).at(-1)).find((each) => each !== plugin);
    return winner && this.nameOf(winner.info.bundle.id);
  }
}
