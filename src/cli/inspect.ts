import type { LogRecord, Manager, SimpleLoader } from '../index.js';
import { emptyInstance } from '../testing/stand-ins.js';
import { type Host, isNative } from './host.js';

export interface InspectOptions {
  readonly host?: string;
  readonly trust?: boolean;
}

/** Code runs only for a host module, since without its functions a sound plugin may fail. */
export function runsCode(manager: Manager, { host, trust }: InspectOptions): boolean {
  return host !== undefined && (trust === true || !isNative(manager));
}

/** A loader to try bundles in. Code that it does not run is parsed, and taken to implement every request. */
export function createInspector(host: Host, options: InspectOptions, log: (record: LogRecord) => void): SimpleLoader {
  return host.createLoader({ log, isolation: 'none' }, (manager) => {
    if (runsCode(manager, options)) return manager;
    return {
      format: manager.format,
      enforces: manager.enforces,
      start: () => manager.start?.(),
      stop: () => manager.stop?.(),
      registerPlugin: manager.registerPlugin?.bind(manager),
      async prepare(bundle, contents) {
        const [problem] = (contents && (await manager.check?.({ bundle, ...contents }))) ?? [];
        if (problem) throw problem;
        return undefined;
      },
      loadPlugin: () => emptyInstance(host.requests.map(({ name }) => name)),
    };
  });
}
