import type { Tick } from '../../api/timers.js';
import { PluginError } from '../../contract/errors.js';
import { describeValue } from '../../contract/values/values.js';
import { type Sleep, sleeps } from '../../contract/waits.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { busyTimers } from '../../worker/progress.js';
import { runningCall } from '../calls/call.js';
import { Callee } from '../calls/callee.js';
import type { Runtime } from '../calls/runtime.js';
import { untimedWait } from '../calls/untimed.js';
import type { Entry } from '../catalogue/entry.js';

/** In a deterministic loader, real time must not decide when a timer runs. */
function inTurn({ isDeterministic, pacer }: Runtime, work: () => void): void {
  if (isDeterministic) work();
  else pacer.run(work);
}

export function setTimer(
  entry: Pick<Entry, 'runtime'>,
  runtime: Runtime,
  callback: () => unknown,
  ms: number | undefined,
  repeats: boolean,
): number {
  const origin = repeats ? undefined : runningCall(runtime);
  function fire(tick: Tick): void {
    if (runtime.gate?.stopsTimer(tick)) {
      runtime.gate.defer(() => onNextTurn(() => fire(tick)));
      return;
    }
    if (!tick.take() || busyTimers.has(callback)) return;
    // Code that does not serve gets only the timeouts that it may be waiting for.
    const isAside = runtime.retired !== undefined || (entry.runtime ?? runtime) !== runtime;
    if (isAside && (repeats || (runtime.retired && runtime.waiting.size === 0))) return;
    // A timeout that a waiting call has set runs as part of that call, under its deadline.
    if (origin?.isWaiting) origin.resume(callback);
    else new Callee(runtime, 'a timer', callback).notify([]);
  }
  return runtime.timers.set(callback, ms, repeats, (tick) => inTurn(runtime, () => fire(tick)));
}

export function sleep(runtime: Runtime, ms: number): Promise<void> {
  const { timers, clock } = runtime;
  let own: Sleep | undefined;
  let hasWoken = false;
  const slept = new Promise<void>((resolve) => {
    if (runtime.closed) throw runtime.closed;
    if (typeof ms !== 'number' || Number.isNaN(ms))
      throw new PluginError('BAD_VALUE', `api.sleep was given ${describeValue(ms)}. Pass milliseconds.`);
    const wake = (tick: Tick): void =>
      inTurn(runtime, () => {
        if (!tick.take()) return;
        hasWoken = true;
        resolve();
        own?.onWake?.();
      });
    // Node may run a short timer before its event loop has turned, and the code after it would get no fresh deadline.
    const id = timers.set(wake, ms, false, clock ? wake : (tick) => onNextTurn(() => wake(tick)));
    own = { onWake: undefined, cancel: () => timers.clear(id) };
  });
  if (own && !hasWoken) sleeps.set(slept, own);
  return untimedWait(runtime, slept);
}
