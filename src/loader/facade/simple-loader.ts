// biome-ignore-all lint/complexity/noArguments: a parameter for options that do not exist would show in the types

import { type ExtensionPointDefinition, findPoint } from '../../api/contributions.js';
import { listBundles, type Path, pathText } from '../../bundle/open/locate.js';
import type { BundlePath } from '../../bundle/open/opened-bundle.js';
import type { Unchecked } from '../../contract/api.js';
import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { type AnswerTo, type EmitRest, type EventDefinition, nameIn } from '../../contract/event.js';
import { BOOLEAN, checkIds, checkOptions, type OptionNames, type OptionWarnings } from '../../contract/options.js';
import {
  type Answer,
  CALL_OPTIONS,
  type CallOptions,
  type CallRest,
  type Request,
  type Result,
} from '../../contract/request.js';
import { copyData } from '../../contract/values/copy-data.js';
import { describeValue, isPlainObject } from '../../contract/values/values.js';
import { resolve } from '../../platform/files/paths.js';
import { readSave } from '../../saves/save-file.js';
import { callsOnStack } from '../calls/call.js';
import type { Entry } from '../catalogue/entry.js';
import { NO_ARGUMENTS, type Plugin } from '../catalogue/plugin.js';
import type { LoaderOptions, PluginOptions } from '../catalogue/settings.js';
import { type Failure, type LoadResult, planBatch } from '../lifecycle/batch.js';
import { type Checkpoint, LoaderCopy } from '../lifecycle/checkpoint.js';
import { Core } from '../lifecycle/core.js';
import { planLoad } from '../lifecycle/load.js';
import { type LoadOptions, planLoadFromSave } from '../lifecycle/load-from-save.js';
import { type LoadPlan, planAhead } from '../lifecycle/plan.js';
import { planReload } from '../lifecycle/reload.js';
import { type RestoreOptions, type RestoreResult, restore } from '../lifecycle/restore.js';
import { type SaveOptions, type SaveResult, save } from '../lifecycle/save.js';
import { planSetConfig } from '../lifecycle/set-config.js';
import { planManagerRemoval, stopAll, unload, unregister } from '../lifecycle/unload.js';
import { COLLECT_OPTIONS, type CollectOptions, EMIT_OPTIONS, type EmitOptions } from '../services/events.js';
import type { LoaderContext } from '../services/host-context.js';
import type { LoaderEvents } from '../services/notices.js';
import { Broadcast } from './broadcast.js';
import { type LayeredFiles, layerFiles } from './layered-files.js';
import { Watcher } from './watch.js';

type BundleName = Pick<Bundle, 'id' | 'version' | 'format'>;

/**
 * Loads, calls and unloads plugins. Operations that overlap take effect in the order in which they were called. A
 * `version` argument is an exact version. Without a `version`, the newest version is meant.
 */
export class SimpleLoader {
  /** @internal */
  readonly optionWarnings: OptionWarnings;
  /** The files of all loaded bundles. Of the bundles that have a path, the last in plugin order wins. */
  readonly files: LayeredFiles;
  readonly #core: Core;
  readonly #watchers = new Set<Watcher>();
  #stopped: Promise<void> | undefined;

  constructor(options?: LoaderOptions) {
    this.#core = new Core(options);
    this.optionWarnings = this.#core.settings.optionWarnings;
    this.files = layerFiles(this.#core);
  }

  /** @internal For the debug server. */
  get core(): Core {
    return this.#core;
  }

  /** Calls `setUp` at once. In `setUp`, register your managers, host functions, classes and requests. */
  context<T>(setUp: (context: LoaderContext) => T): T {
    return setUp(this.#core.host.context);
  }

  /** Reads a bundle's name and manifest, so that `loadPlugin` and dependents can find the plugin. Runs no plugin code. */
  async registerPlugin(path: BundlePath): Promise<Bundle> {
    this.#warnOfOptions('registerPlugin', arguments[1]);
    const { reader, registry } = this.#core;
    const full = resolve(reader.pathOf(path));
    return this.#admit(async () => {
      try {
        return { outcome: registry.register(await reader.read(full)).bundle };
      } catch (error) {
        registry.noteBroken(full, error as PluginError);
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
    const callers = callsOnStack();
    await this.#core.admit(() => planManagerRemoval(this.#core, format, callers));
  }

  /** Loads a registered plugin, after its dependencies. Does nothing if the plugin is loaded. */
  async loadPlugin(id: string, version?: string): Promise<Bundle> {
    return this.#admit(async () => {
      const entry = this.#core.registry.get(id, version);
      this.#core.settings.checkEnabled(entry.bundle);
      const ending = (await planLoad(this.#core, [entry], new Map())).get(entry);
      return { outcome: orThrow(entry, ending) };
    });
  }

  /** Registers the bundle at `path` if that is still needed, and loads the plugin. Rejects if the load fails. */
  async loadPluginNow(path: BundlePath): Promise<Bundle> {
    this.#warnOfOptions('loadPluginNow', arguments[1]);
    const text = this.#core.reader.pathOf(path);
    const { loaded, failed } = await this.#admit(() => planBatch(this.#core, [text], false));
    if (failed[0]) throw failed[0].error;
    if (!loaded[0]) this.#core.settings.checkEnabled(this.#core.registry.at(resolve(text))?.bundle as Bundle);
    return loaded[0];
  }

  /**
   * Loads bundles in parallel. A plugin that fails is logged and listed in `failed`, and stops only its dependents. To
   * report a bundle that you could not fetch, pass `{ id, path, error }` in place of its path.
   */
  loadPlugins(
    paths: readonly (BundlePath | Failure)[],
    options?: { restore?: undefined; exact?: boolean },
  ): Promise<LoadResult>;
  /** Loads bundles with their states from a save, in a loader that has nothing loaded. No plugin starts afresh first. */
  loadPlugins(
    paths: readonly (BundlePath | Failure)[],
    options: LoadOptions & { restore: object },
  ): Promise<LoadResult & RestoreResult>;
  loadPlugins(
    paths: readonly (BundlePath | Failure)[],
    options: LoadOptions,
  ): Promise<LoadResult & Partial<RestoreResult>>;
  async loadPlugins(paths: readonly (BundlePath | Failure)[], options?: LoadOptions): Promise<LoadResult> {
    const core = this.#core;
    const listed = this.#pathList(paths);
    const isExact = this.#isExact('loadPlugins', options, { restore: true, exact: true });
    if (options?.restore === undefined) return this.#loadAll(listed, false);
    const file = readSave(options.restore, "loadPlugins' option restore");
    core.checkRunning();
    return this.#logFailures(await (await core.alone(() => planLoadFromSave(core, listed(), file, isExact))).outcome);
  }

  /** Says what `loadPlugins` would load, and every reason why another bundle would not. Changes nothing, and runs no plugin code. */
  async plan(paths: readonly (BundlePath | Failure)[]): Promise<LoadPlan> {
    const reader = this.#core.reader.forPlan();
    const listed = this.#pathList(paths, reader)();
    return this.#admit(() => planAhead(this.#core, reader, listed));
  }

  /** Loads a folder's bundles, as `loadPlugins` does. Skips READMEs and hidden files. A misnamed bundle is listed in `failed`. */
  async loadDirectory(folder: Path): Promise<LoadResult> {
    this.#warnOfOptions('loadDirectory', arguments[1]);
    const text = pathText(folder);
    return this.#loadAll(() => listBundles(text, this.#core.managers.formats), false);
  }

  /** Registers all the bundles, but loads only the newest version of each id, and what those versions depend on. */
  async loadOnlyUsedPlugins(paths: readonly BundlePath[]): Promise<LoadResult> {
    this.#warnOfOptions('loadOnlyUsedPlugins', arguments[1]);
    return this.#loadAll(this.#pathList(paths), true);
  }

  /** Gives the plugin for a `Bundle` that a load gave. Throws `NOT_FOUND` if the plugin is not registered. */
  getPluginByBundle(bundle: BundleName): Plugin {
    return this.#core.pluginOf(this.#entryOf(bundle));
  }

  /** Gives a registered plugin, loaded or not. Gives `undefined` if there is none. */
  getPlugin(id: string, version?: string): Plugin | undefined {
    const entry = this.#core.registry.find(id, version);
    return entry && this.#core.pluginOf(entry);
  }

  /** Gives every registered version of a plugin, newest first. */
  getPluginsById(id: string): Plugin[] {
    return this.#core.registry.versionsOf(id).map((entry) => this.#core.pluginOf(entry));
  }

  /** Every registered plugin, in plugin order: dependencies first, then `loadOrder`, then id. */
  get plugins(): Plugin[] {
    return this.#core.registry.order.map((entry) => this.#core.pluginOf(entry));
  }

  /** Calls a request in each plugin that has it, in plugin order, and gives the answers. Asks only an id's newest loaded version. */
  callRequest<R extends string | Request>(request: R, ...rest: CallRest<R>): Answer<Result<R>>[];
  callRequest(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): Answer<unknown>[] {
    return this.#broadcast('callRequest', request, args, options).inTurn(this.#core.registry.serving);
  }

  /** Like `callRequest`, but plugins may wait. Each plugin finishes before the next is called. */
  callRequestAsync<R extends string | Request>(request: R, ...rest: CallRest<R>): Promise<Answer<Result<R>>[]>;
  async callRequestAsync(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): Promise<unknown> {
    return this.#broadcast('callRequestAsync', request, args, options).inTurnAwaiting(this.#core.registry.serving);
  }

  /** Like `callRequestAsync`, but calls all the plugins at once, so that their waits overlap. */
  parCallRequest<R extends string | Request>(request: R, ...rest: CallRest<R>): Promise<Answer<Result<R>>[]>;
  async parCallRequest(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): Promise<unknown> {
    return this.#broadcast('parCallRequest', request, args, options).allAtOnce(this.#core.registry.serving);
  }

  /** Unloads a plugin, which stays registered. Fails with `IN_USE` if a loaded plugin requires it; `cascade` unloads those first. */
  async unloadPlugin(id: string, version?: string, options?: { cascade?: boolean }): Promise<void> {
    this.optionWarnings.check('unloadPlugin', options, { cascade: true });
    await this.#unload(() => this.#core.registry.get(id, version), options?.cascade === true);
  }

  /** Like `unloadPlugin`, for a `Bundle` that a load gave. */
  async unloadPluginByBundle(bundle: BundleName, options?: { cascade?: boolean }): Promise<void> {
    this.optionWarnings.check('unloadPluginByBundle', options, { cascade: true });
    await this.#unload(() => this.#entryOf(bundle), options?.cascade === true);
  }

  /**
   * Sets options for a plugin's next load. Options and limits that you leave out keep their values. With `asDefaults`, the options
   * replace the plugin's earlier defaults. A default is used only where the host has not set that option itself.
   */
  configurePlugin(id: string, options: PluginOptions, how?: { asDefaults?: boolean }): void {
    this.optionWarnings.check('configurePlugin', how, { asDefaults: true });
    this.#core.settings.configure(id, options, how?.asDefaults);
    this.#core.registry.orderChanged();
    this.#core.effects.reorder(() => this.#core.registry.order);
  }

  /** Ends a grant at once, for the plugin's running code and for its later loads. */
  revoke(id: string, permission: string): void {
    if (typeof id !== 'string')
      throw new PluginError('BAD_CONFIG', `revoke was given ${describeValue(id)} as the plugin. Pass the plugin's id.`);
    this.#core.settings.revoke(id, permission);
  }

  /** Gives a copy of the options that the host has set for a plugin, without the defaults. */
  pluginOptions(id: string): PluginOptions {
    return this.#core.settings.givenFor(id);
  }

  /**
   * Replaces a plugin's code with what is on disk now, or with the bundle at `path`. The old code's `onSave` result goes
   * to the new code's `onLoad`. If any step fails, the promise rejects and the old code keeps running.
   */
  async reloadPlugin(id: string, options?: { version?: string; path?: BundlePath }): Promise<Bundle> {
    this.optionWarnings.check('reloadPlugin', options, { version: true, path: true });
    const { version, path } = options ?? {};
    const callers = callsOnStack();
    const target = path === undefined ? undefined : resolve(this.#core.reader.pathOf(path));
    return this.#admit(async () => {
      const entry = this.#core.registry.get(id, version);
      this.#core.settings.checkEnabled(entry.bundle);
      const { outcome } = await planReload(this.#core, entry, target ?? entry.registration.path, callers);
      return { outcome: orThrow(entry, outcome) };
    });
  }

  /** Gives every plugin's `onSave` state, and `api.shared`, as bytes for `restore`. */
  async save(options: SaveOptions = {}): Promise<SaveResult> {
    checkIds('save', options, 'drop', {
      format: ['1 or 2', (format) => format === 1 || format === 2],
      exact: BOOLEAN,
      extra: () => true,
    });
    if (options.exact && !this.#core.settings.exactSaves)
      throw new PluginError(
        'BAD_CONFIG',
        'This loader takes no images. Make it with new SimpleLoader({ exactSaves: true }).',
      );
    const callers = callsOnStack();
    this.#core.checkRunning();
    return this.#core.alone(() => save(this.#core, options, callers));
  }

  /**
   * Starts every loaded plugin afresh, with its state from a save. With `exact`, a plugin goes on from its image instead,
   * if it can. If any plugin fails to start, nothing changes.
   */
  async restore(bytes: Uint8Array | ArrayBuffer, options?: RestoreOptions): Promise<RestoreResult> {
    const exact = this.#isExact('restore', options, { exact: true });
    const file = readSave(bytes);
    this.#core.checkRunning();
    return this.#core.alone(() => restore(this.#core, file, { exact }));
  }

  /** Copies the running plugins into memory, for `rewind`. `plugins` limits the copy to those ids. */
  checkpoint(options: { plugins?: readonly string[] } = {}): Checkpoint {
    checkIds('checkpoint', options, 'plugins');
    return new LoaderCopy(this.#core, options.plugins);
  }

  /** Puts the plugins back as they were at a checkpoint. If the loader has a `clock`, set that clock back first. */
  rewind(checkpoint: Checkpoint, options: { plugins?: readonly string[] } = {}): void {
    checkIds('rewind', options, 'plugins');
    LoaderCopy.rewind(this.#core, checkpoint, options.plugins);
  }

  /** Loads a folder's bundles, and then loads, reloads or removes them as the folder changes. `filter` picks bundles by file name. */
  async watch(folder: Path, options?: { filter?: (name: string) => boolean }): Promise<{ close(): Promise<void> }> {
    this.optionWarnings.check('watch', options, { filter: true });
    this.#core.checkRunning();
    const watcher = new Watcher(this.#core, this, resolve(pathText(folder)), options?.filter);
    const close = (): Promise<void> => {
      this.#watchers.delete(watcher);
      return watcher.close();
    };
    this.#watchers.add(watcher);
    await watcher.start().catch((error) => close().then(() => Promise.reject(error)));
    return { close };
  }

  /** Replaces the host's settings for a plugin, and calls its `onConfig`. If the schema or the hook refuses, the old settings stay. */
  async setConfig(id: string, config: Record<string, unknown>): Promise<void> {
    if (!isPlainObject(config))
      throw new PluginError('BAD_CONFIG', `The settings for ${id} are ${describeValue(config)}. Pass an object.`);
    const { settings, registry } = this.#core;
    const copy = copyData(config);
    await this.#admit(() => planSetConfig(settings, registry.versionsOf(registry.get(id).bundle.id), copy));
  }

  /** Calls the plugins' listeners for an event, in plugin order. A listener that fails is logged, and stops no other. */
  emit<E extends EventDefinition>(event: E, ...rest: EmitRest<E, EmitOptions>): void;
  emit(event: string, data?: unknown, options?: EmitOptions): void;
  emit(event: string | EventDefinition, data?: unknown, options?: EmitOptions): void {
    this.optionWarnings.check('emit', options, EMIT_OPTIONS);
    this.#core.events.emit(nameIn(event), data, undefined, options);
  }

  /** Like `emit`, but gives each listener's answer. A listener that would have to wait answers with `ASYNC_REQUIRED`. */
  collect<E extends EventDefinition>(
    event: E,
    ...rest: EmitRest<E, CollectOptions<AnswerTo<E>>>
  ): Answer<AnswerTo<E>>[];
  collect(event: string, data?: unknown, options?: CollectOptions): Answer<Unchecked>[];
  collect(event: string | EventDefinition, data?: unknown, options?: CollectOptions): Answer<unknown>[] {
    if (typeof options !== 'object') this.optionWarnings.check('collect', options, COLLECT_OPTIONS);
    return this.#core.events.collect(nameIn(event), data, false, options) as Answer<unknown>[];
  }

  /** Like `collect`, but waits for each listener before it calls the next. Use this method for plugins on workers. */
  collectAsync<E extends EventDefinition>(
    event: E,
    ...rest: EmitRest<E, CollectOptions<AnswerTo<E>>>
  ): Promise<Answer<AnswerTo<E>>[]>;
  collectAsync(event: string, data?: unknown, options?: CollectOptions): Promise<Answer<Unchecked>[]>;
  async collectAsync(event: string | EventDefinition, data?: unknown, options?: CollectOptions): Promise<unknown> {
    if (typeof options !== 'object') this.optionWarnings.check('collectAsync', options, COLLECT_OPTIONS);
    return this.#core.events.collect(nameIn(event), data, true, options);
  }

  /** Gives the items that plugins have contributed to a point, in plugin order. With an `id`, only that plugin's, newest version first. */
  extensions<Item>(point: ExtensionPointDefinition<Item>, id?: string): { plugin: Plugin; item: Item }[];
  extensions(point: string, id?: string): { plugin: Plugin; item: Unchecked }[];
  extensions(given: string | ExtensionPointDefinition, id?: string): { plugin: Plugin; item: unknown }[] {
    const point = nameIn(given);
    const { host, registry } = this.#core;
    findPoint(host.points, point);
    return (id === undefined ? registry.order : registry.versionsOf(id)).flatMap(
      (entry) =>
        entry.runtime?.contributions.to(point).map((item) => ({ plugin: this.#core.pluginOf(entry), item })) ?? [],
    );
  }

  /** Listens to one of the loader's own events, such as `load` or `fail`. Gives the function that removes the listener. */
  on<Name extends keyof LoaderEvents>(event: Name, listener: (notice: LoaderEvents[Name]) => unknown): () => void {
    return this.#core.notices.on(event, listener);
  }

  /** Unloads every plugin, dependents first, and stops the managers. The loader cannot be used again. */
  stop(): Promise<void> {
    this.#stopped ??= this.#stop();
    // A call that stops the loader and waits for that would otherwise wait for itself.
    return [...callsOnStack()].some(({ canWait }) => canWait) ? Promise.resolve() : this.#stopped;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** For a method that takes no options. Anything but an object may be an index, from `paths.map`. */
  #warnOfOptions(method: string, extra: unknown): void {
    if (typeof extra === 'object') this.optionWarnings.check(method, extra, {});
  }

  /** Checks the options of a method that can run a save's images. Anything but an object may be an index, from `map`. */
  #isExact(method: string, options: RestoreOptions | undefined, known: OptionNames): boolean {
    if (typeof options === 'object') this.optionWarnings.check(method, options, known);
    checkOptions(`${method}'s `, { exact: options?.exact }, { exact: BOOLEAN });
    return options?.exact === true;
  }

  async #stop(): Promise<void> {
    this.#core.beginStop();
    await Promise.all([...this.#watchers].map((watcher) => watcher.close()));
    await stopAll(this.#core);
  }

  /** As `core.admit`, for what a stopped loader refuses. */
  #admit<T>(plan: Parameters<typeof Core.prototype.admit<T>>[0]): Promise<T> {
    this.#core.checkRunning();
    return this.#core.admit(plan);
  }

  async #loadAll(paths: () => Promise<string[]> | (string | Failure)[], onlyUsed: boolean): Promise<LoadResult> {
    return this.#logFailures(await this.#admit(async () => planBatch(this.#core, await paths(), onlyUsed)));
  }

  #logFailures<Result extends LoadResult>(result: Result): Result {
    if (!this.#core.isStopping) for (const { error } of result.failed) this.#core.settings.log.error(error);
    return result;
  }

  #pathList(paths: readonly (BundlePath | Failure)[], reader = this.#core.reader): () => (string | Failure)[] {
    const remedy = 'Pass a list, or use loadPluginNow or loadDirectory.';
    if (!Array.isArray(paths)) throw new PluginError('BAD_VALUE', `The paths are ${describeValue(paths)}. ${remedy}`);
    const texts = paths.map((item) => (item?.error instanceof PluginError ? item : reader.pathOf(item)));
    return () => texts;
  }

  #unload(find: () => Entry, cascade: boolean, unregisters = false): Promise<void> {
    const core = this.#core;
    const callers = callsOnStack();
    if (core.isStopping) return this.stop();
    return core.admit(() => {
      const entry = find();
      const step = async (): Promise<void> => {
        await unload(core, [entry], cascade, callers);
        if (!unregisters) return;
        core.reader.forget(entry.registration.path);
        unregister(core, entry);
      };
      return { outcome: entry.queue.add(step) };
    });
  }

  #entryOf(bundle: BundleName): Entry {
    const remedy = 'Pass what a load gave once awaited, or use getPlugin(id).';
    if (typeof bundle?.id !== 'string' || typeof bundle.version !== 'string')
      throw new PluginError('NOT_FOUND', `A Bundle is needed, but this is ${describeValue(bundle)}. ${remedy}`);
    const entry = this.#core.registry.get(bundle.id, bundle.version);
    if (entry.bundle.format === bundle.format) return entry;
    throw new PluginError('NOT_FOUND', `${entry.bundle} is registered, but not as .${bundle.format}. Use that bundle.`);
  }

  #broadcast(method: string, request: string | Request, args: readonly unknown[], options?: CallOptions): Broadcast {
    this.optionWarnings.check(method, options, CALL_OPTIONS);
    return new Broadcast(this.#core.host.request(request), args, options);
  }
}

async function orThrow(entry: Entry, ending: Promise<PluginError | undefined> | undefined): Promise<Bundle> {
  const error = await ending;
  if (error) throw error;
  return entry.bundle;
}
