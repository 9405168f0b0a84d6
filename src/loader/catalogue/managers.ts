import type { HostLog } from '../../api/log.js';
import { messageOf, PluginError } from '../../contract/errors.js';
import type { Manager } from '../../contract/manager.js';
import { isPromise } from '../../contract/values/values.js';
import { settlesWithin } from '../../platform/time/timers.js';

/** A manager's own work is not plugin code, so its limit is only there to keep the loader from hanging. */
const TIMEOUT_MS = 60_000;

export async function askManager<T>({ format }: Manager, step: string, answer: T | Promise<T>): Promise<T> {
  if (!isPromise(answer) || (await settlesWithin(answer, TIMEOUT_MS))) return answer;
  const message = `the manager for .${format} did not finish ${step} within ${TIMEOUT_MS} ms. Correct the manager.`;
  throw new PluginError('TIMEOUT', message);
}

/** The registered managers. Each is started when the first bundle of its format is read. */
export class Managers {
  readonly byFormat = new Map<string, Manager>();
  readonly #started = new Map<Manager, Promise<void>>();

  get formats(): string[] {
    return [...this.byFormat.keys()];
  }

  start(manager: Manager): Promise<void> {
    const started = this.#started.get(manager) ?? this.#start(manager);
    this.#started.set(manager, started);
    return started;
  }

  async stop(manager: Manager, log: HostLog): Promise<void> {
    try {
      if (this.#started.delete(manager)) await askManager(manager, 'stop', manager.stop?.());
    } catch (error) {
      log.write('error', undefined, `The manager for .${manager.format} failed to stop: ${messageOf(error)}`);
    }
  }

  async #start(manager: Manager): Promise<void> {
    try {
      await Promise.resolve().then(() => askManager(manager, 'start', manager.start?.()));
    } catch (cause) {
      this.#started.delete(manager);
      const message = `the manager for .${manager.format} failed to start: ${messageOf(cause)}. Correct that, and load again.`;
      throw cause instanceof PluginError ? cause : new PluginError('CRASHED', message, { cause });
    }
  }
}
