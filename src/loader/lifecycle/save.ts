import type { Bundle } from '../../contract/bundle.js';
import { attribute, type PluginError } from '../../contract/errors.js';
import { isPromise } from '../../contract/values/values.js';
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
  /** The save, to keep in your own save file and to give to `restore`. */
  readonly bytes: Uint8Array;
  /** The plugins whose state could not be saved. For each of them, the save holds the last state that the plugin did give. */
  readonly failed: { readonly bundle: Bundle; readonly error: PluginError }[];
}

const DRAIN_ROUNDS = 3;

interface Saver {
  readonly entry: Entry;
  readonly runtime: Runtime;
  readonly gate: ReloadGate;
  stored?: StoredState;
  error?: PluginError;
}

/** Call it from `core.alone`. Unless a plugin has calls under way, every `onSave` begins before it returns. */
export async function save(core: Core, drop: readonly string[], callers: Callers): Promise<SaveResult> {
  const { registry } = core;
  const loaded = registry.order.filter(({ runtime, bundle }) => runtime && !drop.includes(bundle.id));
  const savers = loaded.map(
    (entry): Saver => ({ entry, runtime: entry.runtime as Runtime, gate: entry.closeGate('saved') }),
  );
  const failing = (saver: Saver) => (error: unknown) => {
    saver.error = attribute(error, saver.runtime.bundle, 'BAD_VALUE');
  };
  const gates = {
    purpose: 'saved',
    release() {
      for (const { gate } of savers) gate.release();
    },
  } as const;
  // A call that ends may have begun one in another plugin.
  for (let round = 0; round < DRAIN_ROUNDS; round++) {
    const isBusy = ({ runtime, error }: Saver): boolean =>
      !error &&
      runtime.hasHook('onSave') &&
      runtime.waiting.list((call) => round === 0 || !callers.has(call)).length > 0;
    const busy = savers.filter(isBusy);
    if (busy.length === 0) break;
    await Promise.all(busy.map((saver) => drain(saver.runtime, gates, callers).catch(failing(saver))));
  }

  const asked = savers.map((saver) => (saver.error ? undefined : ask(core, saver, failing(saver))));
  const shared = core.shared.values();
  // What a plugin writes until its own onSave has ended belongs to the same moment as its state.
  const follow = (key: string, value: unknown): unknown =>
    value === undefined ? shared.delete(key) : shared.set(key, value);
  // Only a plugin whose own hook still waits is kept from changing.
  for (const [index, { gate, runtime }] of savers.entries())
    if (asked[index]) gate.beginSave(runtime.timers.lastId, follow);
  await Promise.all(
    savers.map(({ entry }, index) => (asked[index] ? asked[index].then(() => entry.openGate()) : entry.openGate())),
  );

  const kept = gather(core, savers);
  const bytes = writeSave({
    states: kept.states.filter(({ id }) => !drop.includes(id)),
    shared: writeShared(core, shared),
  });
  core.keptStates = new KeptStates(kept.states, kept.holders);
  const failed = savers.flatMap(({ runtime, error }) => (error ? { bundle: runtime.bundle, error } : []));
  for (const { runtime, error } of savers) if (error) runtime.logFailure(error);
  return { bytes, failed };
}

/** Each plugin's newest state, and those of the last save whose plugins gave none. No two have one id and version. */
function gather(
  { keptStates, registry, host }: Core,
  savers: readonly Saver[],
): { states: StoredState[]; holders: Map<StoredState, Entry> } {
  const given = new Map(savers.flatMap(({ entry, stored }) => (stored ? [[entry, stored] as const] : [])));
  const byName = new Map<string, StoredState>();
  const holders = new Map<StoredState, Entry>();
  const nameOf = ({ id, version }: Pick<StoredState, 'id' | 'version'>): string => `${id} ${version}`;
  for (const entry of registry.order) {
    const { id, version } = entry.bundle;
    let stored = given.get(entry) ?? (entry.runtime ? undefined : untakenOf(entry, host)) ?? keptStates.heldBy(entry);
    if (!stored) continue;
    // It has another version's state, and that version is here itself.
    const twin = registry.find(id, stored.version);
    if (twin && twin !== entry) stored = { ...stored, version };
    byName.set(nameOf(stored), stored);
    holders.set(stored, entry);
  }
  for (const stored of keptStates.besides(registry.order.map((entry) => keptStates.heldBy(entry))))
    if (!byName.has(nameOf(stored))) byName.set(nameOf(stored), stored);
  return { states: [...byName.values()], holders };
}

/** For a plugin that was stopped while it held a state that it had not taken. */
function untakenOf({ untaken, bundle: { id } }: Entry, { classes }: Core['host']): StoredState | undefined {
  try {
    return untaken && { id, version: untaken.version, state: writeState(untaken.value, 'onSave', classes) };
  } catch {
    // It cannot be stored, so the last state that could is carried.
    return undefined;
  }
}

function writeShared({ host, settings }: Core, values: ReadonlyMap<string, unknown>): Map<string, Uint8Array> {
  const shared = new Map<string, Uint8Array>();
  for (const [key, value] of values) {
    try {
      shared.set(key, writeState(value, `api.shared.get(${JSON.stringify(key.slice(0, 100))})`, host.classes));
    } catch (error) {
      settings.log.error(attribute(error, undefined, 'BAD_VALUE'));
    }
  }
  return shared;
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
