import { existsSync, statSync } from 'node:fs';
import { basename, join, relative, sep } from 'node:path';
import type { FSWatcher } from 'chokidar';
import { looksLikeBundle, tryParseName } from '../bundle/name.js';
import { isLitter } from '../bundle/paths.js';
import { messageOf, PluginError } from '../contract/errors.js';
import { entryAt, listBundles } from './batch.js';
import type { Core } from './core.js';
import type { Entry } from './entry.js';
import { Queue } from './queue.js';
import type { SimpleLoader } from './simple-loader.js';

/** How long a bundle must have been left alone before it is read. */
const QUIET_MS = 100;
/** Longer when something is gone or empty, which is how a save or a copy looks halfway. */
const SUSPECT_QUIET_MS = 400;
const EDITOR_FILE = /(^|\/)(\.?#[^/]*|\.[^/]*\.sw[a-p]|4913)$|(~|\.tmp|___jb_\w+___)$/;

/** Keeps a loader in step with a folder of bundles. */
export class Watcher {
  readonly #core: Core;
  readonly #loader: SimpleLoader;
  readonly #folder: string;
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #queue = new Queue();
  /** Plugins that were unloaded because a dependency was removed. */
  readonly #stranded = new Set<Entry>();
  #files: FSWatcher | undefined;
  #stopWaiting: (() => void) | undefined;
  #closed = false;

  constructor(core: Core, loader: SimpleLoader, folder: string) {
    this.#core = core;
    this.#loader = loader;
    this.#folder = folder;
  }

  async start(): Promise<void> {
    await listBundles(this.#core, this.#folder);
    const { watch } = await import('chokidar');
    if (this.#closed) return;
    const files = watch(this.#folder, { ignoreInitial: true, ignored: (path) => this.#ignores(path) });
    this.#files = files;
    files.on('all', (_, path) => this.#touched(path));
    files.on('error', (error) =>
      this.#core.log(
        'error',
        undefined,
        `Watching ${this.#folder} failed: ${messageOf(error)}. Changes may be missed; watch fewer files.`,
      ),
    );
    await new Promise<void>((ready) => {
      this.#stopWaiting = ready;
      files.once('ready', ready);
    });
    await this.#run(async () => {
      const paths = await listBundles(this.#core, this.#folder);
      await this.#loader.loadPlugins(paths.filter((path) => !entryAt(this.#core, path)));
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stopWaiting?.();
    for (const timer of this.#timers.values()) clearTimeout(timer);
    await this.#files?.close();
  }

  #ignores(path: string): boolean {
    const parts = relative(this.#folder, path).split(sep);
    if (parts[0] === '') return false;
    const inner = parts.slice(1).join('/');
    return (
      !looksLikeBundle(parts[0], [...this.#core.host.managers.keys()]) ||
      isLitter(inner) ||
      EDITOR_FILE.test(inner) ||
      parts.includes('node_modules')
    );
  }

  #touched(file: string): void {
    const [name] = relative(this.#folder, file).split(sep);
    if (this.#closed || name === '') return;
    const path = join(this.#folder, name);
    clearTimeout(this.#timers.get(path));
    const due = (): void => {
      this.#timers.delete(path);
      void this.#run(() => this.#follow(path));
    };
    this.#timers.set(path, setTimeout(due, isGoneOrEmpty(file) ? SUSPECT_QUIET_MS : QUIET_MS));
  }

  #run(step: () => Promise<unknown>): Promise<unknown> {
    return this.#queue.add(async () => {
      try {
        if (!this.#closed) await step();
      } catch (error) {
        if (!this.#core.stopping)
          this.#core.logError(error instanceof PluginError ? error : new PluginError('BAD_ARCHIVE', messageOf(error)));
      }
    });
  }

  async #follow(path: string): Promise<void> {
    const entry = entryAt(this.#core, path);
    if (!existsSync(path)) return this.#remove(path, entry);
    // A plugin that the host has unloaded stays so.
    if (entry?.state === 'registered' && !this.#stranded.has(entry)) return;
    const replaced = entry ?? this.#predecessor(path);
    if (replaced?.runtime)
      await this.#loader.reloadPlugin(replaced.bundle.id, { version: replaced.bundle.version, path });
    else {
      if (replaced && !entry) await this.#remove(replaced.registration.path, replaced);
      if ((await this.#loader.loadPlugins([path])).loaded.length === 0) return;
    }
    await this.#loadWaiting();
  }

  /** The version of the same plugin whose place in the folder `path` has taken, so that it inherits the state. */
  #predecessor(path: string): Entry | undefined {
    const id = tryParseName(basename(path))?.id ?? '';
    return this.#core.registry
      .versionsOf(id)
      .find(({ registration: old }) => old.path === join(this.#folder, basename(old.path)) && !existsSync(old.path));
  }

  async #remove(path: string, entry: Entry | undefined): Promise<void> {
    const { registry } = this.#core;
    registry.forgetBroken(path);
    if (!entry) return;
    const { id, version } = entry.bundle;
    const before = registry.order.filter(({ runtime }) => runtime);
    await this.#loader.unloadPlugin(id, version, { cascade: true });
    await this.#loader.unregisterPlugin(id, version);
    for (const other of before) if (other !== entry && !other.runtime) this.#stranded.add(other);
    // Another version may serve them, or have been waiting for this one's place.
    const successors = (await listBundles(this.#core, this.#folder)).filter(
      (other) => tryParseName(basename(other))?.id === id,
    );
    await this.#loader.loadPlugins(successors.filter((other) => !entryAt(this.#core, other)));
    if (successors.length > 0) await this.#loadWaiting();
  }

  async #loadWaiting(): Promise<void> {
    const lacksDependency = ({ error, wasStopped }: Entry): boolean =>
      !wasStopped && /DEPENDENCY/.test(error?.code ?? '');
    const waiting = this.#core.registry.order.filter(
      (entry) => !entry.runtime && (this.#stranded.has(entry) || lacksDependency(entry)),
    );
    this.#stranded.clear();
    await this.#loader.loadPlugins(waiting.map(({ registration }) => registration.path));
  }
}

function isGoneOrEmpty(path: string): boolean {
  try {
    return statSync(path).size === 0;
  } catch {
    return true;
  }
}
