import { OwnEffects } from '../../api/own-effects.js';
import { dependenciesOf } from '../../bundle/dependencies.js';
import type { Source } from '../../bundle/source.js';
import type { PluginApi } from '../../contract/api.js';
import { type ErrorCode, type ErrorDetails, PluginError } from '../../contract/errors.js';
import { isPromise } from '../../contract/values/values.js';
import type { Callers } from '../calls/call.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';
import { checkConflicts } from './conflicts.js';
import type { Core } from './core.js';
import { callOnLoad, drain, keepUntaken, keptFor, stateOf } from './hand-over.js';
import { type Ending, planLoad, serve, settleWithOthers } from './load.js';
import { start } from './start.js';

/** Plans the replacement of an entry's code by what is at `path`. Call it from `core.admit`. */
export async function planReload(
  core: Core,
  entry: Entry,
  path: string,
  callers: Callers,
): Promise<{ outcome: Ending }> {
  const source = await core.reader.read(path).catch((error: PluginError) => error);
  if (source instanceof PluginError) {
    core.notices.send('fail', { bundle: entry.bundle, path, error: source });
    return { outcome: Promise.resolve(source) };
  }
  const perform = (): Promise<void> => {
    checkUpgrade(core.registry, entry, source);
    return start(core, entry, source, {
      isReload: true,
      finish: (runtime, api) => takeOver(core, entry, runtime, api, callers),
    });
  };
  const endings = await planLoad(core, [entry], new Map(), { entry, source, perform });
  return { outcome: endings.get(entry) as Ending };
}

function checkUpgrade(registry: Registry, entry: Entry, { bundle }: Source): void {
  const { id, version } = bundle;
  const refuse = (code: ErrorCode, reason: string, details?: ErrorDetails): never => {
    throw new PluginError(code, `${bundle} cannot take the place of ${entry.bundle}: ${reason}`, { bundle, details });
  };
  if (id !== entry.bundle.id)
    refuse('BAD_BUNDLE_NAME', `their ids differ. Give a path named ${entry.bundle.id}-v<version>.<format>.`);
  const twin = registry.find(id, version);
  if (twin && twin !== entry && (twin.runtime || !twin.queue.isEmpty || twin.dependents.size > 0))
    refuse('ALREADY_REGISTERED', `${twin.bundle} is in use beside it. Unload that before upgrading to its version.`);
  for (const { runtime } of entry.requirers()) {
    const range = dependenciesOf(runtime.source.manifest).get(id)?.range;
    const remedy = 'Upgrade or unload that first, or load the two versions side by side.';
    const details = { id, range: `${range}`, found: [version] };
    if (!range?.includes(version)) refuse('IN_USE', `${runtime.bundle} needs ${id} ${range}. ${remedy}`, details);
  }
}

/** From the save to the switch, nothing is awaited unless a hook waits. */
async function takeOver(core: Core, entry: Entry, next: Runtime, api: PluginApi, callers: Callers): Promise<void> {
  const { runtime: old, bundle: previous } = entry;
  const gate = entry.closeGate();
  let hasLoaded = false;
  try {
    if (old?.waiting.size) await drain(old, gate, callers);
    gate.beginSave(old?.timers.lastId ?? 0);
    let saved: unknown;
    try {
      saved = old?.closed ? undefined : old?.hook('onSave');
      if (isPromise(saved)) saved = await saved;
    } catch (error) {
      throw error instanceof PluginError && old && !old.closed ? old.blame(unsaved(error)) : error;
    }
    gate.endSave();
    const state = old ? stateOf(entry, old, saved) : keptFor(core, entry);
    const loading = callOnLoad(next, api, state, old ? 'reload' : (state?.reason ?? 'reload'));
    if (isPromise(loading)) await loading;
    hasLoaded = true;
    next.contributions.check(core.host.points, next.functions);
    try {
      const health = next.hook('onHealth');
      if ((isPromise(health) ? await health : health) === false) throw unhealthy(next);
    } catch (error) {
      throw error instanceof PluginError && error.code === 'SCRIPT_ERROR' ? unhealthy(next, error) : error;
    }
    // Dependents and versions may have come while the hooks waited.
    checkUpgrade(core.registry, entry, next.source);
    const twin = core.registry.find(next.bundle.id, next.bundle.version);
    checkConflicts(core.registry, entry, next.source);
    OwnEffects.takeOver([[next.effects, old?.effects]], () => serve(core, entry, next));
    keepUntaken(entry, next, state);
    if (twin && twin !== entry) core.registry.remove(twin);
  } catch (error) {
    const undoing = hasLoaded ? next.retire() : next.close();
    entry.openGate();
    await undoing;
    throw error;
  }
  const retiring = old && core.departing(old.retire());
  settleWithOthers(core, entry);
  entry.openGate();
  if (!old?.waiting.size) await retiring;
  core.notices.send('reload', { bundle: next.bundle, previous });
}

/** New code cannot mend this, since the hook that fails is the old code's. */
function unsaved(error: PluginError): PluginError {
  const remedy =
    'That is the code which still runs. To replace it without its state, unload the plugin and load it again.';
  return new PluginError(error.code, `${error.message} ${remedy}`, error);
}

function unhealthy({ bundle }: Runtime, cause?: PluginError): PluginError {
  const reason = cause ? `failed: ${cause.message}` : 'returned false. Correct the new code and reload again.';
  const message = `${bundle} was not reloaded, because the new code's onHealth ${reason}`;
  return new PluginError('UNHEALTHY', message, {
    bundle,
    cause,
    guestStack: cause?.guestStack,
    location: cause?.location,
  });
}
