import { copyData } from '../api/config.js';
import type { PluginApi } from '../contract/api.js';
import { PluginError } from '../contract/errors.js';
import { isPromise } from '../contract/values.js';
import type { ActiveCall } from './call.js';
import { now, settlesWithin } from './clock.js';
import type { Core } from './core.js';
import type { Entry } from './entry.js';
import { Gate } from './gate.js';
import { type Ending, planLoad, serve } from './load.js';
import { dependenciesOf } from './registry.js';
import type { Runtime } from './runtime.js';
import { readSource, type Source } from './source.js';
import { start } from './start.js';
import { requirersOf, retire } from './unload.js';

const FIRST_HOLD_MS = 100;

/** Plans the replacement of an entry's code by what is at `path`. Call it from `core.admit`. */
export async function planReload(
  core: Core,
  entry: Entry,
  path: string,
  callers: ReadonlySet<ActiveCall>,
): Promise<{ outcome: Ending }> {
  let source: Source;
  try {
    source = await readSource(core, path);
  } catch (thrown) {
    const error = thrown as PluginError;
    core.notices.send('fail', { bundle: entry.bundle, path, error });
    return { outcome: Promise.resolve(error) };
  }
  const perform = (): Promise<void> => {
    checkUpgrade(core, entry, source);
    return start(core, entry, source, (runtime, api) => takeOver(core, runtime, api, callers));
  };
  const endings = await planLoad(core, [entry], new Map(), { entry, source, perform });
  return { outcome: endings.get(entry) as Ending };
}

function checkUpgrade({ registry }: Core, entry: Entry, { bundle }: Source): void {
  if (bundle.id !== entry.bundle.id) {
    throw new PluginError(
      'BAD_BUNDLE_NAME',
      `${bundle} cannot take the place of ${entry.bundle}: their ids differ. Give a path named ${entry.bundle.id}-v<version>.<format>.`,
      { bundle },
    );
  }
  const twin = registry.find(bundle.id, bundle.version);
  if (twin && twin !== entry && (twin.runtime || !twin.queue.isEmpty || twin.dependents.size > 0)) {
    throw new PluginError(
      'ALREADY_REGISTERED',
      `${twin.bundle} is in use beside ${entry.bundle}. Unload it before upgrading to its version.`,
      { bundle },
    );
  }
  for (const dependent of requirersOf(entry)) {
    const range = dependenciesOf(dependent.source.manifest).get(bundle.id)?.range;
    if (range?.includes(bundle.version)) continue;
    throw new PluginError(
      'IN_USE',
      `${bundle} cannot take the place of ${entry.bundle}: ${dependent.bundle} needs ${bundle.id} ${range}. Upgrade or unload that first, or load the two versions side by side.`,
      { bundle },
    );
  }
}

/** From the save to the switch, nothing is awaited unless a hook waits. */
async function takeOver(core: Core, next: Runtime, api: PluginApi, callers: ReadonlySet<ActiveCall>): Promise<void> {
  const { entry } = next;
  const { runtime: old, bundle: previous } = entry;
  const gate = new Gate(previous);
  entry.gate = gate;
  let hasLoaded = false;
  try {
    if (old) {
      const giveUpAt = now() + old.limits.timeoutMs * 2;
      // A call that asked for this reload may be waiting for it, so it is given only a moment.
      if ([...callers].some((call) => old.waiting.has(call)))
        await settlesWithin(old.callsEnded(), Math.min(FIRST_HOLD_MS, old.limits.timeoutMs / 4));
      const isBusy = (): boolean => [...old.waiting].some((call) => !callers.has(call));
      for (let holdMs = FIRST_HOLD_MS; isBusy(); holdMs *= 2) await drain(old, gate, holdMs, giveUpAt, callers);
      gate.lastTimerBeforeSave = old.timers.lastId;
    }
    gate.frozen = true;
    let state = old?.closed ? undefined : old?.hook('onSave');
    if (isPromise(state)) state = await state;
    gate.hasState = true;
    // Trusted code hands over its own objects, which new code that then fails must not have changed.
    const loading = next.hook('onLoad', api, old?.enforces.includes('sandbox') ? state : copyData(state));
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
    checkUpgrade(core, entry, next.source);
    const twin = core.registry.find(next.bundle.id, next.bundle.version);
    serve(core, next);
    if (twin && twin !== entry) core.registry.remove(twin);
  } catch (error) {
    const undoing = hasLoaded ? retire(core, next) : next.close();
    openGate(entry, gate);
    await undoing;
    throw error;
  }
  const retiring = old && retire(core, old);
  openGate(entry, gate);
  if (!old?.waiting.size) await retiring;
  core.notices.send('reload', { bundle: next.bundle, previous });
}

function openGate(entry: Entry, gate: Gate): void {
  entry.gate = entry.starting = undefined;
  gate.release();
}

/** Waits for the calls under way. One of them may be waiting for a held call, so those are let through now and then. */
async function drain(
  old: Runtime,
  gate: Gate,
  holdMs: number,
  giveUpAt: number,
  except: ReadonlySet<ActiveCall>,
): Promise<void> {
  const left = giveUpAt - now();
  if (left <= 0) {
    const { bundle } = old;
    throw new PluginError(
      'TIMEOUT',
      `${bundle} was not reloaded: its calls under way did not finish within ${old.limits.timeoutMs * 2} ms. It goes on serving; reload it when they have.`,
      { bundle },
    );
  }
  if (!(await settlesWithin(old.callsEnded(except), Math.min(holdMs, left)))) gate.release();
}

function unhealthy({ bundle }: Runtime, cause?: PluginError): PluginError {
  const reason = cause ? `failed: ${cause.message}` : 'returned false. Correct the new code and reload again.';
  return new PluginError('UNHEALTHY', `${bundle} was not reloaded, because the new code's onHealth ${reason}`, {
    bundle,
    cause,
    guestStack: cause?.guestStack,
  });
}
