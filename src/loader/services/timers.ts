import { expectFunction } from '../../api/arguments.js';
import type { Tick } from '../../api/timers.js';
import { PluginError } from '../../contract/errors.js';
import type { Call } from '../../contract/manager.js';
import { releaseListener } from '../../contract/values/kinds.js';
import { describeValue } from '../../contract/values/values.js';
import { addFacts, type Sleep } from '../../contract/waits.js';
import { NO_SCOPE } from '../../platform/async-context.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { runningCall } from '../calls/call.js';
import { Callee } from '../calls/callee.js';
import type { Runtime } from '../calls/runtime.js';
import { resumeCall } from '../calls/waits/resume.js';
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
  expectFunction(callback, "a timer's callback");
  const origin = repeats ? undefined : runningCall(runtime);
  function fire(tick: Tick): void {
    if (runtime.gate?.stopsTimer(tick)) {
      runtime.gate.defer(() => onNextTurn(() => fire(tick)));
      return;
    }
    if (!tick.isWanted()) return;
    // Code that does not serve gets only the timeouts that it may be waiting for.
    const isAside = runtime.retired !== undefined || (entry.runtime ?? runtime) !== runtime;
    const code = runtime.isOnThread ? runOnWorker(tick, callback) : runHere(tick, callback);
    if (isAside && (repeats || (runtime.retired && runtime.waiting.size === 0))) end(tick, callback);
    // A timeout that a waiting call has set runs as part of that call, under its deadline.
    else if (origin?.isWaiting) resumeCall(origin.newPart(), code);
    else if (!NO_SCOPE.runInAsyncScope(() => new Callee(runtime, 'a timer', code).notify([]))) end(tick, callback);
  }
  return runtime.timers.set(callback, ms, repeats, (tick) => inTurn(runtime, () => fire(tick)));
}

function end(tick: Tick, callback: object): void {
  tick.finish();
  if (!tick.repeats) releaseListener(callback);
}

function runHere(tick: Tick, callback: () => unknown): (this: Call) => unknown {
  // First, so that the callback can set another timer in its place.
  tick.finish();
  return function () {
    try {
      return callback.call(this);
    } finally {
      if (!tick.repeats) releaseListener(callback);
    }
  };
}

/** The timer stays set until the worker has run it. So the plugin can still clear it, and an interval's ticks do not pile up. */
function runOnWorker(tick: Tick, callback: () => unknown): (this: Call) => unknown {
  return async function () {
    try {
      return await callback.call(this);
    } finally {
      end(tick, callback);
    }
  };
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
        if (!tick.isWanted()) return;
        tick.finish();
        hasWoken = true;
        resolve();
        own?.onWake?.();
      });
    // Node may run a short timer before its event loop has turned, and the code after it would get no fresh deadline.
    const id = timers.set(undefined, ms, false, clock ? wake : (tick) => onNextTurn(() => wake(tick)));
    own = { id, onWake: undefined, cancel: () => timers.cancel(id) };
  });
  if (!hasWoken) addFacts(slept, { sleep: own });
  return runtime.tracker.untimedWait(slept);
}
