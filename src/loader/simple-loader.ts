import { resolve } from 'node:path';
import { copyData } from '../api/config.js';
import { findPoint } from '../api/contributions.js';
import type { Unchecked } from '../contract/api.js';
import type { Bundle } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import type { Request } from '../contract/request.js';
import { listOf, quote } from '../contract/text.js';
import { describeValue, isPlainObject } from '../contract/values.js';
import {
  type BundlePath,
  bundlePath,
  checkEnabled,
  entryAt,
  type Failure,
  type LoadResult,
  listBundles,
  type Path,
  pathText,
  planBatch,
  register,
} from './batch.js';
import { type Answer, Broadcast } from './broadcast.js';
import { Core } from './core.js';
import type { Entry } from './entry.js';
import { emit } from './events.js';
import type { LoaderContext } from './host.js';
import type { CallOptions } from './invoke.js';
import { planLoad } from './load.js';
import type { LoaderEvents } from './notices.js';
import { type CallRest, NO_ARGUMENTS, type Plugin, type Result } from './plugin.js';
import { planReload } from './reload.js';
import { planSetConfig } from './set-config.js';
import type { LoaderOptions, PluginOptions } from './settings.js';
import { readSource } from './source.js';
import { callersOnStack, unload } from './unload.js';
import { Watcher } from './watch.js';

type BundleName = Pick<Bundle, 'id' | 'version' | 'format'>;

/**
 * Loads, calls and unloads plugins. Operations that overlap take effect in the order they were called.
 * A `version` argument is exact; left out, it means the newest.
 */
export class SimpleLoader {
  readonly #core: Core;
  readonly #watchers = new Set<Watcher>();
  #stopped: Promise<void> | undefined;

  constructor(options?: LoaderOptions) {
    this.#core = new Core(options);
  }

  /** Runs `setUp`, which registers managers, host functions, requests and extension points. */
  context<T>(setUp: (context: LoaderContext) => T): T {
    return setUp(this.#core.host.context);
  }

  /** Reads a bundle's name and manifest. Runs no plugin code. */
  async registerPlugin(path: BundlePath): Promise<Bundle> {
    const full = resolve(bundlePath(this.#core, path));
    return this.#admit(async () => {
      try {
        return { outcome: register(this.#core, await readSource(this.#core, full)).bundle };
      } catch (error) {
        this.#core.registry.noteBroken(full, error as PluginError);
        throw error;
      }
    });
  }

  /** Unloads a plugin if it is loaded, and forgets it. */
  async unregisterPlugin(id: string, version?: string): Promise<void> {
    await this.#unload(() => this.#core.registry.get(id, version), false, true);
  }

  /** Unloads and forgets the plugins of a format, and stops its manager. */
  async unregisterManager(format: string): Promise<void> {
    const core = this.#core;
    const callers = callersOnStack();
    await core.admit(() => {
      const manager = core.host.managers.get(format);
      if (!manager)
        throw new PluginError(
          'UNKNOWN_FORMAT',
          `No manager is registered for ${quote(String(format))}. Give one of: ${listOf([...core.host.managers.keys()])}.`,
        );
      // Taken out first, so that no new bundle of the format comes in meanwhile.
      core.host.managers.delete(format);
      const entries = core.registry.order.filter(({ bundle }) => bundle.format === format);
      const remove = async (): Promise<void> => {
        await Promise.all(entries.map(({ queue }) => queue.add(() => {})));
        await unload(core, entries, false, callers).catch((error) => {
          core.host.managers.set(format, manager);
          throw error;
        });
        for (const entry of entries) core.registry.remove(entry);
        await core.stopManager(manager);
      };
      return { outcome: remove() };
    });
  }

  /** Loads a registered plugin, after its dependencies. */
  async loadPlugin(id: string, version?: string): Promise<Bundle> {
    return this.#admit(async () => {
      const entry = this.#core.registry.get(id, version);
      checkEnabled(this.#core, entry.bundle);
      const ending = (await planLoad(this.#core, [entry], new Map())).get(entry);
      return { outcome: orThrow(entry, ending) };
    });
  }

  /** Registers a bundle unless it is registered from that path, and loads it. */
  async loadPluginNow(path: BundlePath): Promise<Bundle> {
    const text = bundlePath(this.#core, path);
    const { loaded, failed } = await this.#admit(() => planBatch(this.#core, [text], false));
    if (failed[0]) throw failed[0].error;
    if (!loaded[0]) checkEnabled(this.#core, entryAt(this.#core, resolve(text))?.bundle as Bundle);
    return loaded[0];
  }

  /**
   * Loads bundles in parallel. A failure stops only its dependents, and is logged. A bundle that could not even be
   * fetched can be given as `{ id, path, error }`, to be reported with the rest.
   */
  async loadPlugins(paths: readonly (BundlePath | Failure)[]): Promise<LoadResult> {
    return this.#loadAll(pathList(this.#core, paths), false);
  }

  /** Loads the bundles in a folder. READMEs and hidden files are passed over; a misnamed bundle is a failure. */
  async loadDirectory(folder: Path): Promise<LoadResult> {
    const text = pathText(folder);
    return this.#loadAll(() => listBundles(this.#core, text), false);
  }

  /** Registers all the paths, and loads each id's newest version and whatever those need. */
  async loadOnlyUsedPlugins(paths: readonly BundlePath[]): Promise<LoadResult> {
    return this.#loadAll(pathList(this.#core, paths), true);
  }

  getPluginByBundle(bundle: BundleName): Plugin {
    return this.#entryOf(bundle).plugin;
  }

  getPlugin(id: string, version?: string): Plugin | undefined {
    return this.#core.registry.find(id, version)?.plugin;
  }

  /** Every registered version, newest first. */
  getPluginsById(id: string): Plugin[] {
    return this.#core.registry.versionsOf(id).map(({ plugin }) => plugin);
  }

  /** Every registered plugin, in plugin order: dependencies first, then `loadOrder`, then id. */
  get plugins(): Plugin[] {
    return this.#core.registry.order.map(({ plugin }) => plugin);
  }

  /** Asks, in turn, the newest loaded version of every plugin that implements the request. */
  callRequest<R extends string | Request>(request: R, ...rest: CallRest<R>): Answer<Result<R>>[];
  callRequest(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): Answer<unknown>[] {
    return this.#broadcast(request, args, options).inTurn();
  }

  /** As `callRequest`, awaiting each plugin before the next. */
  callRequestAsync<R extends string | Request>(request: R, ...rest: CallRest<R>): Promise<Answer<Result<R>>[]>;
  async callRequestAsync(
    request: string | Request,
    args = NO_ARGUMENTS,
    options?: CallOptions,
  ): Promise<Answer<unknown>[]> {
    return this.#broadcast(request, args, options).inTurnAwaiting();
  }

  /** As `callRequest`, with all plugins' waits under way at once. */
  parCallRequest<R extends string | Request>(request: R, ...rest: CallRest<R>): Promise<Answer<Result<R>>[]>;
  async parCallRequest(
    request: string | Request,
    args = NO_ARGUMENTS,
    options?: CallOptions,
  ): Promise<Answer<unknown>[]> {
    return this.#broadcast(request, args, options).allAtOnce();
  }

  /** Raises `IN_USE` while a loaded plugin requires it, unless `cascade`. The plugin stays registered. */
  async unloadPlugin(id: string, version?: string, options?: { cascade?: boolean }): Promise<void> {
    await this.#unload(() => this.#core.registry.get(id, version), options?.cascade === true);
  }

  async unloadPluginByBundle(bundle: BundleName, options?: { cascade?: boolean }): Promise<void> {
    await this.#unload(() => this.#entryOf(bundle), options?.cascade === true);
  }

  /**
   * Sets the given options for a plugin's next load, and keeps its others. Options given `asDefaults`, as those from a
   * file are, replace the earlier defaults, and count only where the host sets nothing itself.
   */
  configurePlugin(id: string, options: PluginOptions, { asDefaults = false }: { asDefaults?: boolean } = {}): void {
    this.#core.settings.configure(id, options, asDefaults);
    this.#core.registry.orderChanged();
  }

  /** A copy of what the host itself has set for a plugin, without defaults. */
  pluginOptions(id: string): PluginOptions {
    return this.#core.settings.givenFor(id);
  }

  /**
   * Replaces a plugin's code with what is on disk, or at `path`, handing its state over.
   * If any step fails, the old code goes on serving.
   */
  async reloadPlugin(id: string, { version, path }: { version?: string; path?: BundlePath } = {}): Promise<Bundle> {
    const callers = callersOnStack();
    const target = path === undefined ? undefined : resolve(bundlePath(this.#core, path));
    return this.#admit(async () => {
      const entry = this.#core.registry.get(id, version);
      checkEnabled(this.#core, entry.bundle);
      return {
        outcome: orThrow(
          entry,
          (await planReload(this.#core, entry, target ?? entry.registration.path, callers)).outcome,
        ),
      };
    });
  }

  /** Loads the bundles in a folder that are not registered yet, and from then on follows its changes. `filter` picks them by file name. */
  async watch(
    folder: Path,
    { filter }: { filter?: (name: string) => boolean } = {},
  ): Promise<{ close(): Promise<void> }> {
    this.#core.checkRunning();
    const watcher = new Watcher(this.#core, this, resolve(pathText(folder)), filter);
    const close = (): Promise<void> => {
      this.#watchers.delete(watcher);
      return watcher.close();
    };
    this.#watchers.add(watcher);
    await watcher.start().catch((error) => close().then(() => Promise.reject(error)));
    return { close };
  }

  /** Replaces the host's settings for a plugin, and calls its `onConfig`. If that fails, the old ones stay. */
  async setConfig(id: string, config: Record<string, unknown>): Promise<void> {
    if (!isPlainObject(config))
      throw new PluginError('BAD_CONFIG', `The settings for ${id} are ${describeValue(config)}. Pass an object.`);
    const settings = copyData(config);
    await this.#admit(() => planSetConfig(this.#core, id, settings));
  }

  /** Delivers an event to the plugins that listen to it. A listener that fails is logged. */
  emit(event: string, data?: unknown): void {
    emit(this.#core, undefined, event, data);
  }

  /** What the loaded plugins have contributed to an extension point, in plugin order. With an `id`, only its versions', newest first. */
  extensions(point: string, id?: string): { plugin: Plugin; item: Unchecked }[] {
    const { host, registry } = this.#core;
    findPoint(host.points, point);
    return (id === undefined ? registry.order : registry.versionsOf(id)).flatMap(
      ({ plugin, runtime }) => runtime?.contributions.to(point).map((item) => ({ plugin, item })) ?? [],
    );
  }

  /** Gives the function that removes the listener. */
  on<Name extends keyof LoaderEvents>(event: Name, listener: (notice: LoaderEvents[Name]) => unknown): () => void {
    return this.#core.notices.on(event, listener);
  }

  /** Unloads every plugin, dependents first, and stops the managers. The loader cannot be used again. */
  stop(): Promise<void> {
    this.#stopped ??= this.#stop();
    // A call that stops the loader and waits for that would otherwise wait for itself.
    return [...callersOnStack()].some(({ canWait }) => canWait) ? Promise.resolve() : this.#stopped;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #stop(): Promise<void> {
    const core = this.#core;
    core.stopping = true;
    await Promise.all([...this.#watchers].map((watcher) => watcher.close()));
    await core.admit(() => ({ outcome: Promise.all(core.registry.order.map(({ queue }) => queue.add(() => {}))) }));
    await unload(core, core.registry.order, true, new Set());
    await Promise.all(core.retiring);
    for (const entry of core.registry.order) core.registry.remove(entry);
    await Promise.all([...core.host.managers.values()].map((manager) => core.stopManager(manager)));
    core.shared.clear();
    core.inMemory.clear();
  }

  /** As `core.admit`, for what a stopped loader refuses. */
  #admit<T>(plan: Parameters<typeof Core.prototype.admit<T>>[0]): Promise<T> {
    this.#core.checkRunning();
    return this.#core.admit(plan);
  }

  async #loadAll(paths: () => Promise<string[]> | (string | Failure)[], onlyUsed: boolean): Promise<LoadResult> {
    const result = await this.#admit(async () => planBatch(this.#core, await paths(), onlyUsed));
    if (!this.#core.stopping) for (const { error } of result.failed) this.#core.logError(error);
    return result;
  }

  #unload(find: () => Entry, cascade: boolean, unregister = false): Promise<void> {
    const core = this.#core;
    const callers = callersOnStack();
    if (core.stopping) return this.stop();
    return core.admit(() => {
      const entry = find();
      const step = async (): Promise<void> => {
        await unload(core, [entry], cascade, callers);
        if (!unregister) return;
        core.registry.remove(entry);
        core.inMemory.delete(entry.registration.path);
      };
      return { outcome: entry.queue.add(step) };
    });
  }

  #entryOf(bundle: BundleName): Entry {
    if (typeof bundle?.id !== 'string' || typeof bundle.version !== 'string') {
      throw new PluginError(
        'NOT_FOUND',
        `A Bundle is needed, but this is ${describeValue(bundle)}. Pass what a load gave once awaited, or use getPlugin(id).`,
      );
    }
    const entry = this.#core.registry.get(bundle.id, bundle.version);
    if (entry.bundle.format === bundle.format) return entry;
    throw new PluginError('NOT_FOUND', `${entry.bundle} is registered, but not as .${bundle.format}. Use that bundle.`);
  }

  #broadcast(request: string | Request, args: readonly unknown[], options: CallOptions | undefined): Broadcast {
    return new Broadcast(this.#core.registry.serving, this.#core.host.request(request), args, options);
  }
}

function pathList(core: Core, paths: readonly (BundlePath | Failure)[]): () => (string | Failure)[] {
  if (!Array.isArray(paths))
    throw new PluginError(
      'BAD_VALUE',
      `The paths are ${describeValue(paths)}. Pass a list, or use loadPluginNow or loadDirectory.`,
    );
  const texts = paths.map((item) =>
    (item as Failure)?.error instanceof PluginError ? (item as Failure) : bundlePath(core, item as BundlePath),
  );
  return () => texts;
}

async function orThrow(entry: Entry, ending: Promise<PluginError | undefined> | undefined): Promise<Bundle> {
  const error = await ending;
  if (error) throw error;
  return entry.bundle;
}
