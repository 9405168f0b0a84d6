import type { Bundle } from '../../contract/bundle.js';
import { attribute, PluginError } from '../../contract/errors.js';
import type { DropLog } from '../../contract/values/drop-log.js';
import { StateWalk } from '../../contract/values/state-walk.js';
import { isPromise } from '../../contract/values/values.js';
import type { Encoded, Format } from '../../saves/bytes.js';
import { savedReferences } from '../../saves/references.js';
import { MOST_PER_WRITTEN_BYTE, restoredSize, uncountedBytes } from '../../saves/restored-size.js';
import { NO_STATE, type StoredState, writeSave } from '../../saves/save-file.js';
import { writeState } from '../../saves/write-state.js';
import type { Callers } from '../calls/call.js';
import { runningCall } from '../calls/call.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { KeptStates } from '../catalogue/kept-states.js';
import { Undisturbed } from '../images/undisturbed.js';
import { ImageSet, type Inexact } from '../images/write-images.js';
import type { Core } from './core.js';
import { drain } from './hand-over.js';

export interface SaveResult {
  /** The save, to keep in your own save file and to give to `restore`. */
  readonly bytes: Uint8Array;
  /** The plugins whose state could not be saved. For each of them, the save holds the last state that the plugin did give. */
  readonly failed: { readonly bundle: Bundle; readonly error: PluginError }[];
  /** All that an exact restore would not bring back as it is now. Without `exactSaves`, that is every plugin. */
  readonly inexact: Inexact[];
}

export interface SaveOptions {
  /** The ids of the plugins to leave out. */
  readonly drop?: readonly string[];
  /** With 2, the save has format 2, which stores repeated text once, and each plugin's digest and settings. By default it has format 1 if that can hold it. */
  readonly format?: 1 | 2;
  /** With `false`, a loader that has `exactSaves` leaves the images out. */
  readonly exact?: boolean;
  /** A value of the host's own, which may hold objects and callbacks. A restore gives it back. */
  readonly extra?: unknown;
}

const DRAIN_ROUNDS = 3;

/** Writes one value. `subject` is the function that gave it. */
type Write = (value: unknown, subject: string, drops?: DropLog) => Encoded;

interface Saver {
  readonly entry: Entry;
  readonly runtime: Runtime;
  readonly gate: ReloadGate;
  stored?: StoredState;
  error?: PluginError;
}

/** Call it from `core.alone`. Unless a plugin has calls under way, every `onSave` begins before it returns. */
export async function save(core: Core, options: SaveOptions, callers: Callers): Promise<SaveResult> {
  const { drop = [], extra, exact = core.settings.exactSaves } = options;
  const format = exact || extra !== undefined ? 2 : (options.format ?? 1);
  // No image can be taken of a plugin that is running.
  if (exact && runningCall()) await undefined;
  const references = savedReferences(core.host.classes);
  const write: Write = (value, subject, drops) =>
    writeState(value, { newWalk: () => new StateWalk(subject), references, format, drops });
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
      (exact || runtime.hasHook('onSave')) &&
      runtime.waiting.list((call) => round === 0 || !callers.has(call)).length > 0;
    const busy = savers.filter(isBusy);
    if (busy.length === 0) break;
    await Promise.all(busy.map((saver) => drain(saver.runtime, gates, callers).catch(failing(saver))));
  }

  const { images, undisturbed } = takeImages(core, savers, exact, extra);
  const asked = savers.map((saver) => (saver.error ? undefined : ask(saver, write, failing(saver))));
  const hasHook = (runtime: Runtime): boolean => runtime.hasHook('onSave');
  undisturbed?.putBack(
    savers.flatMap(({ runtime }, index) => (asked[index] ? [] : runtime)),
    hasHook,
  );
  const shared = core.shared.values();
  // What a plugin writes until its own onSave has ended belongs to the same moment as its state.
  const follow = (key: string, value: unknown): unknown =>
    value === undefined ? shared.delete(key) : shared.set(key, value);
  for (const { gate } of savers) gate.onSharedChange = undefined;
  // Only a plugin whose own hook still waits is kept from changing.
  for (const [index, { gate, runtime }] of savers.entries())
    if (asked[index]) gate.beginSave(runtime.timers.lastId, follow);
  const finish = ({ entry, runtime }: Saver): void => {
    if (undisturbed?.hasResumed(runtime))
      images.noteLoss(entry, 'one of its scripts went on while its onSave waited, so what that hook changed stays');
    undisturbed?.putBack([runtime], hasHook);
    entry.openGate();
  };
  await Promise.all(
    savers.map((saver, index) => (asked[index] ? asked[index].then(() => finish(saver)) : finish(saver))),
  );

  const kept = gather(core, savers, write, format);
  const states = kept.states.filter(({ id }) => !drop.includes(id));
  const stored = writeShared(core, shared, write);
  if (stored.size < shared.size) {
    for (const { entry, runtime } of savers)
      if (runtime.source.manifest.permissions?.includes('shared'))
        images.noteLoss(entry, 'a value in api.shared could not be stored');
  }
  const bytes = writeSave({ states, shared: stored, ...(format === 2 && (await images.pack())) }, format);
  core.keptStates = new KeptStates(kept.states, kept.holders);
  const failed = savers.flatMap(({ runtime, error }) => (error ? { bundle: runtime.bundle, error } : []));
  for (const { runtime, error } of savers) if (error) runtime.logFailure(error);
  const stopped = registry.order.filter(
    ({ wasStopped, runtime, bundle }) => wasStopped && !runtime && !drop.includes(bundle.id),
  );
  const reason = 'it has no image, since it has been stopped';
  return { bytes, failed, inexact: [...images.inexact, ...stopped.map(({ bundle }) => ({ bundle, reason }))] };
}

/** Takes the images and `extra`, and a checkpoint with which to take back what the hooks then do. */
function takeImages(
  core: Core,
  savers: readonly Saver[],
  isExact: boolean,
  extra: unknown,
): { images: ImageSet; undisturbed: Undisturbed | undefined } {
  const refusal = isExact ? undefined : 'the save is not exact';
  try {
    const subjects = savers.map(({ entry, runtime, error }) => ({
      entry,
      runtime,
      refusal: refusal ?? (error && 'its calls did not end in time'),
    }));
    const images = new ImageSet(core, subjects, extra);
    if (!isExact || !savers.some(({ runtime }) => runtime.hasHook('onSave'))) return { images, undisturbed: undefined };
    for (const { entry, gate } of savers)
      gate.onSharedChange = () => images.noteLoss(entry, 'its onSave writes to api.shared');
    return { images, undisturbed: new Undisturbed(core.effects, images.runtimes) };
  } catch (error) {
    for (const { entry } of savers) entry.openGate();
    throw error;
  }
}

/** Each plugin's newest state, and those of the last save whose plugins gave none. No two have one id and version. */
function gather(
  { keptStates, registry }: Core,
  savers: readonly Saver[],
  write: Write,
  format: Format,
): { states: StoredState[]; holders: Map<StoredState, Entry> } {
  const given = new Map(savers.flatMap(({ entry, stored }) => (stored ? [[entry, stored] as const] : [])));
  const failing = new Map(savers.flatMap(({ entry, runtime, error }) => (error ? [[entry, runtime] as const] : [])));
  const byName = new Map<string, StoredState>();
  const holders = new Map<StoredState, Entry>();
  const nameOf = ({ id, version }: Pick<StoredState, 'id' | 'version'>): string => `${id} ${version}`;
  for (const entry of registry.order) {
    const { id, version } = entry.bundle;
    let stored = given.get(entry) ?? (entry.runtime ? undefined : untakenOf(entry, write)) ?? keptStates.heldBy(entry);
    // Format 2 also lists a plugin whose first onSave has failed.
    const failed = format === 2 ? failing.get(entry) : undefined;
    stored ??= failed && storedStateOf(failed, version, NO_STATE, write);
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

/** The digest and the settings are only read if the save turns out to have format 2. */
function storedStateOf(
  { bundle, source, config, secrets }: Runtime,
  version: string,
  state: Encoded,
  write: Write,
): StoredState {
  return {
    id: bundle.id,
    version,
    state,
    get digest() {
      // A state that is only passed on came from other files.
      return version === bundle.version ? unlessRefused(() => source.files.digest) : undefined;
    },
    get config() {
      return unlessRefused(() => write(secrets.leaveOutOf(config) ?? {}, 'api.config'));
    },
  };
}

/** A save must not fail for a file that has gone, or for a setting that it cannot hold. */
function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof PluginError) return undefined;
    throw error;
  }
}

/** For a plugin that was stopped while it held a state that it had not taken. */
function untakenOf({ untaken, bundle: { id } }: Entry, write: Write): StoredState | undefined {
  try {
    return untaken && { id, version: untaken.version, state: write(untaken.value, 'onSave') };
  } catch {
    // It cannot be stored, so the last state that could is carried.
    return undefined;
  }
}

function writeShared({ settings }: Core, values: ReadonlyMap<string, unknown>, write: Write): Map<string, Encoded> {
  const shared = new Map<string, Encoded>();
  for (const [key, value] of values) {
    try {
      shared.set(key, write(value, `api.shared.get(${JSON.stringify(key.slice(0, 100))})`));
    } catch (error) {
      settings.log.error(attribute(error, undefined, 'BAD_VALUE'));
    }
  }
  return shared;
}

/** A restore is all or nothing, so one state that cannot be restored would block those of all other plugins. */
function checkFits(
  { bundle, classes, enforces, limits, memoryAtStart }: Runtime,
  value: unknown,
  written: Encoded,
): void {
  const taken = Math.max(0, memoryAtStart - uncountedBytes(bundle.format));
  const room = limits.memoryMb * 2 ** 20 - taken;
  if (!enforces.includes('memory') || written.bytes.length * MOST_PER_WRITTEN_BYTE <= room) return;
  const size = restoredSize(value, bundle.format, classes);
  if (size <= room) return;
  const inMb = (bytes: number): string => (bytes / 2 ** 20).toFixed(1);
  throw new PluginError(
    'LIMIT_EXCEEDED',
    `its state could not be restored: it needs about ${inMb(size)} MB, beside the ${inMb(taken)} MB that its top-level code takes, and limits.memoryMb is ${limits.memoryMb}. Save less, build default data in onLoad only when there is no state, or raise the limit.`,
  );
}

/** Gives a promise only if the hook waits. It never fails. */
function ask(saver: Saver, write: Write, fail: (error: unknown) => void): Promise<void> | undefined {
  const { entry, runtime } = saver;
  const store = (saved: unknown): void => {
    const { value = undefined, version = runtime.bundle.version } =
      saved === undefined ? (entry.untaken ?? {}) : { value: saved };
    const state = value === undefined ? NO_STATE : write(value, 'onSave', runtime.isNative ? runtime.drops : undefined);
    if (saved !== undefined) checkFits(runtime, value, state);
    saver.stored = storedStateOf(runtime, version, state, write);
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
