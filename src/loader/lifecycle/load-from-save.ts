import type { Source } from '../../bundle/source.js';
import { PluginError } from '../../contract/errors.js';
import type { SaveFile } from '../../saves/save-file.js';
import type { Entry } from '../catalogue/entry.js';
import { type Failure, type LoadResult, planBatch } from './batch.js';
import type { Core } from './core.js';
import { type Readings, Resolver } from './resolver.js';
import { Restore, type RestoreOptions, type RestoreResult } from './restore.js';
import { unregister } from './unload.js';

export interface LoadOptions extends RestoreOptions {
  /** A save to start from. The loader must have nothing loaded. */
  readonly restore?: Uint8Array | ArrayBuffer | undefined;
}

/**
 * Loads plugins with their states from a save. Those that go on from their images do so together or not at all. The
 * others then load as usual, so one that fails is listed and its state is kept. Call it from `core.alone`.
 */
export async function planLoadFromSave(
  core: Core,
  paths: readonly (string | Failure)[],
  file: SaveFile,
  isExact: boolean,
): Promise<{ outcome: Promise<LoadResult & RestoreResult> }> {
  const { registry } = core;
  const running = registry.order.find(({ runtime }) => runtime)?.bundle;
  if (running) {
    const message = `${running} is loaded, so loadPlugins cannot start from a save. Use a new loader, or call loader.restore.`;
    throw new PluginError('IN_USE', message, { bundle: running });
  }
  const known = new Set(registry.order);
  let restore!: Restore;
  const { outcome } = await planBatch(core, paths, false, async (roots, readings) => {
    try {
      restore = new Restore(core, file, await sourcesFor(core, roots, readings));
      await restore.run(isExact, false);
      core.keptStates.isRestoring = true;
    } catch (error) {
      for (const entry of registry.order.filter((each) => !known.has(each))) unregister(core, entry);
      throw error;
    }
  });
  const kept = core.keptStates;
  const finish = (loaded: LoadResult): LoadResult & RestoreResult => {
    kept.isRestoring = false;
    return { ...loaded, ...restore.resultFor(registry.order.filter(({ runtime }) => runtime)) };
  };
  return { outcome: outcome.then(finish) };
}

/** The bundles that a load of `roots` would start, in plugin order. */
async function sourcesFor(core: Core, roots: readonly Entry[], readings: Readings): Promise<Map<Entry, Source>> {
  const resolver = new Resolver(core, roots);
  await resolver.readAfresh(readings);
  const planned = new Set(
    resolver.steps().steps.flatMap(({ entry, cycle }) => (cycle || resolver.leaves(entry) ? [] : entry)),
  );
  const sources = new Map<Entry, Source>();
  for (const entry of core.registry.order) {
    const reading = planned.has(entry) ? readings.get(entry) : undefined;
    if (reading && !(reading instanceof PluginError)) sources.set(entry, reading);
  }
  return sources;
}
