import { attribute, PluginError } from '../contract/errors.js';
import { isPromise } from '../contract/values.js';
import type { Core } from './core.js';
import type { Entry } from './entry.js';
import { arrange, cyclePath, type Edges } from './graph.js';
import type { Runtime } from './runtime.js';
import { readSource, type Source } from './source.js';
import { start } from './start.js';
import { loadChannel, trace } from './tracing.js';
import { retire } from './unload.js';

/** How a step ended. It never rejects. */
export type Ending = Promise<PluginError | undefined>;

/** Bundles as they were just read for one plan, or why they could not be. */
export type Readings = Map<Entry, Source | PluginError>;

/** A step that takes the place of an entry's plain load. */
interface Replacement {
  readonly entry: Entry;
  readonly source: Source;
  readonly perform: () => Promise<void>;
}

const NO_EDGES: Edges<Entry> = { required: [], optional: [] };

/**
 * Plans the load of `roots` and of all that they depend on, and puts the steps on the entries' queues in one go.
 * Each starts as soon as its own dependencies have ended. Call it from `core.admit`.
 */
export async function planLoad(
  core: Core,
  roots: readonly Entry[],
  readings: Readings,
  replacement?: Replacement,
): Promise<Map<Entry, Ending>> {
  const { registry } = core;
  const asked = new Set(roots);
  const isSettled = (entry: Entry): boolean =>
    entry.queue.isEmpty && (entry.runtime !== undefined || (entry.wasStopped && !asked.has(entry)));
  const edgesOf = (entry: Entry): Edges<Entry> => {
    if (entry === replacement?.entry) return registry.edgesOf(replacement.source);
    // New code may close a cycle through plugins that are loaded already.
    return isSettled(entry) && !replacement ? NO_EDGES : registry.edgesOf(entry.registration, entry.runtime?.links);
  };
  await readAfresh(core, roots, readings, edgesOf, replacement?.entry);

  const endings = new Map<Entry, Ending>();
  for (const { node: entry, after, cycle } of arrange(roots, edgesOf)) {
    const replaced = entry === replacement?.entry ? replacement : undefined;
    if (!replaced && isSettled(entry)) {
      endings.set(entry, Promise.resolve(entry.error));
      continue;
    }
    const reading = readings.get(entry);
    const dependencies = after.map((dependency) => endings.get(dependency));
    const refusal =
      cycle &&
      cycleError(
        replaced?.source.bundle ?? entry.bundle,
        cyclePath(entry, cycle, (node) => edgesOf(node).required),
      );
    const step = async (): Ending => {
      if (!replaced && (entry.runtime || (entry.wasStopped && !asked.has(entry)))) return entry.error;
      if (!registry.has(entry) && !(asked.has(entry) && readmit(core, entry)))
        return new PluginError('NOT_FOUND', 'it was unregistered meanwhile. Load it by its path.', {
          bundle: entry.bundle,
        });
      entry.restarts = 0;
      const ready = async (): Promise<void> => {
        if (refusal) throw refusal;
        await Promise.all(dependencies);
      };
      if (replaced && entry.runtime) return attempt(core, entry, 'reload', () => ready().then(replaced.perform));
      return attempt(core, entry, 'load', async () => {
        if (reading instanceof PluginError) throw reading;
        await ready();
        await entry.leaving?.retired;
        if (replaced) return replaced.perform();
        await load(core, entry, reading ?? (await readSource(core, entry.registration.path)));
      });
    };
    endings.set(entry, entry.queue.add(step));
  }
  return endings;
}

/** Reads what is about to be loaded from disk again, since its manifest decides what else is. */
async function readAfresh(
  core: Core,
  roots: readonly Entry[],
  readings: Readings,
  edgesOf: (entry: Entry) => Edges<Entry>,
  except?: Entry,
): Promise<void> {
  const seen = new Set(roots);
  for (let level = [...seen]; level.length > 0; ) {
    const stale = level.filter(
      (entry) => entry !== except && !readings.has(entry) && !entry.runtime && entry.state !== 'loading',
    );
    await Promise.all(
      stale.map(async (entry) =>
        readings.set(entry, await readSource(core, entry.registration.path).catch((error) => error)),
      ),
    );
    const next: Entry[] = [];
    for (const entry of level) {
      const reading = readings.get(entry);
      const isIdle = !entry.runtime && entry.state !== 'loading' && core.registry.has(entry);
      if (reading && isIdle && !(reading instanceof PluginError)) core.registry.update(entry, reading);
      const { required, optional } = edgesOf(entry);
      for (const target of [...required, ...optional]) if (!seen.has(target) && seen.add(target)) next.push(target);
    }
    level = next;
  }
}

/** A load that was asked for while its plugin was being unregistered comes second, so it registers the plugin again. */
function readmit({ registry, host }: Core, entry: Entry): boolean {
  const { bundle, manager } = entry.registration;
  if (registry.find(bundle.id, bundle.version) || host.managers.get(bundle.format) !== manager) return false;
  registry.add(entry);
  return true;
}

function cycleError(bundle: Entry['bundle'], path: readonly Entry[]): PluginError {
  const route = path.map((entry) => entry.bundle.id).join(' → ');
  return new PluginError(
    'DEPENDENCY_CYCLE',
    `${bundle} is part of a dependency cycle: ${route}. Make one of these dependencies optional, or remove it.`,
    { bundle },
  );
}

/** Runs one load, reload or restart, and keeps the entry's state and the host's listeners up to date. */
async function attempt(core: Core, entry: Entry, name: string, work: () => Promise<void>): Ending {
  if (!entry.runtime) entry.state = 'loading';
  try {
    await trace(loadChannel, { bundle: entry.bundle, name }, work);
    return undefined;
  } catch (thrown) {
    const error = attribute(thrown, entry.bundle, 'SCRIPT_ERROR');
    if (core.stopping && error.code === 'ABORTED') {
      if (entry.state === 'loading') entry.state = 'registered';
      return error;
    }
    if (entry.state === 'loading') Object.assign(entry, { state: 'failed', error });
    core.notices.send('fail', { bundle: entry.bundle, path: entry.registration.path, error });
    return error;
  }
}

function load(core: Core, entry: Entry, source: Source): Promise<void> {
  return start(core, entry, source, async (runtime, api) => {
    const loading = runtime.hook('onLoad', api, undefined);
    if (isPromise(loading)) await loading;
    try {
      runtime.contributions.check(core.host.points, runtime.functions);
    } catch (error) {
      await retire(core, runtime);
      throw error;
    }
    serve(core, runtime);
    core.notices.send('load', { bundle: runtime.bundle });
  });
}

/** Makes a started runtime the one that takes its plugin's calls. */
export function serve(core: Core, runtime: Runtime): void {
  if (runtime.closed) throw runtime.closed;
  const { entry, source } = runtime;
  core.registry.update(entry, source);
  Object.assign(entry, {
    runtime,
    starting: undefined,
    state: 'loaded',
    error: undefined,
    wasStopped: false,
    enforces: runtime.enforces,
  });
  core.registry.servingChanged(entry);
  for (const waiter of entry.whenServing.splice(0)) waiter();
  runtime.onFault = (error) => stopForFault(core, runtime, error);
  for (const dependent of entry.dependents) dependent.onDependencyChange?.(source.bundle.id);
}

function stopForFault(core: Core, runtime: Runtime, error: PluginError): void {
  const { entry, source, bundle } = runtime;
  core.logError(error);
  if (entry.runtime !== runtime) return;
  Object.assign(entry, { runtime: undefined, state: 'failed', error, wasStopped: true });
  core.registry.servingChanged(entry);
  core.notices.send('fail', { bundle, path: source.path, error });
  if (entry.restarts >= (core.settings.of(bundle.id).restart?.max ?? 0)) return;
  const restart = async (): Promise<void> => {
    // The host may have unloaded or reloaded it by now.
    if (entry.error !== error || core.stopping) return;
    const down = [...runtime.links.values()].find((dependency) => !dependency.runtime);
    if (down) return void down.whenServing.push(() => entry.queue.add(restart));
    entry.restarts++;
    const failure = await attempt(core, entry, 'restart', () => load(core, entry, source));
    if (failure && !core.stopping) core.logError(failure);
  };
  void entry.queue.add(restart);
}
