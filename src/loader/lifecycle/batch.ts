import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { resolve } from '../../platform/files/paths.js';
import { Entry } from '../catalogue/entry.js';
import type { Core } from './core.js';
import { type Ending, planLoad } from './load.js';
import type { Catalogue, Readings } from './resolver.js';

export interface LoadResult {
  /** The plugins that have loaded, in plugin order. */
  loaded: Bundle[];
  /** The bundles that could not be loaded, each with its error. A disabled plugin is in neither list. */
  failed: Failure[];
}

export interface Failure {
  /** The plugin's id. `loadFromConfig` sets it, because a failed download has no `error.bundle`. */
  id?: string;
  path: string;
  error: PluginError;
}

const pathOf = (item: string | Failure): string => (typeof item === 'string' ? item : item.path);

/** One of the paths of a batch, with its entry, or the reason why it has none. */
interface Listed {
  readonly id: string | undefined;
  readonly path: string;
  readonly found: Entry | PluginError;
}

interface Batch {
  readonly listed: readonly Listed[];
  /** The entries that are to be loaded. */
  readonly roots: readonly Entry[];
  readonly readings: Readings;
}

/** Registers the paths that are new, in parallel. With `onlyUsed`, only each id's newest version is a root. */
export async function registerBatch(
  { reader, registry, settings }: Catalogue,
  given: readonly (string | Failure)[],
  onlyUsed: boolean,
  onFailure?: (failure: Failure) => void,
): Promise<Batch> {
  const asGiven = [...new Map(given.map((item) => [typeof item === 'string' ? resolve(item) : item, pathOf(item)]))];
  const read = await Promise.all(
    asGiven.map(([item]) =>
      typeof item !== 'string'
        ? item.error
        : (registry.at(item) ?? reader.read(item).catch((error: PluginError) => error)),
    ),
  );
  const readings: Readings = new Map();
  const register = (item: string | Failure, found: (typeof read)[number]): Entry | PluginError => {
    try {
      if (found instanceof Entry) return found;
      if (found instanceof PluginError) throw found;
      const entry = registry.register(found);
      readings.set(entry, found);
      return entry;
    } catch (thrown) {
      const error = thrown as PluginError;
      registry.noteBroken(pathOf(item), error, (item as Failure).id);
      onFailure?.({ path: pathOf(item), error });
      return error;
    }
  };
  // In the order given, so that which of two copies wins does not depend on the disk.
  const listed = asGiven.map(([item, path], index) => ({
    id: (item as Failure).id,
    path,
    found: register(item, read[index]),
  }));
  const entries = new Set(listed.map(({ found }) => found).filter((found) => found instanceof Entry));
  const isNewest = (entry: Entry): boolean =>
    registry.versionsOf(entry.bundle.id).find((other) => entries.has(other)) === entry;
  const roots = [...entries].filter(
    (entry) => settings.of(entry.bundle.id).enabled !== false && (!onlyUsed || isNewest(entry)),
  );
  return { listed, roots, readings };
}

/** Loads paths together. With `onlyUsed`, only each id's newest version and what those need. Call it from `core.admit`. */
export async function planBatch(
  core: Core,
  given: readonly (string | Failure)[],
  onlyUsed: boolean,
  beforeLoad?: (roots: readonly Entry[], readings: Readings) => Promise<void>,
): Promise<{ outcome: Promise<LoadResult> }> {
  const { listed, roots, readings } = await registerBatch(core, given, onlyUsed, ({ path, error }) =>
    core.notices.send('fail', { bundle: error.bundle, path, error }),
  );
  if (beforeLoad) await beforeLoad(roots, readings);
  const endings = await planLoad(core, roots, readings);
  const members = listed.flatMap(({ id, path, found }): Member[] => {
    const entry = found instanceof Entry ? found : undefined;
    const ending = found instanceof Entry ? endings.get(found) : Promise.resolve(found);
    return ending ? [{ path, id, entry, ending }] : [];
  });
  return { outcome: collect(core, members, endings.values()) };
}

interface Member {
  readonly id: string | undefined;
  readonly path: string;
  readonly entry: Entry | undefined;
  readonly ending: Ending;
}

async function collect(
  { registry, notices }: Pick<Core, 'registry' | 'notices'>,
  members: readonly Member[],
  allSteps: Iterable<Ending>,
): Promise<LoadResult> {
  let done = 0;
  const errors = await Promise.all(
    members.map(async ({ path, entry, ending }) => {
      const error = await ending;
      const bundle = entry?.bundle ?? error?.bundle;
      notices.send('progress', { bundle, path, done: ++done, total: members.length });
      return error;
    }),
  );
  // A member of a cycle fails without waiting for its dependencies, which may still be starting.
  await Promise.all(allSteps);
  // One that has loaded may have been stopped for a conflict with one that loaded later.
  for (const [index, { entry }] of members.entries())
    if (entry?.error?.code === 'CONFLICT') errors[index] = entry.error;
  const loaded = members.flatMap(({ entry }, index) => (entry && !errors[index] ? [entry] : []));
  return {
    loaded: loaded.sort((a, b) => registry.rankOf(a) - registry.rankOf(b)).map(({ bundle }) => bundle),
    failed: members.flatMap(({ id, path }, index) =>
      errors[index] ? [{ ...(id && { id }), path, error: errors[index] }] : [],
    ),
  };
}
