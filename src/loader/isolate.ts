import { attribute, PluginError } from '../contract/errors.js';
import type { Guarantee, Manager, Outcome } from '../contract/manager.js';
import { RemotePlugin, withTime } from '../worker/remote-plugin.js';
import { Thread } from '../worker/thread.js';
import { ActiveCall } from './call.js';
import type { Core } from './core.js';
import { handOver } from './explain.js';
import type { Runtime } from './runtime.js';

/** Starts a thread for a runtime, and gives what takes its manager's place. The thread ends when the runtime closes. */
export async function isolate(
  core: Core,
  runtime: Runtime,
): Promise<Pick<Manager, 'loadPlugin'> & { enforces: readonly Guarantee[] }> {
  const { bundle, path, manifest, files, manager } = runtime.source;
  if (!manager.worker) {
    throw new PluginError(
      'BAD_CONFIG',
      `its isolation is 'worker', but the manager for .${bundle.format} has no worker method. Add one, or set plugins.${bundle.id}.isolation to 'none'.`,
    );
  }
  const setup = await core.askManager(manager, 'worker', manager.worker({ bundle, path, manifest, files }));
  const capsItself = (setup.enforces ?? manager.enforces)?.includes('memory');
  const thread = new Thread(setup, bundle, capsItself ? Infinity : runtime.limits.memoryMb);
  runtime.thread = thread;
  const enforces = withTime(await core.askManager(manager, 'starting on a thread', thread.ready));

  const remote = new RemotePlugin(thread, bundle, {
    within(call, work) {
      let outcome!: Outcome;
      const isUnderWay = call instanceof ActiveCall && call.isWaiting;
      (isUnderWay
        ? call
        : new ActiveCall(runtime, 'a question from its thread', {}, true, runtime.limits.timeoutMs)
      ).run(() => {
        try {
          outcome = { ok: true, value: work() };
        } catch (error) {
          outcome = { ok: false, error };
        }
      }, []);
      return outcome;
    },
    isUnderWay: (call) => (call as ActiveCall).isWaiting,
    restartClock: (call) => (call as ActiveCall).restart(),
    fail: (error) => runtime.fail(handOver(runtime.hideSecrets(attribute(error, bundle, 'CRASHED')))),
  });
  runtime.reprieve = (call) => {
    const isExcused = remote.excuses(call, call.timeoutMs);
    if (isExcused) call.restart();
    return isExcused;
  };
  return { enforces, loadPlugin: (context) => remote.load(context) };
}
