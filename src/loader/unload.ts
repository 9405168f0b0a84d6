import { PluginError } from '../contract/errors.js';
import { listOf } from '../contract/text.js';
import { type ActiveCall, currentCall } from './call.js';
import { settlesWithin } from './clock.js';
import type { Core } from './core.js';
import type { Entry } from './entry.js';
import type { Runtime } from './runtime.js';

/** How long an unload waits for calls under way. One of them may be waiting for the unload. */
const MAX_GRACE_MS = 1000;

/** The calls whose code is on the stack. An operation that they ask for must not wait for them. */
export function callersOnStack(): ReadonlySet<ActiveCall> {
  const callers = new Set<ActiveCall>();
  for (let call = currentCall(); call; call = call.parent) callers.add(call);
  return callers;
}

/** The runtimes that cannot do without `entry`, and are not leaving anyway. */
export function requirersOf(entry: Entry): Runtime[] {
  return [...entry.dependents].filter((runtime) => !runtime.retired && runtime.links.get(entry.bundle.id) === entry);
}

/** Unloads `targets` and, with `cascade`, all that require them. */
export async function unload(
  core: Core,
  targets: readonly Entry[],
  cascade: boolean,
  callers: ReadonlySet<ActiveCall>,
): Promise<void> {
  let going: Set<Entry>;
  for (;;) {
    going = withRequirers(targets, cascade);
    const changes = [...going].flatMap((entry) => entry.changing ?? []);
    if (changes.length === 0) break;
    await Promise.all(changes);
  }
  const dependentsFirst = going.size > 1 ? core.registry.order.filter((entry) => going.has(entry)).reverse() : going;
  const runtimes = [...dependentsFirst].flatMap((entry) => detach(core, entry) ?? []);
  const drained = runtimes.map((runtime) => {
    if (runtime.waiting.size === 0) return true;
    return (
      ![...callers].some((call) => runtime.waiting.has(call)) &&
      settlesWithin(runtime.callsEnded(), Math.min(MAX_GRACE_MS, runtime.limits.timeoutMs / 2))
    );
  });
  await Promise.all([...going].flatMap(({ disposals }) => [...disposals]));
  if ((await Promise.all(drained)).every(Boolean)) await Promise.all(runtimes.map(({ retired }) => retired));
}

function withRequirers(targets: readonly Entry[], cascade: boolean): Set<Entry> {
  const going = new Set(targets);
  for (const entry of going) {
    const others = requirersOf(entry).filter((runtime) => !going.has(runtime.entry));
    if (others.length > 0 && !cascade) {
      const { bundle } = entry;
      const names = listOf([...new Set(others.map((runtime) => `${runtime.bundle}`))]);
      throw new PluginError(
        'IN_USE',
        `${bundle} is required by ${names}. Unload that first, or use unloadPlugin with { cascade: true }.`,
        { bundle },
      );
    }
    for (const runtime of others) going.add(runtime.entry);
  }
  return going;
}

/** Stops new calls at once. The rest follows when the plugin's calls and its dependents are done. */
function detach(core: Core, entry: Entry): Runtime | undefined {
  const { runtime } = entry;
  if (entry.state !== 'loading')
    Object.assign(entry, { runtime: undefined, state: 'registered', error: undefined, wasStopped: false });
  if (!runtime) return undefined;
  core.registry.servingChanged(entry);
  entry.leaving = runtime;
  retire(
    core,
    runtime,
    [...entry.dependents].flatMap(({ retired }) => retired ?? []),
    () => {
      if (entry.leaving === runtime) entry.leaving = undefined;
      core.notices.send('unload', { bundle: runtime.bundle });
    },
  );
  return runtime;
}

/** Lets a runtime that no longer serves finish its calls, runs its `onUnload` and closes it, whatever that does. */
export function retire(
  core: Core,
  runtime: Runtime,
  after: readonly Promise<void>[] = [],
  done?: () => void,
): Promise<void> {
  const retired = (async () => {
    await Promise.all(after);
    // A sandbox's calls end by their own deadlines; other calls are given as long.
    if (runtime.waiting.size > 0)
      await (runtime.stopsOnTime
        ? runtime.callsEnded()
        : settlesWithin(runtime.callsEnded(), runtime.limits.timeoutMs));
    try {
      if (!runtime.closed) await runtime.hook('onUnload');
    } catch (error) {
      runtime.logFailure(error as PluginError);
    }
    await runtime.close();
    done?.();
  })();
  runtime.retired = retired;
  core.retiring.add(retired);
  void retired.then(() => core.retiring.delete(retired));
  return retired;
}
