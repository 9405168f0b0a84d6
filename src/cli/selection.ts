import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { LoadResult, SimpleLoader } from '../index.js';
import { loadFromConfig } from '../sources/index.js';
import { type ConfigOptions, sourceOptions } from './commands/distribution.js';
import { UsageError } from './exit.js';
import { candidatesFor, existing, isFolderOfBundles, nameAt, registerDependencies } from './targets.js';

export interface SelectionOptions extends Omit<ConfigOptions, 'config'> {
  readonly config?: string | true;
  readonly host?: string;
  readonly with?: readonly string[];
  readonly grant?: readonly string[];
  readonly settings?: string;
}

export function parseJsonFlag(flag: string, text: string, example: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new UsageError(`${flag} is not JSON (${(error as Error).message}). Write it as in ${flag} '${example}'.`);
  }
}

/** Gives a plugin what `--grant` and `--settings` say, on top of what the host module does. */
export function configureFromFlags(loader: SimpleLoader, id: string, { grant, settings }: SelectionOptions): void {
  const { grants = [] } = loader.pluginOptions(id);
  if (grant) loader.configurePlugin(id, { grants: [...new Set([...grants, ...grant])] });
  if (settings !== undefined)
    loader.configurePlugin(id, {
      config: parseJsonFlag('--settings', settings, '{"size": 4}') as Record<string, unknown>,
    });
}

/** The plugins that `run` was asked for. What they depend on is loaded too, but is not among them. */
export class Selection {
  readonly folders: readonly string[];
  readonly bundles: readonly string[];
  readonly #loader: SimpleLoader;
  readonly #options: SelectionOptions;
  /** The paths of the plugins that `--config` lists. */
  readonly #listed = new Set<string>();

  constructor(loader: SimpleLoader, paths: readonly string[], options: SelectionOptions) {
    this.#loader = loader;
    this.#options = options;
    this.folders = paths.filter(isFolderOfBundles);
    this.bundles = paths.filter((path) => !this.folders.includes(path));
  }

  has(path: string): boolean {
    return (
      this.#listed.has(path) ||
      this.bundles.includes(path) ||
      (this.folders.includes(dirname(path)) && !this.#isAside(path))
    );
  }

  candidates(): string[] {
    return candidatesFor(this.bundles, [...this.folders, ...(this.#options.with ?? [])]);
  }

  /** Gives a bundle, before it loads, what the flags say. */
  configure(path: string): void {
    const id = nameAt(path)?.id;
    if (id !== undefined) configureFromFlags(this.#loader, id, this.#options);
  }

  async load(update: (status: string) => void): Promise<LoadResult> {
    const loader = this.#loader;
    const candidates = this.candidates();
    // Registered first, so that they can serve each other whichever loads first. The loads report what fails here.
    for (const path of new Set([...this.bundles, ...candidates.filter((each) => this.has(each))])) {
      this.configure(path);
      await loader.registerPlugin(path).catch(() => {});
    }
    await registerDependencies(
      loader,
      loader.plugins.flatMap(({ info }) => info.dependencies),
      candidates,
    );
    const results = this.#options.config ? [await this.#loadListed(this.#options.config, update)] : [];
    results.push(
      ...(await Promise.all([
        loader.loadPlugins(this.bundles),
        ...this.folders.map((folder) => loader.loadDirectory(folder)),
      ])),
    );
    return {
      loaded: results.flatMap(({ loaded }) => loaded),
      failed: results
        .flatMap(({ failed }) => failed)
        .filter(({ path }) => this.bundles.includes(path) || !this.#isAside(path)),
    };
  }

  async #loadListed(config: string | true, update: (status: string) => void): Promise<LoadResult> {
    const loader = this.#loader;
    // What the listed plugins need is not known yet, so all that --with names is there for them.
    for (const path of candidatesFor([], this.#options.with ?? [])) await loader.registerPlugin(path).catch(() => {});
    const file = existing(config === true ? 'plugins.toml' : config);
    const result = await loadFromConfig(loader, file, sourceOptions({ ...this.#options, config: file }, update));
    for (const bundle of result.loaded) this.#listed.add(loader.getPluginByBundle(bundle).info.path);
    for (const { path } of result.failed) this.#listed.add(path);
    return result;
  }

  /** A folder that an author works in also holds the zips that `pack` wrote, and perhaps the host module. */
  #isAside(path: string): boolean {
    const { host } = this.#options;
    if (!this.folders.includes(dirname(path))) return false;
    const isPacked =
      path.endsWith('.zip') && statSync(path.slice(0, -4), { throwIfNoEntry: false })?.isDirectory() === true;
    return isPacked || (host !== undefined && path === resolve(host));
  }
}
