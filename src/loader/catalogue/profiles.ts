import { PluginError } from '../../contract/errors.js';
import type { CpuProfile, TakeSample } from '../../contract/profile.js';
import { Recording } from '../calls/recording.js';
import type { Entry } from './entry.js';

/** The profiles under way of each plugin that has ever had one. */
const underWay = new WeakMap<Entry, Set<Recording>>();

/** Profiles whichever code of a plugin serves, until the function that it gives is called. */
export function startProfile(entry: Entry): () => CpuProfile {
  const { runtime, bundle } = entry;
  if (!runtime) throw entry.notLoaded();
  if (!runtime.instance?.sample) {
    const remedy = runtime.isOnThread
      ? "it runs on a worker. Load it with isolation: 'none' to profile it"
      : "its engine gives no stacks. Use Lua's engine 'lua54' or sandboxed JavaScript; for other code, run the host with node --cpu-prof";
    throw new PluginError('BAD_CONFIG', `${bundle} cannot be profiled: ${remedy}.`, { bundle });
  }
  const recordings = underWay.get(entry) ?? follow(entry);
  const recording = new Recording();
  recordings.add(recording);
  if (recordings.size === 1) connect(entry, recordings);
  return () => {
    if (recordings.delete(recording) && recordings.size === 0) connect(entry, recordings);
    return recording.toProfile();
  };
}

function follow(entry: Entry): Set<Recording> {
  const recordings = new Set<Recording>();
  const served = (): void => {
    connect(entry, recordings);
    entry.whenServing(served);
  };
  entry.whenServing(served);
  underWay.set(entry, recordings);
  return recordings;
}

function connect({ runtime }: Entry, recordings: ReadonlySet<Recording>): void {
  if (!runtime) return;
  const take: TakeSample = (frames, ms) => {
    for (const recording of recordings) recording.add(frames, ms, runtime.secrets);
  };
  runtime.instance?.sample?.(recordings.size > 0 ? take : undefined);
}
