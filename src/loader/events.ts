import { expectName } from '../api/arguments.js';
import { PluginError } from '../contract/errors.js';
import { quote } from '../contract/text.js';
import { copyValue, isPromise, ValueWalk } from '../contract/values.js';
import { type ActiveCall, currentCall } from './call.js';
import { type Chain, extend } from './chain.js';
import { now } from './clock.js';
import type { Core } from './core.js';
import type { Entry } from './entry.js';
import { Callee, invoke } from './invoke.js';
import { checkRoom, sizeOf } from './room.js';
import type { Runtime } from './runtime.js';

const MAX_HELD_BYTES = 64 * 1024 * 1024;

/**
 * Native code cannot be followed across an `await`. While one of its listeners waits, its events are charged to
 * that listener's allowance, but not to its depth: they may have nothing to do with it.
 */
const awaited = new WeakMap<Runtime, Chain>();
const heldBytes = new WeakMap<object, number>();

/** Delivers an event to the plugins' listeners in plugin order and, if a plugin emitted it, to the host's. */
export function emit(core: Core, emitter: Runtime | undefined, event: string, data: unknown): void {
  expectName(event, "an event's name");
  const call = emitter?.running;
  const chain = extend(currentCall()?.chain ?? (emitter && awaited.get(emitter)), event);
  if (call && emitter.stopsOnTime && call.lent > call.timeoutMs) {
    throw new PluginError(
      'LIMIT_EXCEEDED',
      `listeners have taken more than ${call.timeoutMs} ms for the events of one call. Emit fewer, or spread them over several calls.`,
    );
  }
  if (emitter) core.notices.send('event', { bundle: emitter.bundle, event, data });
  let size: number | undefined;
  for (const entry of core.registry.order) {
    const runtime = entry.runtime ?? entry.starting;
    if (!runtime || (!entry.gate && !runtime.listeners.of(event))) continue;
    const isOthers = emitter !== undefined && entry !== emitter.entry;
    try {
      if (isOthers) {
        size ??= sizeOf([data]);
        checkRoom(runtime, size, () => `the event ${quote(event)} from ${emitter.bundle}`);
      }
    } catch (error) {
      runtime.logFailure(error as PluginError);
      continue;
    }
    if (isOthers && call) lend(call, () => deliver(entry, chain, data));
    else deliver(entry, chain, data);
  }
}

/** A slow listener must not get the emitter stopped. */
function lend(call: ActiveCall, work: () => void): void {
  const start = now();
  call.isLending = true;
  try {
    work();
  } finally {
    call.isLending = false;
    call.lent += Math.max(0, now() - start);
  }
}

function deliver(entry: Entry, chain: Chain, data: unknown): void {
  const runtime = entry.runtime ?? entry.starting;
  if (!runtime) return;
  const { event } = chain;
  if (entry.gate?.stops(runtime.hasWaitingListeners)) {
    hold(entry, runtime, chain, data);
    return;
  }
  // All of one plugin's listeners for an event share one time limit.
  const start = now();
  const prepare = (call: ActiveCall): void => {
    call.chain = chain;
    call.lent = start - now();
  };
  for (const { callback, removed } of [...(runtime.listeners.of(event) ?? [])]) {
    if (removed || runtime.closed) continue;
    try {
      const result = invoke(
        new Callee(runtime, `its listener for ${quote(event)}`, callback),
        [data],
        true,
        undefined,
        prepare,
      );
      if (isPromise(result)) follow(runtime, chain, result);
    } catch (error) {
      runtime.logFailure(error as PluginError);
    }
  }
}

function follow(runtime: Runtime, chain: Chain, result: Promise<unknown>): void {
  runtime.hasWaitingListeners = true;
  result.then(undefined, (error) => runtime.logFailure(error));
  if (runtime.stopsOnTime) return;
  // Only a chain that keeps the event loop from turning is followed: anything slower does no harm.
  if (!awaited.has(runtime)) setImmediate(() => awaited.delete(runtime));
  awaited.set(runtime, { ...chain, cause: undefined, depth: 1 });
}

function hold(entry: Entry, runtime: Runtime, chain: Chain, data: unknown): void {
  const { gate } = entry;
  if (!gate || !(runtime.listeners.of(chain.event) || entry.starting)) return;
  const walk = new ValueWalk('api.emit');
  let kept = data;
  try {
    kept = copyValue(data, walk);
  } catch {
    // Not a value that can be copied, so it comes from trusted code and is passed on as it is.
  }
  const bytes = (heldBytes.get(gate) ?? 0) + walk.size;
  if (gate.isFull || bytes > MAX_HELD_BYTES) {
    runtime.log.write(
      'warn',
      `it missed the event ${quote(chain.event)}: too many arrived during its reload. Make its hooks quicker.`,
    );
    return;
  }
  heldBytes.set(gate, bytes);
  gate.defer(() => deliver(entry, chain, kept));
}
