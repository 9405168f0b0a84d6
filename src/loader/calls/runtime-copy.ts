import { PluginError } from '../../contract/errors.js';
import type { InstanceCopy, PluginInstance } from '../../contract/manager.js';
import { sleeps } from '../../contract/waits.js';
import { ActiveCall, runningCall } from './call.js';
import { quietErrors } from './explain.js';
import type { Runtime } from './runtime.js';

/** Throws unless the runtime's state is all in its memory and in the host's records. */
export function checkIdle(runtime: Runtime, work: 'checkpoint' | 'rewind'): void {
  const { bundle, gate, waiting } = runtime;
  const refuse = (why: string, remedy: string): never => {
    throw new PluginError('IN_USE', `${bundle} ${why}, so there can be no ${work} now. ${remedy}.`, { bundle });
  };
  if (runningCall(runtime)) refuse('is running', 'Do it between calls, not in a host function');
  if (gate) refuse(`is being ${gate.purpose}`, 'Await that first');
  if (work === 'rewind') return;
  for (const { promise, name } of waiting.waits)
    if (!sleeps.has(promise))
      refuse(`waits for the host in ${name}`, 'Try again when that has ended; only api.sleep can be rewound');
}

/** One plugin in a checkpoint: its instance, and all that the host keeps for it but its effects. */
export class RuntimeCopy {
  readonly runtime: Runtime;
  readonly instanceCopy: InstanceCopy;
  readonly dueTimes: readonly number[];
  readonly rewind: () => void;

  constructor(runtime: Runtime) {
    const { bundle, config, waiting } = runtime;
    const instance = runtime.instance as PluginInstance;
    if (!instance.checkpoint) {
      const why = runtime.isOnThread ? 'it runs on a worker' : 'its engine has no way to copy it';
      const message = `${bundle} cannot be in a checkpoint, since ${why}. Use Lua 5.4, sandboxed JavaScript or WebAssembly on the host's thread, or name the others in checkpoint({ plugins }).`;
      throw new PluginError('BAD_CONFIG', message, { bundle });
    }
    checkIdle(runtime, 'checkpoint');
    const copy = copyOf(instance, runtime);
    const rewindDisposables = runtime.disposables.capture();
    const timers = runtime.timers.capture();
    const waits = [...waiting.waits];
    this.runtime = runtime;
    this.instanceCopy = copy;
    this.dueTimes = timers.dueTimes;
    this.rewind = () => {
      if (runtime.closed) runtime.revive(instance);
      endCalls(runtime);
      rewindDisposables();
      copy.rewind();
      for (const { name, promise, resume } of waits) new ActiveCall(runtime, name).wait(promise, resume, true);
      timers.rewind();
      // The settings are the host's, and stay as they are.
      if (runtime.config !== config) runtime.configure(runtime.config);
    };
  }
}

function copyOf(instance: PluginInstance, runtime: Runtime): InstanceCopy {
  try {
    return instance.checkpoint?.() as InstanceCopy;
  } catch (error) {
    throw runtime.blame(error, 'BAD_CONFIG');
  }
}

function endCalls({ bundle, waiting }: Runtime): void {
  waiting.waits.clear();
  if (waiting.size + waiting.resting.size === 0) return;
  for (const call of [...waiting.list(), ...waiting.resting]) {
    const message = `${call.name} was ended by a rewind. If it slept at the checkpoint, it goes on from there without a caller; else call it again.`;
    const error = new PluginError('ABORTED', message, { bundle });
    quietErrors.add(error);
    call.reject(error);
  }
}
