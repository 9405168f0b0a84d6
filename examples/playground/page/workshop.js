import { parseBundleName } from 'plugbay';
import { keepSources, keptSources } from './kept-sources.js';
import { problemOf } from './problems.js';

const TEXT_FILE = /\.(lua|[cm]?[jt]s|json|toml|wat|md|txt)$/;
const NEW_MOD = `launch(0xffffff, function(ship)
  return { heading = ship:angleTo(ship:gem() or ship), say = "hello" }
end)
`;

const lacksDependency = ({ refusal }) => ['DEPENDENCY_FAILED', 'MISSING_DEPENDENCY'].includes(refusal?.code);

/**
 * Keeps each mod's source, and the running mod in step with it.
 *
 * A mod is `{ id, name, format, isOwn, files, original, tried, refusal, failure, reload }`. `isOwn` marks a mod that the
 * visitor has brought. `files` is what the editor shows, and `tried` is what the loader was last given. `refusal` says
 * why that did not load, and `failure` what has gone wrong in the code that runs.
 */
export class Workshop {
  mods = new Map();
  #game;
  #match;
  #modList;
  #queue = Promise.resolve();

  constructor(game, match, modList) {
    this.#game = game;
    this.#match = match;
    this.#modList = modList;
    for (const event of ['load', 'reload'])
      game.loader.on(event, ({ bundle }) => {
        if (this.mods.has(bundle.id)) this.mods.get(bundle.id).failure = undefined;
      });
  }

  /** Loads the first mods, each of which is `{ name, files }` with bytes as contents. The `extras` begin turned off. */
  async start({ bundles, extras }) {
    const { loader } = this.#game;
    for (const { name, files } of [...bundles, ...extras]) this.#add(name, Object.entries(files));
    for (const { name } of extras) loader.configurePlugin(parseBundleName(name).id, { enabled: false, loadOrder: -1 });
    await loader.loadPlugins([...bundles, ...extras]);
    await this.#resumeEdits().catch(({ message }) => this.#report(`Your earlier code cannot be read: ${message}`));
  }

  async #resumeEdits() {
    for (const { name, isOwn, files, original } of keptSources()) {
      const { id, format } = parseBundleName(name);
      const shipped = isOwn ? undefined : this.mods.get(id);
      const mod = Object.assign(shipped ?? { id, name, format, isOwn: true, original }, { files });
      this.mods.set(id, mod);
      await this.#reload(mod);
    }
  }

  isEnabled(mod) {
    return this.#modList.isEnabled(mod.id);
  }

  /** Call this with each error of a mod. */
  blame(error) {
    const mod = this.mods.get(error.bundle?.id);
    if (!mod) return;
    const problem = { ...problemOf(error, mod.files), isScript: error.isScript };
    // A pilot that throws does so in every tick.
    if (JSON.stringify(problem) !== JSON.stringify(mod.failure)) mod.failure = problem;
  }

  write(mod, path, text) {
    mod.files = { ...mod.files, [path]: text };
    this.#keep();
  }

  /** Adds a small bot in Lua, and gives it. */
  create() {
    let number = 1;
    while (this.mods.has(`mine${number}`)) number++;
    return this.open(`mine${number}-v1.0.0.lua`, new TextEncoder().encode(NEW_MOD));
  }

  remove({ id }) {
    const { loader } = this.#game;
    return this.#inTurn(async () => {
      if (loader.getPlugin(id)) {
        await this.#setAside(id);
        await loader.unregisterPlugin(id);
      }
      this.mods.delete(id);
      this.#keep();
    });
  }

  /** Reloads the mod from its files as they are now, with its state. */
  apply(mod) {
    // A zip may have taken the mod's place meanwhile.
    return this.#inTurn(() => mod === this.mods.get(mod.id) && mod.files !== mod.tried && this.#reload(mod));
  }

  /** Starts the mod's first code again, without its state. */
  reset(mod) {
    const { loader } = this.#game;
    mod.files = mod.original;
    this.#keep();
    return this.#inTurn(async () => {
      await this.#setAside(mod.id);
      // The loader forgets a state when it restores a save that lacks it. A failure is reported through `fail`.
      const forget = async () => loader.restore((await loader.save({ drop: [mod.id] })).bytes, { exact: true });
      await this.#match.betweenTicks(forget).catch(() => {});
      await this.#reload(mod);
      mod.reload = undefined;
    });
  }

  /** Loads a zip or a single source file, in place of any mod with the same id. Gives the mod. */
  open(name, bytes) {
    const { arena, loader } = this.#game;
    return this.#inTurn(async () => {
      const { id } = parseBundleName(name);
      const old = this.mods.get(id);
      const failure = old?.failure;
      try {
        await this.#replace(id, { name, bytes });
      } catch (error) {
        // The error's lines are not those of the source that the editor has.
        if (old) old.failure = failure;
        else if (loader.getPlugin(id)) await loader.unregisterPlugin(id);
        throw error;
      }
      arena.report('good', `${id} was loaded from ${name}`);
      const { files, info } = loader.getPlugin(id);
      const entries = files.list().map((path) => [path, files.read(path)]);
      const mod = Object.assign(this.#add(String(info.bundle), entries), { isOwn: true });
      this.#keep();
      return mod;
    });
  }

  #add(name, entries) {
    const { id, format } = parseBundleName(name);
    const decode = ([path, bytes]) => [path, TEXT_FILE.test(path) ? new TextDecoder().decode(bytes) : bytes];
    const files = Object.fromEntries(entries.map(decode));
    const mod = { id, name, format, files, original: files, tried: files };
    this.mods.set(id, mod);
    return mod;
  }

  async #reload(mod) {
    const { id, name, files, failure } = mod;
    const began = performance.now();
    try {
      await this.#replace(id, { name, files });
      Object.assign(mod, { refusal: undefined, reload: { ms: performance.now() - began } });
    } catch (error) {
      Object.assign(mod, { refusal: problemOf(error, files), failure });
    }
    mod.tried = files;
    // This mod may be what another mod's edit was refused for.
    if (!mod.refusal) for (const other of this.mods.values()) if (lacksDependency(other)) await this.#reload(other);
  }

  #keep() {
    try {
      keepSources([...this.mods.values()]);
    } catch {
      this.#report('This browser will not keep your code. Download your mod before you leave the page.');
    }
  }

  #report(text) {
    this.#game.arena.report('bad', text);
  }

  async #replace(id, path) {
    const { history, loader } = this.#game;
    loader.configurePlugin(id, { enabled: true });
    if (history.canRevive(id)) await this.#setAside(id);
    try {
      await (loader.getPlugin(id) ? loader.reloadPlugin(id, { path }) : loader.loadPluginNow(path));
    } catch (error) {
      // Old code that cannot hand its state over would refuse every edit, even the one that mends it.
      if (!/ failed in on_?save:/i.test(error.message)) throw error;
      await this.#setAside(id);
      await loader.reloadPlugin(id, { path });
    }
    // Dependents that were set aside with it. One that fails here is reported through `fail`.
    await this.#modList.startWaiting();
  }

  /**
   * Unloads a mod, with its state in the loader's last save, from which its next code will get it.
   * A mod that was stopped has lost its state, so it first goes back to its last good frame.
   */
  #setAside(id) {
    const { history, loader } = this.#game;
    return this.#match.betweenTicks(async () => {
      if (history.canRevive(id)) history.revive(id);
      await loader.save({ exact: false });
      await loader.unloadPlugin(id, undefined, { cascade: true });
    });
  }

  #inTurn(work) {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }
}
