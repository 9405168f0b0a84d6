import { PluginError } from '../../contract/errors.js';
import type { InstanceCopy, PluginInstance } from '../../contract/manager.js';
import { factsOf } from '../../contract/waits.js';
import { ActiveCall, runningCall } from './call.js';
import { quietErrors } from './explain.js';
import type { Runtime } from './runtime.js';
import type { Wait } from './waits/waiting-calls.js';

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
    if (!factsOf(promise).sleep)
      refuse(`waits for the host in ${name}`, 'Try again when that has ended; only api.sleep can be rewound');
}

/** One plugin in a checkpoint: its instance, and all that the host keeps for it but its effects. */
export class RuntimeCopy {
  readonly runtime: Runtime;
  readonly instanceCopy: InstanceCopy;
  readonly dueTimes: readonly number[];
  readonly #instance: PluginInstance;
  readonly #config: Runtime['config'];
  readonly #waits: readonly Wait[];
  readonly #calls: readonly ActiveCall[];
  readonly #rewindDisposables: () => void;
  readonly #rewindTimers: () => void;

  /** `keepsCallers` is for a copy of the present, with which a failed rewind is taken back. */
  constructor(runtime: Runtime, keepsCallers = false) {
    const { bundle, waiting } = runtime;
    const instance = runtime.instance as PluginInstance;
    if (!instance.checkpoint) {
      const why = runtime.isOnThread ? 'it runs on a worker' : 'its engine has no way to copy it';
      const message = `${bundle} cannot be in a checkpoint, since ${why}. Use Lua 5.4, sandboxed JavaScript or WebAssembly on the host's thread, or name the others in checkpoint({ plugins }).`;
      throw new PluginError('BAD_CONFIG', message, { bundle });
    }
    const timers = runtime.timers.capture();
    this.runtime = runtime;
    this.instanceCopy = copyOf(instance, runtime, keepsCallers);
    this.dueTimes = timers.dueTimes;
    this.#instance = instance;
    this.#config = runtime.config;
    this.#waits = [...waiting.waits];
    this.#calls = [...waiting.list(), ...waiting.resting];
    this.#rewindDisposables = runtime.disposables.capture();
    this.#rewindTimers = timers.rewind;
  }

  /** Whether a script that waited in this copy has gone on since. */
  get hasResumed(): boolean {
    const { closed, waiting } = this.runtime;
    return !closed && this.#waits.some((wait) => !waiting.waits.has(wait));
  }

  /** Puts back its memory, callbacks, registrations and timers. Another copy can still take this back. */
  putBack(): void {
    const { runtime } = this;
    if (runtime.closed) {
      // The fault has been logged, and the call that it ended may still be on its way out.
      quietErrors.add(runtime.closed);
      runtime.revive(this.#instance);
    }
    this.#rewindDisposables();
    runtime.withoutTraps(() => this.instanceCopy.rewind());
    this.#rewindTimers();
  }

  /** Ends a rewind: the calls under way end, and the scripts that slept in this copy go on. */
  finishRewind(): void {
    const { runtime } = this;
    this.#resetWaits(new Set(), new Set());
    // The settings are the host's, and stay as they are.
    if (runtime.config !== this.#config) runtime.configure(runtime.config);
  }

  /** Ends a rewind that has failed, for a copy from just before it. Only the calls that began since then end. */
  finishRollBack(): void {
    this.#resetWaits(new Set(this.#calls), new Set(this.#waits));
  }

  #resetWaits(keptCalls: ReadonlySet<ActiveCall>, keptWaits: ReadonlySet<Wait>): void {
    const { runtime } = this;
    const { bundle, waiting } = runtime;
    for (const wait of waiting.waits) if (!keptWaits.has(wait)) waiting.waits.delete(wait);
    for (const call of [...waiting.list(), ...waiting.resting]) {
      if (keptCalls.has(call)) continue;
      const message = `${call.name} was ended by a rewind. If it slept at the checkpoint, it goes on from there without a caller; else call it again.`;
      const error = new PluginError('ABORTED', message, { bundle });
      quietErrors.add(error);
      call.reject(error);
    }
    for (const wait of this.#waits)
      if (!waiting.waits.has(wait)) new ActiveCall(runtime, wait.name).wait(wait.promise, wait.resume, true);
  }
}

function copyOf(instance: PluginInstance, runtime: Runtime, keepsCallers: boolean): InstanceCopy {
  try {
    return runtime.withoutTraps(() => instance.checkpoint?.(keepsCallers)) as InstanceCopy;
  } catch (error) {
    throw runtime.blame(error, 'BAD_CONFIG');
  }
}
