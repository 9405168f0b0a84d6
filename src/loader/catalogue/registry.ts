import { type Dependency, dependenciesOf } from '../../bundle/dependencies.js';
import { arrange, type Edges, sortSteps } from '../../bundle/graph.js';
import { tryParseName } from '../../bundle/name.js';
import type { Source } from '../../bundle/source.js';
import { newestFirst } from '../../bundle/versions.js';
import type { Bundle } from '../../contract/bundle.js';
import { type ErrorCode, type ErrorDetails, PluginError } from '../../contract/errors.js';
import { compareText, didYouMean, listOf, quote } from '../../contract/text.js';
import { describeValue } from '../../contract/values/values.js';
import { basename } from '../../platform/files/paths.js';
import { Entry } from './entry.js';
import type { Settings } from './settings.js';

type Broken = { id: string; bundle: Bundle | undefined; error: PluginError };

export const isLoaded = ({ state }: Entry): boolean => state === 'loaded';

/** The registered plugins, and which of them a dependency means. */
export class Registry {
  /** The entries whose manifests declare conflicts. */
  readonly withConflicts = new Set<Entry>();
  readonly #settings: Settings;
  readonly #Entry: typeof Entry;
  readonly #watchers = new Map<string, Set<() => void>>();
  /** Newest first. */
  readonly #byId = new Map<string, Entry[]>();
  /** Bundles that could not be registered, by path, so that their dependents are told why. */
  readonly #broken = new Map<string, Broken>();
  #order: readonly Entry[] | undefined;
  #serving: readonly Entry[] | undefined;
  #ranks: ReadonlyMap<Entry, number> | undefined;
  #revision = 0;

  constructor(settings: Settings, EntryClass = Entry) {
    this.#settings = settings;
    this.#Entry = EntryClass;
  }

  /** Another registry with the same bundles. Its entries are new ones, of the class `EntryClass`. */
  copy(EntryClass: typeof Entry): Registry {
    const copy = new Registry(this.#settings, EntryClass);
    for (const { registration } of [...this.#byId.values()].flat()) copy.register(registration);
    for (const [path, broken] of this.#broken) copy.#broken.set(path, broken);
    return copy;
  }

  /** Changes whenever the answer to any of its questions may have. */
  get revision(): number {
    return this.#revision;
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
    if (version !== undefined && typeof version !== 'string') {
      const message = `The version of ${id} is ${describeValue(version)}. Pass a text such as "1.0.0", or undefined for the newest. Options come after the version.`;
      throw new PluginError('NOT_FOUND', message);
    }
    const versions = this.versionsOf(id).map(({ bundle }) => bundle.version);
    const message = versions.length
      ? `${id} is not registered in version ${version}, only in ${listOf(versions)}. Give an exact version, or none for the newest.`
      : `No plugin ${quote(String(id))} is registered.${didYouMean(String(id), this.#byId.keys())} Give an id that was registered or loaded by its path.`;
    throw new PluginError('NOT_FOUND', message);
  }

  has(entry: Entry): boolean {
    return this.versionsOf(entry.bundle.id).includes(entry);
  }

  /** The entry that was registered from `path`. */
  at(path: string): Entry | undefined {
    const bundle = tryParseName(basename(path));
    const entry = bundle && this.find(bundle.id, bundle.version);
    return entry?.registration.path === path ? entry : undefined;
  }

  register(registration: Source): Entry {
    const { bundle, path } = registration;
    const first = this.find(bundle.id, bundle.version)?.registration.path;
    if (first !== undefined) {
      const remedy =
        first === path
          ? 'Load it with loadPlugin, or read it anew with reloadPlugin.'
          : `Remove one of the two, or unregister it before using ${path}.`;
      const message = `${bundle} is registered already, from ${first}. ${remedy}`;
      throw new PluginError('ALREADY_REGISTERED', message, { bundle });
    }
    const entry = new this.#Entry(registration, (changed) => this.servingChanged(changed));
    this.add(entry);
    return entry;
  }

  add(entry: Entry): void {
    const { id } = entry.bundle;
    const versions = [...this.versionsOf(id), entry].sort((a, b) => newestFirst(a.bundle.version, b.bundle.version));
    this.#byId.set(id, versions);
    if (Object.keys(entry.registration.manifest.plugbay?.conflicts ?? {}).length > 0) this.withConflicts.add(entry);
    this.forgetBroken(entry.registration.path);
    this.orderChanged();
  }

  remove(entry: Entry): void {
    const { id } = entry.bundle;
    const rest = this.versionsOf(id).filter((other) => other !== entry);
    if (rest.length > 0) this.#byId.set(id, rest);
    else this.#byId.delete(id);
    this.withConflicts.delete(entry);
    this.orderChanged();
  }

  /** Takes in what was read of the entry's bundle anew. */
  update(entry: Entry, registration: Source): void {
    if (registration === entry.registration) return;
    this.remove(entry);
    entry.reregister(registration);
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
    this.#order = this.#serving = this.#ranks = undefined;
    this.#revision++;
  }

  /** Calls `watcher` whenever other code serves for `id`, or none. Gives the function that stops that. */
  watch(id: string, watcher: () => void): () => void {
    const watchers = this.#watchers.get(id) ?? new Set();
    this.#watchers.set(id, watchers.add(watcher));
    return () => {
      if (watchers.delete(watcher) && watchers.size === 0) this.#watchers.delete(id);
    };
  }

  /** Other code serves for the entry now, or none. */
  servingChanged({ registration }: Entry): void {
    this.#revision++;
    this.#serving = undefined;
    // A running plugin keeps the versions that it started with, and one that is not running would take the newest.
    for (const id of dependenciesOf(registration.manifest).keys())
      if (this.versionsOf(id).length > 1) this.orderChanged();
    for (const watcher of this.#watchers.get(registration.bundle.id) ?? []) watcher();
  }

  /** Plugin order: dependencies first, then `loadOrder`, then id. */
  get order(): readonly Entry[] {
    const rank = ({ bundle }: Entry): number => this.#settings.of(bundle.id).loadOrder ?? 0;
    this.#order ??= sortSteps(
      arrange([...this.#byId.values()].flat(), (entry) => this.edgesOf(entry.registration, entry.linksOf())),
      (a, b) =>
        rank(a) - rank(b) || compareText(a.bundle.id, b.bundle.id) || newestFirst(b.bundle.version, a.bundle.version),
    ).map(({ node }) => node);
    return this.#order;
  }

  /** Its place in plugin order; -1 once it is unregistered. */
  rankOf(entry: Entry): number {
    this.#ranks ??= new Map(this.order.map((each, rank) => [each, rank]));
    return this.#ranks.get(entry) ?? -1;
  }

  /** The newest loaded version of each id, in plugin order. */
  get serving(): readonly Entry[] {
    this.#serving ??= this.order.filter(
      (entry) => entry === this.versionsOf(entry.bundle.id).find(({ runtime, restartGate }) => runtime ?? restartGate),
    );
    return this.#serving;
  }

  resolve({ id, range }: Dependency): Entry | undefined {
    const versions = this.versionsOf(id);
    return range.choose(this.#settings.of(id).enabled === false ? versions.filter(isLoaded) : versions);
  }

  /** The plugin that `entry` gets for a dependency if it starts now. */
  link(entry: Entry, dependency: Dependency, isRunning = isLoaded): Entry | undefined {
    const newest = this.resolve(dependency);
    if (newest?.state === 'failed' && !isRunning(newest) && !dependency.optional) return undefined;
    // A newer version may have been registered since the load was planned, so a loaded one will do in its place.
    return dependency.range.choose(
      this.versionsOf(dependency.id).filter((other) => other !== entry && isRunning(other)),
    );
  }

  /** The `details` of an error about a dependency. */
  detailsOf({ id, range }: Dependency): ErrorDetails {
    const registered = this.versionsOf(id).map(({ bundle }) => bundle.version);
    const broken = [...this.#broken.values()].flatMap(({ bundle }) => (bundle?.id === id ? bundle.version : []));
    return { id, range: `${range}`, found: [...new Set([...registered, ...broken])].sort(newestFirst) };
  }

  edgesOf({ manifest }: Source, links?: ReadonlyMap<string, Entry>): Edges<Entry> {
    const edges = { required: [] as Entry[], optional: [] as Entry[] };
    for (const dependency of dependenciesOf(manifest).values()) {
      const target = links?.get(dependency.id) ?? this.resolve(dependency);
      if (target) edges[dependency.optional ? 'optional' : 'required'].push(target);
    }
    return edges;
  }

  /** Says why a required dependency is not there to be used. */
  explainUnmet(bundle: Bundle, dependency: Dependency): PluginError {
    const { id, range } = dependency;
    const unmet = (code: ErrorCode, seen: string, cause?: PluginError): PluginError =>
      new PluginError(code, `${bundle} needs ${id} ${range}, but ${seen}`, {
        bundle,
        cause,
        details: this.detailsOf(dependency),
      });
    const target = this.resolve(dependency);
    const isMeant = (other: Broken): boolean =>
      other.id === id && (!other.bundle || range.includes(other.bundle.version));
    const { bundle: name = id, error } = target ?? [...this.#broken.values()].find(isMeant) ?? {};
    let root = error;
    while (root?.code === 'DEPENDENCY_FAILED' && root.cause instanceof PluginError) root = root.cause;
    if (root) return unmet('DEPENDENCY_FAILED', `${name} is broken. Repair that first: ${root.message}`, error);
    if (target) return unmet('DEPENDENCY_FAILED', `${name} was unloaded meanwhile. Load ${bundle.id} again.`);
    const versions = this.versionsOf(id).map((entry) => entry.bundle.version);
    const others = [...this.#byId.keys()].filter((other) => other !== bundle.id);
    let seen = `no ${id} is registered (there is ${listOf(others, 8)}).${didYouMean(id, this.#byId.keys())} Register it, or load both together.`;
    if (versions.length > 0)
      seen = `only ${listOf(versions)} ${versions.length > 1 ? 'are' : 'is'} registered. Add a version in that range, or change the range.`;
    if (range.choose(this.versionsOf(id))) seen = `${id} is disabled. Set plugins.${id}.enabled to true.`;
    return unmet('MISSING_DEPENDENCY', seen);
  }
}
