// How state gets from one start of a plugin to the next, in a reload or from a save.

import type { PluginApi } from '../../contract/api.js';
import { PluginError } from '../../contract/errors.js';
import { copyState } from '../../contract/values/copy-data.js';
import { inexact } from '../../contract/values/kinds.js';
import { reportReloadLosses } from '../../contract/values/state-losses.js';
import { settlesWithin } from '../../platform/time/timers.js';
import { readState } from '../../saves/read-state.js';
import { threadTime } from '../calls/budget.js';
import type { ActiveCall, Callers } from '../calls/call.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry, HandedState } from '../catalogue/entry.js';
import type { Core } from './core.js';

const FIRST_HOLD_MS = 100;

/** What `onSave` gave, made safe to keep. If it gave nothing, the state that was kept for it. */
export function stateOf(entry: Entry, runtime: Runtime, saved: unknown): HandedState | undefined {
  const { untaken } = entry;
  if (saved === undefined) return untaken;
  if (untaken)
    runtime.log.write(
      'warn',
      'its onSave gave a new state, which replaces the one that it had no onLoad to take. Add onLoad before you reload such code.',
    );
  // Trusted code hands over its own objects, which new code that then fails must not have changed.
  const isOwn = runtime.isNative && !runtime.enforces.includes('sandbox');
  const copy = isOwn ? copyState(saved) : saved;
  if (isOwn) reportReloadLosses(saved, runtime.drops);
  return { value: runtime.nativeFunctions.give(copy, 'state'), version: runtime.bundle.version, reason: 'reload' };
}

/** The state for a plugin that starts while none of its code is running. */
export function keptFor({ keptStates, host }: Core, entry: Entry): HandedState | undefined {
  if (entry.untaken || keptStates.all.length === 0) return entry.untaken;
  const stored = keptStates.handOut([entry]).get(entry);
  return (
    stored && { value: readState(stored.state, stored.id, host.classes), version: stored.version, reason: 'restore' }
  );
}

/** Calls `onLoad`. Gives a promise only if that waits. */
export function callOnLoad(
  next: Runtime,
  api: PluginApi,
  state: HandedState | undefined,
  reason = state?.reason,
): unknown {
  const from = reason && next.hasOptedIn ? [{ version: state?.version, reason }] : [];
  // Only Lua can tell that a state which is one whole number is a float.
  const value = next.hasOptedIn && next.bundle.format === 'lua' ? state?.value : inexact(state?.value);
  // Trusted code gets the objects themselves, and must not change a state that is going to be kept.
  const own = next.isNative && !next.hasHook('onSave') ? copyState(value) : value;
  return next.hook('onLoad', api, next.nativeFunctions.take(own), ...from);
}

/** Call this when `runtime` has begun to serve. A state that it cannot take, or cannot give back, is kept for later code. */
export function keepUntaken(entry: Entry, runtime: Runtime, state: HandedState | undefined): void {
  const takes = runtime.hasHook('onLoad');
  const untaken = takes && runtime.hasHook('onSave') ? undefined : state;
  entry.keepUntaken(untaken);
  if (!untaken) return;
  const problem = takes
    ? 'it has no onSave to give its state back, so the state that it took is kept for the next code, without any later changes'
    : 'it has no onLoad to take its state, which is kept for the next code that has one';
  runtime.log.write('warn', `${problem}. Add the hook, or check that the file is whole.`);
}

/** Waits for the calls under way. One of them may be waiting for a held call, so those are let through now and then. */
export async function drain(
  { bundle, waiting, limits }: Runtime,
  gate: Pick<ReloadGate, 'purpose' | 'release'>,
  callers: Callers,
): Promise<void> {
  const patienceMs = (limits.timeoutMs + (limits.waitMs ?? 0)) * 2;
  const giveUpAt = threadTime.now() + patienceMs;
  const isOthers = (call: ActiveCall): boolean => !callers.has(call);
  // A call that asked for this is given only a moment.
  if (waiting.list(isOthers).length < waiting.size)
    await settlesWithin(waiting.ended(), Math.min(FIRST_HOLD_MS, limits.timeoutMs / 4));
  for (let holdMs = FIRST_HOLD_MS; waiting.list(isOthers).length > 0; holdMs *= 2) {
    const left = giveUpAt - threadTime.now();
    const message = `${bundle} was not ${gate.purpose}: its calls under way did not finish within ${patienceMs} ms. It goes on serving; try again when they have.`;
    if (left <= 0) throw new PluginError('TIMEOUT', message, { bundle });
    if (!(await settlesWithin(waiting.ended(isOthers), Math.min(holdMs, left)))) gate.release();
  }
}
