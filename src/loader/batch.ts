import { readdir } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type MemoryBundle, readMemory } from '../bundle/memory.js';
import { looksLikeBundle, tryParseName } from '../bundle/name.js';
import { diskError } from '../bundle/open.js';
import type { Bundle } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import { compareText } from '../contract/text.js';
import { describeValue, isPlainObject } from '../contract/values.js';
import type { Core } from './core.js';
import { Entry } from './entry.js';
import { type Ending, planLoad, type Readings } from './load.js';
import { readSource, type Source } from './source.js';

export interface LoadResult {
  /** In plugin order. */
  loaded: Bundle[];
  failed: Failure[];
}

export interface Failure {
  /** Set by `loadFromConfig`, where a failure may have no `error.bundle`. */
  id?: string;
  path: string;
  error: PluginError;
}

export type Path = string | URL;

export function pathText(path: Path): string {
  if (path instanceof URL && path.protocol === 'file:') return fileURLToPath(path);
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return path;
  throw new PluginError('BAD_VALUE', `A bundle's path is ${describeValue(path)}. Pass a path or a file: URL.`);
}

export type BundlePath = Path | MemoryBundle;

/** A bundle in memory gets a path by its name, so a later one of that name takes its place, as a saved file would. */
export function bundlePath(core: Core, given: BundlePath): string {
  const { name, files } = (given ?? {}) as Partial<MemoryBundle>;
  if (typeof name !== 'string' || !isPlainObject(files)) return pathText(given as Path);
  const path = resolve('/(memory)', name);
  core.inMemory.set(path, readMemory({ name, files }));
  return path;
}

/** The paths in a folder that are meant as bundles, rightly named or not. */
export async function listBundles(core: Core, folder: string): Promise<string[]> {
  const names = await readdir(folder).catch((error) => Promise.reject(diskError(error, folder)));
  const formats = [...core.host.managers.keys()];
  return names
    .filter((name) => looksLikeBundle(name, formats))
    .sort(compareText)
    .map((name) => join(folder, name));
}

export function entryAt({ registry }: Core, path: string): Entry | undefined {
  const bundle = tryParseName(basename(path));
  const entry = bundle && registry.find(bundle.id, bundle.version);
  return entry?.registration.path === path ? entry : undefined;
}

export function register(core: Core, source: Source): Entry {
  const { bundle, path } = source;
  const twin = core.registry.find(bundle.id, bundle.version);
  if (twin) {
    const { path: first } = twin.registration;
    const remedy =
      first === path
        ? 'Load it with loadPlugin, or read it anew with reloadPlugin.'
        : `Remove one of the two, or unregister it before using ${path}.`;
    throw new PluginError('ALREADY_REGISTERED', `${bundle} is registered already, from ${first}. ${remedy}`, {
      bundle,
    });
  }
  const entry = new Entry(source, core);
  core.registry.add(entry);
  return entry;
}

export function checkEnabled({ settings }: Core, bundle: Bundle): void {
  if (settings.of(bundle.id).enabled !== false) return;
  throw new PluginError(
    'BAD_CONFIG',
    `${bundle} is disabled. Enable it with configurePlugin('${bundle.id}', { enabled: true }).`,
    { bundle },
  );
}

const pathOf = (item: string | Failure): string => (typeof item === 'string' ? item : item.path);

/** Registers the paths that are new, in parallel. Gives an entry or an error for each. */
async function registerAll(
  core: Core,
  given: readonly (string | Failure)[],
  readings: Readings,
): Promise<(Entry | PluginError)[]> {
  const read = await Promise.all(
    given.map((item) =>
      typeof item !== 'string'
        ? item.error
        : (entryAt(core, item) ?? readSource(core, item).catch((error: PluginError) => error)),
    ),
  );
  // In the order given, so that which of two copies wins does not depend on the disk.
  return read.map((found, index) => {
    try {
      if (found instanceof Entry) return found;
      if (found instanceof PluginError) throw found;
      const entry = register(core, found);
      readings.set(entry, found);
      return entry;
    } catch (thrown) {
      const error = thrown as PluginError;
      const path = pathOf(given[index]);
      core.registry.noteBroken(path, error, (given[index] as Failure).id);
      core.notices.send('fail', { bundle: error.bundle, path, error });
      return error;
    }
  });
}

/** Loads paths together. With `onlyUsed`, only each id's newest version and what those need. Call it from `core.admit`. */
export async function planBatch(
  core: Core,
  given: readonly (string | Failure)[],
  onlyUsed: boolean,
): Promise<{ outcome: Promise<LoadResult> }> {
  const asGiven = new Map(given.map((item) => [typeof item === 'string' ? resolve(item) : item, pathOf(item)]));
  const readings: Readings = new Map();
  const found = await registerAll(core, [...asGiven.keys()], readings);
  const entries = new Set(found.filter((item) => item instanceof Entry));
  const isNewest = (entry: Entry): boolean =>
    core.registry.versionsOf(entry.bundle.id).find((other) => entries.has(other)) === entry;
  const roots = [...entries].filter(
    (entry) => core.settings.of(entry.bundle.id).enabled !== false && (!onlyUsed || isNewest(entry)),
  );
  const endings = await planLoad(core, roots, readings);
  const members = [...asGiven].flatMap(([source, path], index): Member[] => {
    const item = found[index];
    const ending = item instanceof Entry ? endings.get(item) : Promise.resolve(item);
    return ending
      ? [{ path, id: (source as Failure).id, entry: item instanceof Entry ? item : undefined, ending }]
      : [];
  });
  return { outcome: collect(core, members) };
}

interface Member {
  readonly id: string | undefined;
  readonly path: string;
  readonly entry: Entry | undefined;
  readonly ending: Ending;
}

async function collect(core: Core, members: readonly Member[]): Promise<LoadResult> {
  let done = 0;
  const errors = await Promise.all(
    members.map(async ({ path, entry, ending }) => {
      const error = await ending;
      core.notices.send('progress', {
        bundle: entry?.bundle ?? error?.bundle,
        path,
        done: ++done,
        total: members.length,
      });
      return error;
    }),
  );
  const loaded = members.flatMap(({ entry }, index) => (entry && !errors[index] ? [entry] : []));
  const ranks = new Map(loaded.length > 1 ? core.registry.order.map((entry, rank) => [entry, rank]) : []);
  return {
    loaded: loaded.sort((a, b) => (ranks.get(a) ?? 0) - (ranks.get(b) ?? 0)).map(({ bundle }) => bundle),
    failed: members.flatMap(({ id, path }, index) =>
      errors[index] ? [{ ...(id && { id }), path, error: errors[index] }] : [],
    ),
  };
}
