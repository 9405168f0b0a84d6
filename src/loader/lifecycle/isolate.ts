import { PluginError } from '../../contract/errors.js';
import type { Guarantee, Manager, Outcome } from '../../contract/manager.js';
import { checkNotBundled } from '../../platform/package.js';
import { PluginWorker } from '../../worker/host-side/plugin-worker.js';
import { RemotePlugin, withTime } from '../../worker/host-side/remote-plugin.js';
import { startThread } from '../../worker/thread/transport.js';
import { ActiveCall, callsOnStack, runningCall } from '../calls/call.js';
import type { Runtime } from '../calls/runtime.js';
import { askManager } from '../catalogue/managers.js';

/** Starts a thread for a runtime, and gives what takes its manager's place. */
export async function isolate(
  runtime: Runtime,
): Promise<Pick<Manager, 'loadPlugin'> & { enforces: readonly Guarantee[] }> {
  const { bundle, path, manifest, files, manager } = runtime.source;
  if (!manager.worker) {
    const message = `its isolation is 'worker', but the manager for .${bundle.format} has no worker method. Add one, or set plugins.${bundle.id}.isolation to 'none'.`;
    throw new PluginError('BAD_CONFIG', message);
  }
  checkNotBundled("isolation: 'worker'");
  const setup = await askManager(manager, 'worker', manager.worker({ bundle, path, manifest, files }));
  const capsItself = (setup.enforces ?? manager.enforces)?.includes('memory');
  const worker = new PluginWorker(startThread, setup, bundle, capsItself ? Infinity : runtime.limits.memoryMb);
  runtime.runOn(undefined, {
    excuses: (call) => remote.excuses(call, call.timeoutMs),
    stop: (politely) => worker.stop(politely),
  });
  const enforces = withTime(await askManager(manager, 'starting on a thread', worker.ready));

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
      return (isUnderWay ? call : new ActiveCall(runtime, 'a question from its thread')).run(attempt, []) as Outcome;
    },
    isUnderWay: (call) => (call as ActiveCall).isWaiting,
    restartClock: (call) => (call as ActiveCall).budget.renew(),
    waitUntimed: (call, promise, onCancel) =>
      ((call as ActiveCall) ?? new ActiveCall(runtime, 'a script')).waitAside(promise, onCancel),
    rest: (call) => (call as ActiveCall).rest(),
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
