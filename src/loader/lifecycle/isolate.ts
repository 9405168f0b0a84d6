import { PluginError } from '../../contract/errors.js';
import type { Guarantee, Manager, Outcome } from '../../contract/manager.js';
import { PluginWorker } from '../../worker/host-side/plugin-worker.js';
import { RemotePlugin } from '../../worker/host-side/remote-plugin.js';
import { checkIsolation, WORKER_NEEDS_HOST_FILES, workerKind } from '../../worker/kinds.js';
import { ActiveCall, callsOnStack, runningCall } from '../calls/call.js';
import type { Runtime } from '../calls/runtime.js';
import { waitAside } from '../calls/waits/wait.js';
import { askManager } from '../catalogue/managers.js';
import type { Core } from './core.js';

/** Starts a worker for a runtime, and gives what takes its manager's place. */
export async function isolate(
  core: Core,
  runtime: Runtime,
  isolation: 'worker' | 'process',
): Promise<Pick<Manager, 'loadPlugin'> & { enforces: readonly Guarantee[] }> {
  const { bundle, path, manifest, files, manager } = runtime.source;
  if (!manager.worker) {
    const message = `its isolation is '${isolation}', but the manager for .${bundle.format} has no worker method. Add one, or set plugins.${bundle.id}.isolation to 'none'.`;
    throw new PluginError('BAD_CONFIG', message);
  }
  checkIsolation(isolation);
  if (WORKER_NEEDS_HOST_FILES) await askManager(manager, 'prepare', manager.prepare?.(bundle, { manifest, files }));
  const setup = await askManager(manager, 'worker', manager.worker({ bundle, path, manifest, files, isolation }));
  const kind = await workerKind(isolation, setup);
  const capsItself = (setup.enforces ?? manager.enforces)?.includes('memory');
  const worker = new PluginWorker(kind, setup, bundle, capsItself ? Infinity : runtime.limits.memoryMb);
  runtime.runOn(undefined, {
    excuses: (call) => remote.excuses(call, call.timeoutMs),
    stop: (politely) => worker.stop(politely),
  });
  // No plugin code runs before the worker is ready, so a stop loses nothing by ending it.
  const end = (): void => void worker.stop(false);
  if (core.isStopping) end();
  core.stopListeners.add(end);
  const starting = askManager(manager, `starting in its ${kind.noun}`, worker.ready);
  const enforces = await starting.finally(() => core.stopListeners.delete(end));

  // Only the worker knows when a host function's work is given up.
  runtime.tracker.tellsCallsApart = true;
  const remote = new RemotePlugin(worker, bundle, {
    within(call, work) {
      const attempt = (): Outcome => {
        try {
          return { ok: true, value: work() };
        } catch (error) {
          return { ok: false, error };
        }
      };
      // A callback that the host's thread is blocked on is running there already.
      if (call && call === runningCall()) return attempt();
      const isUnderWay = call instanceof ActiveCall && call.isWaiting && !callsOnStack().has(call);
      if (isUnderWay) call.wake();
      return (isUnderWay ? call : new ActiveCall(runtime, 'a question from its worker')).runLater(attempt) as Outcome;
    },
    isUnderWay: (call) => (call as ActiveCall).isWaiting,
    restartClock: (call) => (call as ActiveCall).budget.renew(),
    waitUntimed: (call, promise, onCancel) =>
      waitAside((call as ActiveCall) ?? new ActiveCall(runtime, 'a script'), promise, onCancel),
    noteState(given, state) {
      const call = (given as ActiveCall).whole;
      if (state === 'resting') return call.rest();
      call.wake(runtime.waiting.resting.has(call));
      return state === 'waiting' ? call.budget.pause() : call.budget.unpause();
    },
    noteRunTime(given, ms) {
      const call = given as ActiveCall;
      call.runMs = (call.runMs ?? 0) + ms;
    },
    wholeOf: (call) => (call as ActiveCall).whole,
    noteProgress(call, progress) {
      (call as ActiveCall).progress = progress;
    },
    checkOpen() {
      if (runtime.closed) throw runtime.closed;
    },
    fail: (error) => runtime.fail(runtime.blame(error, 'CRASHED')),
  });
  return { enforces, loadPlugin: (context) => remote.load(context) };
}
