import { looksLikeBundle, tryParseName } from '../../bundle/name.js';
import { listBundles } from '../../bundle/open/locate.js';
import { diskError } from '../../bundle/open/open.js';
import { isLitter } from '../../bundle/paths.js';
import { messageOf, type PluginError } from '../../contract/errors.js';
import { existsSync } from '../../platform/files/files.js';
import { FolderChanges } from '../../platform/files/folder-changes.js';
import { basename, dirname } from '../../platform/files/paths.js';
import { Queue } from '../../platform/queue.js';
import type { Entry } from '../catalogue/entry.js';
import type { LoadResult } from '../lifecycle/batch.js';
import type { Core } from '../lifecycle/core.js';

/** What a watcher asks of its loader. */
interface Operations {
  loadPlugins(paths: string[]): Promise<LoadResult>;
  reloadPlugin(id: string, options: { version: string; path: string }): Promise<unknown>;
  unloadPlugin(id: string, version: string, options: { cascade: boolean }): Promise<void>;
  unregisterPlugin(id: string, version: string): Promise<void>;
}

const lacksDependency = (error: PluginError | undefined): boolean => /DEPENDENCY/.test(error?.code ?? '');
const idAt = (path: string): string => tryParseName(basename(path))?.id ?? '';

/** Keeps a loader in step with a folder of bundles. */
export class Watcher {
  readonly #core: Core;
  readonly #loader: Operations;
  readonly #folder: string;
  readonly #filter: (name: string) => boolean;
  readonly #changes: FolderChanges;
  readonly #queue = new Queue();
  /** Plugins that were unloaded because a dependency was removed. */
  readonly #stranded = new Set<Entry>();
  /** The paths of new code that could not take over for want of a dependency. */
  readonly #postponed = new Set<string>();
  #closed = false;

  constructor(core: Core, loader: Operations, folder: string, filter: (name: string) => boolean = () => true) {
    this.#filter = filter;
    this.#core = core;
    this.#loader = loader;
    this.#folder = folder;
    this.#changes = new FolderChanges(folder, {
      matters: (name, path) => looksLikeBundle(name, core.managers.formats) && filter(name) && !isLitter(path),
      changed: (path) => void this.#run(() => this.#changes.rewatch(path).then(() => this.#follow(path))),
      failed(error) {
        const message = `Watching ${folder} failed: ${messageOf(error)}. Changes may be missed; watch fewer files.`;
        core.settings.log.write('error', undefined, message);
      },
    });
  }

  async start(): Promise<void> {
    try {
      this.#changes.start();
    } catch (error) {
      throw diskError(error, this.#folder);
    }
    const paths = await this.#bundles();
    await this.#run(async () => {
      await Promise.all(paths.map((path) => this.#changes.rewatch(path)));
      await this.#loader.loadPlugins(paths.filter((path) => !this.#core.registry.at(path)));
    });
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#changes.close();
  }

  async #bundles(): Promise<string[]> {
    return (await listBundles(this.#folder, this.#core.managers.formats)).filter((path) =>
      this.#filter(basename(path)),
    );
  }

  #run(step: () => Promise<unknown>): Promise<unknown> {
    return this.#queue.add(async () => {
      try {
        if (!this.#closed) await step();
      } catch (error) {
        if (!this.#core.isStopping) this.#core.settings.log.error(diskError(error, this.#folder));
      }
    });
  }

  async #follow(path: string): Promise<void> {
    this.#postponed.delete(path);
    if (!existsSync(path)) return this.#removed(path);
    const entry = this.#core.registry.at(path);
    // A plugin that the host has unloaded stays so.
    if (entry?.state === 'registered' && !this.#stranded.has(entry)) return;
    const replaced = entry?.runtime ? entry : this.#orphans(idAt(path)).find(({ runtime }) => runtime);
    if (replaced) {
      await this.#loader.reloadPlugin(replaced.bundle.id, { version: replaced.bundle.version, path }).catch((error) => {
        if (lacksDependency(error)) this.#postponed.add(path);
        throw error;
      });
    } else {
      await this.#removeAll(this.#orphans(idAt(path)));
      if ((await this.#loader.loadPlugins([path])).loaded.length === 0) return;
    }
    await this.#loadWaiting();
  }

  /** The versions of a plugin whose bundles have gone from the folder. */
  #orphans(id: string): Entry[] {
    return this.#core.registry
      .versionsOf(id)
      .filter(({ registration: { path } }) => dirname(path) === this.#folder && !existsSync(path));
  }

  async #removed(path: string): Promise<void> {
    this.#core.registry.forgetBroken(path);
    const id = idAt(path);
    const others = (await this.#bundles().catch(() => [])).filter((other) => idAt(other) === id);
    // While a successor is there that does not run yet, the old code serves, and keeps the state for it.
    const hasSuccessor = others.some((other) => (this.#core.registry.at(other)?.state ?? 'failed') === 'failed');
    await this.#removeAll(this.#orphans(id).filter(({ runtime }) => !runtime || !hasSuccessor));
    if (others.length > 0 && !hasSuccessor) await this.#loadWaiting();
  }

  async #removeAll(entries: readonly Entry[]): Promise<void> {
    for (const entry of entries) {
      const { id, version } = entry.bundle;
      const before = this.#core.registry.order.filter(({ runtime }) => runtime);
      await this.#loader.unloadPlugin(id, version, { cascade: true });
      await this.#loader.unregisterPlugin(id, version);
      for (const other of before.filter((each) => each !== entry && !each.runtime)) {
        this.#stranded.add(other);
        const message = `it was unloaded, since ${entry.bundle} is gone. Put that back, and it starts afresh.`;
        this.#core.settings.log.write('warn', other.bundle, message);
      }
    }
  }

  async #loadWaiting(): Promise<void> {
    const isWaiting = (entry: Entry): boolean =>
      !entry.runtime && (this.#stranded.has(entry) || (!entry.wasStopped && lacksDependency(entry.error)));
    const waiting = this.#core.registry.order.filter(isWaiting);
    this.#stranded.clear();
    await this.#loader.loadPlugins(waiting.map(({ registration }) => registration.path));
    for (const path of this.#postponed) void this.#run(async () => this.#postponed.has(path) && this.#follow(path));
  }
}
