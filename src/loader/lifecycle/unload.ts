import { PluginError } from '../../contract/errors.js';
import { listOf, quote } from '../../contract/text.js';
import { settlesWithin } from '../../platform/time/timers.js';
import type { Callers } from '../calls/call.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { KeptStates } from '../catalogue/kept-states.js';
import type { Core } from './core.js';

/** How long an unload waits for calls under way. One of them may be waiting for the unload. */
const MAX_GRACE_MS = 1000;

/** Unloads `targets` and, with `cascade`, all that require them. */
export async function unload(core: Core, targets: readonly Entry[], cascade: boolean, callers: Callers): Promise<void> {
  let going = withRequirers(targets, cascade);
  while ([...going].some(({ changing }) => changing)) {
    await Promise.all([...going].map(({ changing }) => changing));
    going = withRequirers(targets, cascade);
  }
  const dependentsFirst = going.size > 1 ? core.registry.order.filter((entry) => going.has(entry)).reverse() : going;
  const departures = [...dependentsFirst].flatMap((entry) => {
    const { runtime, bundle, wasStopped } = entry;
    const gone = entry.detach()?.then(() => core.notices.send('unload', { bundle }));
    if (wasStopped && !entry.wasStopped && !core.isStopping) core.notices.send('unload', { bundle });
    return runtime && gone ? { gone: core.departing(gone), drained: drains(runtime, callers) } : [];
  });
  await Promise.all([...going].map((entry) => entry.disposed()));
  if ((await Promise.all(departures.map(({ drained }) => drained))).every(Boolean))
    await Promise.all(departures.map(({ gone }) => gone));
}

/** Forgets a plugin that has been unloaded. */
export function unregister({ registry, notices }: Core, entry: Entry): void {
  if (!registry.has(entry)) return;
  registry.remove(entry);
  notices.send('unregister', { bundle: entry.bundle });
}

/** Unloads and forgets the plugins of a format, and stops its manager. Call it from `core.admit`. */
export function planManagerRemoval(core: Core, format: string, callers: Callers): { outcome: Promise<void> } {
  const { managers, registry } = core;
  const manager = managers.byFormat.get(format);
  const unknown = `No manager is registered for ${quote(String(format))}. Give one of: ${listOf(managers.formats)}.`;
  if (!manager) throw new PluginError('UNKNOWN_FORMAT', unknown);
  // Taken out first, so that no new bundle of the format comes in meanwhile.
  managers.byFormat.delete(format);
  const entries = registry.order.filter(({ bundle }) => bundle.format === format);
  const remove = async (): Promise<void> => {
    await queuesEmptied(entries);
    await unload(core, entries, false, callers).catch((error) => {
      managers.byFormat.set(format, manager);
      throw error;
    });
    for (const entry of entries) unregister(core, entry);
    await managers.stop(manager, core.settings.log);
  };
  return { outcome: remove() };
}

export async function stopAll(core: Core): Promise<void> {
  const { registry, managers } = core;
  await core.admit(() => ({ outcome: queuesEmptied(registry.order) }));
  await unload(core, registry.order, true, new Set());
  await core.allDeparted();
  for (const entry of registry.order) registry.remove(entry);
  await Promise.all([...managers.byFormat.values()].map((manager) => managers.stop(manager, core.settings.log)));
  core.shared.clear();
  core.keptStates = new KeptStates();
  core.reader.forget();
}

function queuesEmptied(entries: readonly Entry[]): Promise<unknown> {
  return Promise.all(entries.map(({ queue }) => queue.add(() => {})));
}

/** Whether its calls end soon enough to wait for the rest. */
async function drains({ waiting, limits }: Runtime, callers: Callers): Promise<boolean> {
  if (waiting.list((call) => callers.has(call)).length > 0) return false;
  return waiting.size === 0 || settlesWithin(waiting.ended(), Math.min(MAX_GRACE_MS, limits.timeoutMs / 2));
}

function withRequirers(targets: readonly Entry[], cascade: boolean): Set<Entry> {
  const going = new Set(targets);
  for (const entry of going) {
    const others = entry.requirers().filter((dependent) => !going.has(dependent.entry));
    if (others.length > 0 && !cascade) {
      const { bundle } = entry;
      const names = listOf([...new Set(others.map(({ runtime }) => `${runtime.bundle}`))]);
      const message = `${bundle} is required by ${names}. Unload that first, or use unloadPlugin with { cascade: true }.`;
      throw new PluginError('IN_USE', message, { bundle });
    }
    for (const dependent of others) going.add(dependent.entry);
  }
  return going;
}
