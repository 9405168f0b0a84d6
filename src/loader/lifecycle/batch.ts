import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { resolve } from '../../platform/files/paths.js';
import { Entry } from '../catalogue/entry.js';
import type { Core } from './core.js';
import { type Ending, planLoad, type Readings } from './load.js';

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

/** Registers the paths that are new, in parallel. Gives an entry or an error for each. */
async function registerAll(
  { reader, registry, notices }: Pick<Core, 'reader' | 'registry' | 'notices'>,
  given: readonly (string | Failure)[],
  readings: Readings,
): Promise<(Entry | PluginError)[]> {
  const read = await Promise.all(
    given.map((item) =>
      typeof item !== 'string'
        ? item.error
        : (registry.at(item) ?? reader.read(item).catch((error: PluginError) => error)),
    ),
  );
  // In the order given, so that which of two copies wins does not depend on the disk.
  return read.map((found, index) => {
    try {
      if (found instanceof Entry) return found;
      if (found instanceof PluginError) throw found;
      const entry = registry.register(found);
      readings.set(entry, found);
      return entry;
    } catch (thrown) {
      const error = thrown as PluginError;
      const path = pathOf(given[index]);
      registry.noteBroken(path, error, (given[index] as Failure).id);
      notices.send('fail', { bundle: error.bundle, path, error });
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
    const entry = item instanceof Entry ? item : undefined;
    const ending = item instanceof Entry ? endings.get(item) : Promise.resolve(item);
    return ending ? [{ path, id: (source as Failure).id, entry, ending }] : [];
  });
  return { outcome: collect(core, members) };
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
