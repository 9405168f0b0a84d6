import type { Source } from '../../bundle/source.js';
import type { PluginApi } from '../../contract/api.js';
import { attribute, PluginError } from '../../contract/errors.js';
import { isPromise } from '../../contract/values/values.js';
import { NO_SCOPE } from '../../platform/async-context.js';
import { loadChannel, trace } from '../../platform/tracing.js';
import { whenNoCodeRuns } from '../calls/call-stack.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { checkConflicts, stopRivals } from './conflicts.js';
import type { Core } from './core.js';
import { callOnLoad, keepUntaken, keptFor } from './hand-over.js';
import { type Readings, Resolver } from './resolver.js';
import { start } from './start.js';

/** How a step ended. It never rejects. */
export type Ending = Promise<PluginError | undefined>;

/** A step that takes the place of an entry's plain load. */
interface Replacement {
  readonly entry: Entry;
  readonly source: Source;
  readonly perform: () => Promise<void>;
}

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
  const resolver = new Resolver(core, roots, replacement);
  await resolver.readAfresh(readings);

  const endings = new Map<Entry, Ending>();
  const { steps, isSerial } = resolver.steps();
  let earlier: Promise<unknown> | undefined;
  for (const { entry, after, cycle } of steps) {
    if (resolver.isSettled(entry)) {
      endings.set(entry, Promise.resolve(entry.error));
      continue;
    }
    const turn = earlier;
    const replaced = entry === replacement?.entry ? replacement : undefined;
    const reading = readings.get(entry);
    const dependencies = after.map((dependency) => endings.get(dependency));
    const step = async (): Ending => {
      if (resolver.leaves(entry)) return entry.error;
      const { bundle } = entry;
      if (!registry.has(entry) && !(asked.has(entry) && readmit(core, entry)))
        return new PluginError('NOT_FOUND', 'it was unregistered meanwhile. Load it by its path.', { bundle });
      const ready = async (): Promise<void> => {
        if (cycle) throw cycle.error;
        await Promise.all(isSerial ? [...dependencies, turn] : dependencies);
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
    if (isSerial || core.settings.loadInOrder) earlier = Promise.all([turn, endings.get(entry)]);
  }
  return endings;
}

/** A load that was asked for while its plugin was being unregistered comes second, so it registers the plugin again. */
function readmit({ registry, managers }: Pick<Core, 'registry' | 'managers'>, entry: Entry): boolean {
  const { bundle, manager } = entry.registration;
  if (registry.find(bundle.id, bundle.version) || managers.byFormat.get(bundle.format) !== manager) return false;
  registry.add(entry);
  return true;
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
    const loading = callOnLoad(runtime, api, state, core.keptStates.isRestoring ? 'restore' : undefined);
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
  stopRivals(registry, entry, (rival, conflict) => rival.runtime?.fail(conflict));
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
