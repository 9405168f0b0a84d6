import type { Bundle } from '../../contract/bundle.js';
import { attribute, type PluginError } from '../../contract/errors.js';
import { isPromise } from '../../contract/values.js';
import { type StoredState, writeSave } from '../../saves/save-file.js';
import { writeState } from '../../saves/write-state.js';
import type { Callers } from '../calls/call.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { KeptStates } from '../catalogue/kept-states.js';
import type { Core } from './core.js';
import { drain } from './hand-over.js';

export interface SaveResult {
  readonly bytes: Uint8Array;
  /** The plugins that gave no state that could be stored. The save has the last one that each did give. */
  readonly failed: { readonly bundle: Bundle; readonly error: PluginError }[];
}

interface Saver {
  readonly entry: Entry;
  readonly runtime: Runtime;
  readonly gate: ReloadGate;
  stored?: StoredState;
  error?: PluginError;
}

/** Call it from `core.alone`. Unless a plugin has calls under way, every `onSave` begins before it returns. */
export async function save(core: Core, drop: readonly string[], callers: Callers): Promise<SaveResult> {
  const { registry, host, settings } = core;
  const loaded = registry.order.filter(({ runtime, bundle }) => runtime && !drop.includes(bundle.id));
  const savers = loaded.map(
    (entry): Saver => ({ entry, runtime: entry.runtime as Runtime, gate: entry.closeGate('saved') }),
  );
  const failing = (saver: Saver) => (error: unknown) => {
    saver.error = attribute(error, saver.runtime.bundle, 'BAD_VALUE');
  };
  const busy = savers.filter(({ runtime }) => runtime.waiting.size > 0 && runtime.hasHook('onSave'));
  if (busy.length > 0)
    await Promise.all(busy.map((saver) => drain(saver.runtime, saver.gate, callers).catch(failing(saver))));

  const asked = savers.map((saver) => (saver.error ? undefined : ask(core, saver, failing(saver))));
  const shared = new Map<string, Uint8Array>();
  for (const [key, value] of core.shared.entries()) {
    try {
      shared.set(key, writeState(value, `api.shared.get(${JSON.stringify(key.slice(0, 100))})`, host.classes));
    } catch (error) {
      settings.log.error(attribute(error, undefined, 'BAD_VALUE'));
    }
  }
  // Only a plugin whose own hook still waits is kept from changing.
  for (const [index, { gate, runtime }] of savers.entries()) if (asked[index]) gate.beginSave(runtime.timers.lastId);
  await Promise.all(
    savers.map(({ entry }, index) => (asked[index] ? asked[index].then(() => entry.openGate()) : entry.openGate())),
  );

  const kept = core.keptStates;
  const claims = kept.claimedBy(loaded);
  const own = savers.flatMap(({ entry, stored }) => stored ?? claims.get(entry) ?? []);
  const isOwn = new Set(own.map(({ id, version }) => `${id} ${version}`));
  const states = [...own, ...kept.besides(claims).filter(({ id, version }) => !isOwn.has(`${id} ${version}`))];
  const bytes = writeSave({ states: states.filter(({ id }) => !drop.includes(id)), shared });
  core.keptStates = new KeptStates(states);
  const failed = savers.flatMap(({ runtime, error }) => (error ? { bundle: runtime.bundle, error } : []));
  for (const { runtime, error } of savers) if (error) runtime.logFailure(error);
  return { bytes, failed };
}

/** Gives a promise only if the hook waits. It never fails. */
function ask({ host }: Core, saver: Saver, fail: (error: unknown) => void): Promise<void> | undefined {
  const { entry, runtime } = saver;
  const store = (saved: unknown): void => {
    const { value = undefined, version = runtime.bundle.version } =
      saved === undefined ? (entry.untaken ?? {}) : { value: saved };
    const state = value === undefined ? new Uint8Array() : writeState(value, 'onSave', host.classes);
    saver.stored = { id: runtime.bundle.id, version, state };
  };
  try {
    const saved = runtime.hook('onSave');
    if (isPromise(saved)) return saved.then(store).then(undefined, fail);
    store(saved);
  } catch (error) {
    fail(error);
  }
  return undefined;
}
