import { dependenciesOf } from '../../bundle/dependencies.js';
import type { Source } from '../../bundle/source.js';
import { copyData } from '../../contract/copy-data.js';
import { type ErrorCode, PluginError } from '../../contract/errors.js';
import { isPromise } from '../../contract/values.js';
import { settlesWithin } from '../../platform/timers.js';
import { threadTime } from '../calls/budget.js';
import type { ActiveCall, Callers } from '../calls/call.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';
import type { Provisions } from '../services/plugin-api.js';
import { checkConflicts } from './conflicts.js';
import type { Core } from './core.js';
import { type Ending, planLoad, serve, settleWithOthers } from './load.js';
import { start } from './start.js';

const FIRST_HOLD_MS = 100;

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
      finish: (runtime, provisions) => takeOver(core, entry, runtime, provisions, callers),
    });
  };
  const endings = await planLoad(core, [entry], new Map(), { entry, source, perform });
  return { outcome: endings.get(entry) as Ending };
}

function checkUpgrade(registry: Registry, entry: Entry, { bundle }: Source): void {
  const { id, version } = bundle;
  const refuse = (code: ErrorCode, reason: string): never => {
    throw new PluginError(code, `${bundle} cannot take the place of ${entry.bundle}: ${reason}`, { bundle });
  };
  if (id !== entry.bundle.id)
    refuse('BAD_BUNDLE_NAME', `their ids differ. Give a path named ${entry.bundle.id}-v<version>.<format>.`);
  const twin = registry.find(id, version);
  if (twin && twin !== entry && (twin.runtime || !twin.queue.isEmpty || twin.dependents.size > 0))
    refuse('ALREADY_REGISTERED', `${twin.bundle} is in use beside it. Unload that before upgrading to its version.`);
  for (const { runtime } of entry.requirers()) {
    const range = dependenciesOf(runtime.source.manifest).get(id)?.range;
    const remedy = 'Upgrade or unload that first, or load the two versions side by side.';
    if (!range?.includes(version)) refuse('IN_USE', `${runtime.bundle} needs ${id} ${range}. ${remedy}`);
  }
}

/** From the save to the switch, nothing is awaited unless a hook waits. */
async function takeOver(core: Core, entry: Entry, next: Runtime, { api }: Provisions, callers: Callers): Promise<void> {
  const { runtime: old, bundle: previous } = entry;
  const gate = entry.closeGate();
  let hasLoaded = false;
  try {
    if (old?.waiting.size) await drain(old, gate, callers);
    gate.beginSave(old?.timers.lastId ?? 0);
    let state = old?.closed ? undefined : old?.hook('onSave');
    if (isPromise(state)) state = await state;
    gate.endSave();
    // Trusted code hands over its own objects, which new code that then fails must not have changed.
    if (old?.isNative) state = old.exchange.give(old.enforces.includes('sandbox') ? state : copyData(state), 'state');
    const loading = next.hook('onLoad', api, next.exchange.take(state));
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
    next.effects.takeOver(old?.effects, () => serve(core, entry, next));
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

/** Waits for the calls under way. One of them may be waiting for a held call, so those are let through now and then. */
async function drain({ bundle, waiting, limits }: Runtime, gate: ReloadGate, callers: Callers): Promise<void> {
  const giveUpAt = threadTime.now() + limits.timeoutMs * 2;
  const isOthers = (call: ActiveCall): boolean => !callers.has(call);
  // A call that asked for this reload is given only a moment.
  if (waiting.list(isOthers).length < waiting.size)
    await settlesWithin(waiting.ended(), Math.min(FIRST_HOLD_MS, limits.timeoutMs / 4));
  for (let holdMs = FIRST_HOLD_MS; waiting.list(isOthers).length > 0; holdMs *= 2) {
    const left = giveUpAt - threadTime.now();
    const message = `${bundle} was not reloaded: its calls under way did not finish within ${limits.timeoutMs * 2} ms. It goes on serving; reload it when they have.`;
    if (left <= 0) throw new PluginError('TIMEOUT', message, { bundle });
    if (!(await settlesWithin(waiting.ended(isOthers), Math.min(holdMs, left)))) gate.release();
  }
}

function unhealthy({ bundle }: Runtime, cause?: PluginError): PluginError {
  const reason = cause ? `failed: ${cause.message}` : 'returned false. Correct the new code and reload again.';
  const message = `${bundle} was not reloaded, because the new code's onHealth ${reason}`;
  return new PluginError('UNHEALTHY', message, { bundle, cause, guestStack: cause?.guestStack });
}
