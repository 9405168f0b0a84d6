import { lstatSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isFault } from '../../contract/errors.js';
import type { LoadResult, SimpleLoader } from '../../index.js';
import type { Host } from '../host.js';
import { createInspector } from '../inspect.js';
import type { Selection } from '../selection.js';
import { nameAt, registerDependencies } from '../targets.js';

/** Changes that come closer together than this lead to one round. */
const SETTLE_MS = 50;

type Failure = LoadResult['failed'][number];

/** Follows the selected plugins and what they depend on, and tells of each change once it has settled. */
export class Watch {
  readonly #loader: SimpleLoader;
  readonly #selection: Selection;
  readonly #host: Host;
  readonly #round: (failed: Failure[]) => Promise<unknown>;
  /** The ids that a plugin has asked for in vain. */
  readonly #wanted = new Set<string | undefined>();
  #watchers: { close(): Promise<void> }[] = [];
  #failures: Failure[] = [];
  #timer: NodeJS.Timeout | undefined;
  #rounds: Promise<unknown> = Promise.resolve();
  #isCalling = false;

  /** `round` gets what has failed to load since the last. */
  constructor(loader: SimpleLoader, selection: Selection, host: Host, round: (failed: Failure[]) => Promise<unknown>) {
    this.#loader = loader;
    this.#selection = selection;
    this.#host = host;
    this.#round = round;
  }

  /** The plugins were read after the time `since`. The first round runs only once no change can be missed. */
  async start(since: number, firstRound: () => Promise<unknown>): Promise<void> {
    const loader = this.#loader;
    for (const { info } of loader.plugins) for (const { id } of info.dependencies) this.#wanted.add(id);
    await this.#follow();
    const edited = this.#paths().filter((path) => hasChanged(path, since));
    for (const event of ['load', 'reload'] as const) loader.on(event, () => this.#changed());
    loader.on('fail', ({ path, error }) => {
      // A fault in a call is that call's answer.
      if (this.#isCalling && isFault(error.code)) return;
      this.#failures.push({ path, error });
      this.#changed();
    });
    this.#rounds = this.#calling(firstRound);
    await this.#rounds;
    for (const path of edited) await this.#readAgain(path);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #paths(): string[] {
    const selected = this.#selection.candidates().filter((path) => this.#selection.has(path));
    return [...new Set([...selected, ...this.#loader.plugins.map(({ info }) => info.path)])];
  }

  /** The loader's events tell how it went. */
  async #readAgain(path: string): Promise<void> {
    const loader = this.#loader;
    const plugin = loader.plugins.find(({ info }) => info.path === path);
    if (plugin?.state === 'loaded') {
      const { id, version } = plugin.info.bundle;
      await loader.reloadPlugin(id, { version }).catch(() => {});
    } else if (plugin?.state !== 'registered') await loader.loadPlugins([path]);
  }

  async #calling(round: () => Promise<unknown>): Promise<void> {
    this.#isCalling = true;
    await round();
    this.#isCalling = false;
  }

  async #follow(): Promise<void> {
    const loader = this.#loader;
    const selection = this.#selection;
    await Promise.all(this.#watchers.map((watcher) => watcher.close()));
    const known = new Set([...selection.bundles, ...loader.plugins.map(({ info }) => info.path)]);
    const follows = (path: string): boolean => {
      if (selection.has(path) && !known.has(path)) selection.configure(path);
      return selection.has(path) || known.has(path) || (!path.endsWith('.zip') && this.#wanted.has(nameAt(path)?.id));
    };
    const folders = new Set([...selection.folders, ...Array.from(known, (path) => dirname(path))]);
    this.#watchers = await Promise.all(
      Array.from(folders, (folder) => loader.watch(folder, { filter: (name) => follows(join(folder, name)) })),
    );
  }

  #changed(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#rounds = this.#rounds.then(() => this.#settle());
    }, SETTLE_MS);
  }

  async #settle(): Promise<void> {
    const failed: Failure[] = [];
    const failures = this.#failures.splice(0);
    for (const failure of failures)
      if (failure.error.code !== 'MISSING_DEPENDENCY' || !(await this.#supply(failure.path))) failed.push(failure);
    // What was tried again tells its own outcome.
    if (failures.length > 0 && failed.length === 0) return;
    await this.#calling(() => this.#round(failed));
  }

  /** Looks for the dependencies that a bundle's new manifest asks for. Says whether it found one, and so tried again. */
  async #supply(path: string): Promise<boolean> {
    const loader = this.#loader;
    const reader = createInspector(this.#host, {}, () => {});
    const bundle = await reader.registerPlugin(path).catch(() => undefined);
    if (!bundle) return false;
    const { dependencies } = reader.getPluginByBundle(bundle).info;
    const before = loader.plugins.length;
    for (const { id } of dependencies) this.#wanted.add(id);
    await registerDependencies(loader, dependencies, this.#selection.candidates());
    if (loader.plugins.length === before) return false;
    await this.#follow();
    await loader.reloadPlugin(bundle.id, { path }).catch(() => {});
    return true;
  }
}

/** Whether a bundle, or a file of its own, was written since a time. What cannot be looked at is left to the watchers. */
function hasChanged(path: string, since: number, stat = statSync): boolean {
  try {
    const stats = stat(path);
    if (stats.ctimeMs >= since) return true;
    const names = stats.isDirectory() ? readdirSync(path) : [];
    return names.some((name) => !/^(node_modules|\.git)$/.test(name) && hasChanged(join(path, name), since, lstatSync));
  } catch {
    return false;
  }
}
