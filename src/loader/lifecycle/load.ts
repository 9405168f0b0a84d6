import { arrange, cyclePath, type Edges, sortSteps } from '../../bundle/graph.js';
import type { Source } from '../../bundle/source.js';
import type { PluginApi } from '../../contract/api.js';
import { attribute, PluginError } from '../../contract/errors.js';
import { isPromise } from '../../contract/values/values.js';
import { NO_SCOPE } from '../../platform/async-context.js';
import { loadChannel, trace } from '../../platform/tracing.js';
import { whenNoCodeRuns } from '../calls/call-stack.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { checkConflicts, rivalsOf, stopRivals } from './conflicts.js';
import type { Core } from './core.js';
import { callOnLoad, keepUntaken, keptFor } from './hand-over.js';
import { start } from './start.js';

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
    return isSettled(entry) && !replacement ? NO_EDGES : registry.edgesOf(entry.registration, entry.linksOf());
  };
  await readAfresh(core, roots, readings, edgesOf, replacement?.entry);

  const endings = new Map<Entry, Ending>();
  const { loadInOrder } = core.settings;
  // A plugin waits for those that it would give way to, so that it does not start only to be stopped.
  const withRivals = (entry: Entry): Edges<Entry> => {
    const { required, optional } = edgesOf(entry);
    return { required, optional: [...optional, ...rivalsOf(registry, entry).filter((rival) => asked.has(rival))] };
  };
  const steps = arrange(roots, loadInOrder || registry.withConflicts.size === 0 ? edgesOf : withRivals);
  let earlier: Promise<unknown> | undefined;
  for (const { node: entry, after, cycle } of loadInOrder
    ? sortSteps(steps, (a, b) => registry.rankOf(a) - registry.rankOf(b))
    : steps) {
    const turn = earlier;
    const replaced = entry === replacement?.entry ? replacement : undefined;
    if (!replaced && isSettled(entry)) {
      endings.set(entry, Promise.resolve(entry.error));
      continue;
    }
    const reading = readings.get(entry);
    const dependencies = after.map((dependency) => endings.get(dependency));
    const route = cycle && cyclePath(entry, cycle, (node) => edgesOf(node).required);
    const refusal = route && cycleError(replaced?.source.bundle ?? entry.bundle, route);
    const step = async (): Ending => {
      if (!replaced && (entry.runtime || (entry.wasStopped && !asked.has(entry)))) return entry.error;
      const { bundle } = entry;
      if (!registry.has(entry) && !(asked.has(entry) && readmit(core, entry)))
        return new PluginError('NOT_FOUND', 'it was unregistered meanwhile. Load it by its path.', { bundle });
      const ready = async (): Promise<void> => {
        if (refusal) throw refusal;
        await Promise.all(dependencies);
      };
      const path = replaced?.source.path;
      if (replaced && entry.runtime) return attempt(core, entry, 'reload', () => ready().then(replaced.perform), path);
      const work = async (): Promise<void> => {
        if (reading instanceof PluginError) throw reading;
        await ready();
        await entry.leaving?.retired;
        if (replaced) return replaced.perform();
        await load(core, entry, reading ?? (await core.reader.read(entry.registration.path)), 0, turn);
      };
      return attempt(core, entry, 'load', work, path);
    };
    endings.set(entry, entry.queue.add(step));
    if (loadInOrder) earlier = Promise.all([turn, endings.get(entry)]);
  }
  return endings;
}

/** Reads what is about to be loaded from disk again, since its manifest decides what else is. */
async function readAfresh(
  core: Pick<Core, 'reader' | 'registry'>,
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
        readings.set(entry, await core.reader.read(entry.registration.path).catch((error) => error)),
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
function readmit({ registry, managers }: Pick<Core, 'registry' | 'managers'>, entry: Entry): boolean {
  const { bundle, manager } = entry.registration;
  if (registry.find(bundle.id, bundle.version) || managers.byFormat.get(bundle.format) !== manager) return false;
  registry.add(entry);
  return true;
}

function cycleError(bundle: Entry['bundle'], path: readonly Entry[]): PluginError {
  const route = path.map((entry) => entry.bundle.id).join(' → ');
  const message = `${bundle} is part of a dependency cycle: ${route}. Make one of these dependencies optional, or remove it.`;
  return new PluginError('DEPENDENCY_CYCLE', message, { bundle });
}

/** Runs one load, reload or restart of the bundle at `path`, and keeps the entry's state and the host's listeners up to date. */
async function attempt(
  core: Core,
  entry: Entry,
  name: string,
  work: () => Promise<void>,
  path = entry.registration.path,
): Ending {
  entry.beginLoad();
  try {
    await trace(loadChannel, { bundle: entry.bundle, plugin: core.pluginOf(entry), name, context: undefined }, work);
    return undefined;
  } catch (thrown) {
    const error = attribute(thrown, entry.bundle, 'SCRIPT_ERROR');
    const isStop = core.isStopping && error.code === 'ABORTED';
    // The failure of another bundle, which was to replace it, says nothing about this one.
    entry.failLoad(isStop || path !== entry.registration.path ? undefined : error);
    if (!isStop) core.notices.send('fail', { bundle: entry.bundle, path, error });
    return error;
  }
}

function load(core: Core, entry: Entry, source: Source, restarts: number, turn?: Promise<unknown>): Promise<void> {
  const finish = async (runtime: Runtime, api: PluginApi): Promise<void> => {
    const state = keptFor(core, entry);
    const loading = callOnLoad(runtime, api, state);
    if (isPromise(loading)) await loading;
    try {
      runtime.contributions.check(core.host.points, runtime.functions);
      checkConflicts(core.registry, entry, source);
    } catch (error) {
      await runtime.retire();
      throw error;
    }
    serve(core, entry, runtime, restarts);
    keepUntaken(entry, runtime, state);
    core.notices.send('load', { bundle: runtime.bundle });
    settleWithOthers(core, entry);
  };
  return start(core, entry, source, { finish, turn });
}

/** What follows for other plugins when one has new code. */
export function settleWithOthers({ registry, effects }: Pick<Core, 'registry' | 'effects'>, entry: Entry): void {
  stopRivals(registry, entry);
  effects.reorder(() => registry.order);
}

/** Puts a started runtime into service. `restarts` counts those since the host last loaded the plugin. */
export function serve(core: Core, entry: Entry, runtime: Runtime, restarts = 0): void {
  const { bundle, source } = runtime;
  const { log } = core.settings;
  const mayRestart = (error: PluginError): boolean =>
    error.code !== 'CONFLICT' && restarts < (core.settings.of(bundle.id).restart?.max ?? 0);
  let release: (() => void) | undefined;
  const restart = async (fault: PluginError): Promise<void> => {
    // The host may have unloaded or reloaded it by now.
    if (entry.error !== fault || core.isStopping) return release?.();
    const down = [...(entry.linksOf(runtime)?.values() ?? [])].find((dependency) => !dependency.runtime);
    if (down) {
      // Calls are not held for a dependency that may never come back.
      if (down.restartGate) down.restartGate.defer(() => down.runtime || release?.());
      else release?.();
      return down.whenServing(() => entry.queue.add(() => restart(fault)));
    }
    const failure = await attempt(core, entry, 'restart', () => load(core, entry, source, restarts + 1));
    release?.();
    if (failure && !core.isStopping) log.error(failure);
  };
  const report = (error: PluginError): void => {
    // A listener may rewind, which cannot be done while effects are halfway through a change.
    if (core.effects.isChanging) {
      queueMicrotask(() => report(error));
      return;
    }
    core.notices.send('fail', { bundle, path: source.path, error });
    // The restart is no part of the call that has failed.
    if (mayRestart(error)) NO_SCOPE.runInAsyncScope(() => void entry.queue.add(() => restart(error)));
    else release?.();
  };
  if (runtime.closed) throw runtime.closed;
  core.registry.update(entry, source);
  entry.serve(runtime, (error, isDown) => {
    if (isDown && mayRestart(error) && core.settings.of(bundle.id).restart?.hold)
      release = entry.holdForRestart(runtime);
    log.error(error);
    if (isDown) whenNoCodeRuns(() => report(error));
  });
}
