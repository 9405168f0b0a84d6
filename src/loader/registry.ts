import { newestFirst, VersionRange } from '../bundle/versions.js';
import type { Bundle, Manifest } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import { compareText, didYouMean, listOf, quote } from '../contract/text.js';
import { type Entry, withoutFiles } from './entry.js';
import { arrange, type Edges, sortSteps } from './graph.js';
import type { PluginInfo } from './plugin.js';
import type { Settings } from './settings.js';
import type { Registration } from './source.js';

export interface Dependency {
  readonly id: string;
  readonly range: VersionRange;
  readonly optional: boolean;
}

const parsed = new WeakMap<Manifest, ReadonlyMap<string, Dependency>>();

export function dependenciesOf(manifest: Manifest): ReadonlyMap<string, Dependency> {
  const read = (ranges: Manifest['depends'], optional: boolean): [string, Dependency][] =>
    Object.entries(ranges ?? {}).map(([id, text]) => [
      id,
      { id, range: VersionRange.parse(text) as VersionRange, optional },
    ]);
  const dependencies =
    parsed.get(manifest) ?? new Map([...read(manifest.depends, false), ...read(manifest.optionalDepends, true)]);
  parsed.set(manifest, dependencies);
  return dependencies;
}

/** The registered plugins, and which of them a dependency means. */
export class Registry {
  readonly #settings: Settings;
  /** Newest first. */
  readonly #byId = new Map<string, Entry[]>();
  /** Bundles that could not be registered, by path, so that their dependents are told why. */
  readonly #broken = new Map<string, { id: string; bundle: Bundle | undefined; error: PluginError }>();
  #order: readonly Entry[] | undefined;
  #serving: readonly Entry[] | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  versionsOf(id: string): readonly Entry[] {
    return this.#byId.get(id) ?? [];
  }

  find(id: string, version?: string): Entry | undefined {
    return this.versionsOf(id).find((entry) => version === undefined || entry.bundle.version === version);
  }

  get(id: string, version?: string): Entry {
    const entry = this.find(id, version);
    if (entry) return entry;
    const versions = this.versionsOf(id).map(({ bundle }) => bundle.version);
    const message = versions.length
      ? `${id} is not registered in version ${version}, only in ${listOf(versions)}. Give an exact version, or none for the newest.`
      : `No plugin ${quote(String(id))} is registered.${didYouMean(String(id), this.#byId.keys())} Give an id that was registered or loaded by its path.`;
    throw new PluginError('NOT_FOUND', message);
  }

  has(entry: Entry): boolean {
    return this.versionsOf(entry.bundle.id).includes(entry);
  }

  add(entry: Entry): void {
    const { id } = entry.bundle;
    this.#byId.set(
      id,
      [...this.versionsOf(id), entry].sort((a, b) => newestFirst(a.bundle.version, b.bundle.version)),
    );
    this.forgetBroken(entry.registration.path);
    this.orderChanged();
  }

  remove(entry: Entry): void {
    const { id } = entry.bundle;
    const rest = this.versionsOf(id).filter((other) => other !== entry);
    if (rest.length > 0) this.#byId.set(id, rest);
    else this.#byId.delete(id);
    this.orderChanged();
  }

  /** Takes in what was read of the entry's bundle anew. */
  update(entry: Entry, registration: Registration): void {
    if (registration.manifest === entry.registration.manifest) return;
    this.remove(entry);
    entry.registration = withoutFiles(registration);
    this.add(entry);
  }

  /** `id` is for a bundle whose whole name is not known. */
  noteBroken(path: string, error: PluginError, id = error.bundle?.id): void {
    if (id !== undefined && error.code !== 'NOT_FOUND') this.#broken.set(path, { id, bundle: error.bundle, error });
    else this.forgetBroken(path);
  }

  forgetBroken(path: string): void {
    this.#broken.delete(path);
  }

  orderChanged(): void {
    this.#order = this.#serving = undefined;
  }

  /** Call this when a plugin starts or stops serving. */
  servingChanged({ registration }: Entry): void {
    this.#serving = undefined;
    // A running plugin keeps the versions that it started with, and one that is not running would take the newest.
    for (const id of dependenciesOf(registration.manifest).keys())
      if (this.versionsOf(id).length > 1) this.orderChanged();
  }

  /** Plugin order: dependencies first, then `loadOrder`, then id. */
  get order(): readonly Entry[] {
    const rank = ({ bundle }: Entry): number => this.#settings.of(bundle.id).loadOrder ?? 0;
    this.#order ??= sortSteps(
      arrange([...this.#byId.values()].flat(), (entry) => this.edgesOf(entry.registration, entry.runtime?.links)),
      (a, b) =>
        rank(a) - rank(b) || compareText(a.bundle.id, b.bundle.id) || newestFirst(b.bundle.version, a.bundle.version),
    );
    return this.#order;
  }

  /** The newest loaded version of each id, in plugin order. */
  get serving(): readonly Entry[] {
    this.#serving ??= this.order.filter(
      (entry) => entry === this.versionsOf(entry.bundle.id).find(({ runtime }) => runtime),
    );
    return this.#serving;
  }

  resolve({ id, range }: Dependency): Entry | undefined {
    const versions = this.versionsOf(id);
    return range.choose(this.#settings.of(id).enabled === false ? versions.filter(({ runtime }) => runtime) : versions);
  }

  edgesOf({ manifest }: Registration, links?: ReadonlyMap<string, Entry>): Edges<Entry> {
    const edges = { required: [] as Entry[], optional: [] as Entry[] };
    for (const dependency of dependenciesOf(manifest).values()) {
      const target = links?.get(dependency.id) ?? this.resolve(dependency);
      if (target) edges[dependency.optional ? 'optional' : 'required'].push(target);
    }
    return edges;
  }

  describeDependencies(manifest: Manifest, links?: ReadonlyMap<string, Entry>): PluginInfo['dependencies'] {
    return Array.from(dependenciesOf(manifest).values(), (dependency) => ({
      ...dependency,
      range: `${dependency.range}`,
      bundle: (links?.get(dependency.id) ?? this.resolve(dependency))?.bundle,
    }));
  }

  /** Says why a required dependency is not there to be used. */
  explainUnmet(bundle: Bundle, dependency: Dependency): PluginError {
    const { id, range } = dependency;
    const needs = `${bundle} needs ${id} ${range}, but`;
    const target = this.resolve(dependency);
    const broken =
      target ??
      [...this.#broken.values()].find(
        (other) => other.id === id && (!other.bundle || range.includes(other.bundle.version)),
      );
    if (broken?.error) {
      let root = broken.error;
      while (root.code === 'DEPENDENCY_FAILED' && root.cause instanceof PluginError) root = root.cause;
      const message = `${needs} ${broken.bundle ?? id} is broken. Repair that first: ${root.message}`;
      return new PluginError('DEPENDENCY_FAILED', message, { bundle, cause: broken.error });
    }
    if (target)
      return new PluginError(
        'DEPENDENCY_FAILED',
        `${needs} ${target.bundle} was unloaded meanwhile. Load ${bundle.id} again.`,
        { bundle },
      );
    const versions = this.versionsOf(id).map((entry) => entry.bundle.version);
    let seen = `no ${id} is registered (there is ${listOf(
      [...this.#byId.keys()].filter((other) => other !== bundle.id),
      8,
    )}).${didYouMean(id, this.#byId.keys())} Register it, or load both together.`;
    if (versions.length > 0)
      seen = `only ${listOf(versions)} ${versions.length > 1 ? 'are' : 'is'} registered. Add a version in that range, or change the range.`;
    if (range.choose(this.versionsOf(id))) seen = `${id} is disabled. Set plugins.${id}.enabled to true.`;
    return new PluginError('MISSING_DEPENDENCY', `${needs} ${seen}`, { bundle });
  }
}
