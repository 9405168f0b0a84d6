import type { LogLevel, Unchecked } from '../contract/api.js';
import { PluginError } from '../contract/errors.js';
import type { Call, LoadContext } from '../contract/manager.js';
import { busyTimers } from './progress.js';

export type Operations = Record<string, (...args: Unchecked[]) => unknown>;

/** Runs the thread's callback with this number. */
type Callback = (call: Call, id: number, data: unknown) => Promise<unknown>;

/** What a thread can ask of the host's: the plugin's real `api` and files, as plain calls. */
export function createOperations({ api, files }: LoadContext, callback: Callback): Operations {
  const cancellers = new Map<number, () => void>();
  return {
    host: (name: string, ...args) => api.host[name](...args),
    dependency(id: string, range?: string) {
      const functions = api.plugin(id, range);
      return functions && Object.keys(functions);
    },
    callDependency(id: string, name: string, ...args) {
      const fn = api.plugin(id)?.[name];
      if (fn) return fn(...args);
      throw new PluginError(
        'NOT_LOADED',
        `its dependency ${id} is gone, or no longer has ${name}. Ask api.plugin for it before each use.`,
      );
    },
    listFiles: () => files.list(),
    hasFile: (path) => files.has(path),
    readFile: api.readFile,
    readText: api.readText,
    log: (level: LogLevel, message, fields) => api.log[level](message, fields),
    on(id: number, event: string) {
      const listener = function (this: Call, data: unknown): unknown {
        return callback(this, id, data);
      };
      cancellers.set(id, api.on(event, listener));
    },
    setTimer(id: number, repeats: boolean, ms: number) {
      function tick(this: Call): unknown {
        busyTimers.add(tick);
        if (!repeats) cancellers.delete(id);
        return callback(this, id, undefined).finally(() => busyTimers.delete(tick));
      }
      const timer = api[repeats ? 'setInterval' : 'setTimeout'](tick, ms);
      cancellers.set(id, () => api.clearTimeout(timer));
    },
    cancel(id: number) {
      cancellers.get(id)?.();
      cancellers.delete(id);
    },
    emit: api.emit,
    contribute: api.contribute,
    shared: (method: keyof typeof api.shared, key, value) => api.shared[method](key, value),
    fs: (method: keyof typeof api.fs, path, content) => api.fs[method](path, content),
    fetch: api.fetch,
    env: api.env,
    system: api.system,
  };
}
