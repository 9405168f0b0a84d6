import type { HostLog } from '../../api/log.js';
import type { Bundle } from '../../contract/bundle.js';
import { messageOf, PluginError } from '../../contract/errors.js';
import { didYouMean, listOf, quote } from '../../contract/text.js';
import { isPromise } from '../../contract/values/values.js';

/** What `loader.on` reports. */
export interface LoaderEvents {
  /** A plugin has loaded, has restarted after a fault, or has been revived by a rewind. */
  load: { bundle: Bundle };
  /** A plugin has unloaded. That may be one that a fault had stopped. */
  unload: { bundle: Bundle };
  /** A plugin has been unregistered, whatever its state was, and is no longer in `loader.plugins`. */
  unregister: { bundle: Bundle };
  /** A plugin has been reloaded or restored. After an upgrade, `previous` is the old bundle. */
  reload: { bundle: Bundle; previous: Bundle };
  /** A load or a reload has failed, or a running plugin has been stopped. `bundle` is `undefined` if the path has a wrong name. */
  fail: { bundle: Bundle | undefined; path: string; error: PluginError };
  /** One more of the paths that are being loaded together has loaded or failed. */
  progress: { bundle: Bundle | undefined; path: string; done: number; total: number };
  /** A plugin called `api.emit`. */
  event: { bundle: Bundle; event: string; data: unknown };
}

type Name = keyof LoaderEvents;

const NAMES: readonly Name[] = ['load', 'unload', 'unregister', 'reload', 'fail', 'progress', 'event'];

/** The host's listeners. One that fails is logged, and stops nothing. */
export class Notices {
  readonly #listeners = new Map<string, Set<{ listener: (notice: never) => unknown }>>(
    NAMES.map((name) => [name, new Set()]),
  );
  readonly #log: HostLog;

  constructor(log: HostLog) {
    this.#log = log;
  }

  on<N extends Name>(name: N, listener: (notice: LoaderEvents[N]) => unknown): () => void {
    const listeners = this.#listeners.get(name);
    if (!listeners || typeof listener !== 'function') {
      throw new PluginError(
        'BAD_CONFIG',
        `Cannot listen to ${quote(String(name))}.${didYouMean(String(name), NAMES)} Pass a function, for one of ${listOf(NAMES)}; what plugins emit arrives as 'event'.`,
      );
    }
    const registration = { listener };
    listeners.add(registration);
    return () => void listeners.delete(registration);
  }

  send<N extends Name>(name: N, notice: LoaderEvents[N]): void {
    const report = (error: unknown): void =>
      this.#log.write('error', undefined, `The host's listener for '${name}' threw: ${messageOf(error)}`);
    for (const { listener } of [...(this.#listeners.get(name) ?? [])]) {
      try {
        const result = listener(notice as never);
        if (isPromise(result)) result.then(undefined, report);
      } catch (error) {
        report(error);
      }
    }
  }
}
