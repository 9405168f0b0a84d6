import type { LogLevel, Unchecked } from '../contract/api.js';
import type { Disk } from '../contract/disk.js';
import { PluginError } from '../contract/errors.js';
import type { Call, LoadContext } from '../contract/manager.js';
import type { AnyFunction } from '../contract/values/types.js';
import type { Mods } from '../sandbox/mods.js';
import type { HostWire } from './host-wire.js';
import { busyTimers } from './progress.js';
import type { ClassDescription } from './protocol.js';
import { portableSignature } from './serialized-values.js';

export type Operations = Record<string, (...args: Unchecked[]) => unknown>;

/** Runs the thread's callback with this number. */
type Callback = (call: Call, id: number, data: unknown) => Promise<unknown>;

/** What a thread can ask of the host's: the plugin's real `api` and files, as plain calls. */
export function createOperations(
  { api, files }: LoadContext,
  mods: Mods,
  wire: HostWire,
  callback: Callback,
): Operations {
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
    takeExactValues: () => mods.optIn({ copies: true, isExact: true }),
    value: (name: string) => mods.value(name),
    describeClass(number: number): ClassDescription {
      const hostClass = wire.classAt(number);
      const members = mods
        .membersOf(hostClass)
        .map(({ run, signature, ...rest }) => ({ ...rest, signature: portableSignature(signature) }));
      return { name: hostClass.name, members };
    },
    member: (number: number, index: number, id: number, ...args) =>
      mods.membersOf(wire.classAt(number))[index].run(wire.held(id), args),
    callFunction: (id: number, ...args) => mods.callFunction(wire.held(id) as AnyFunction, args),
    sharedFormat: (id: string) => mods.sharedCode(id).format,
    sharedFiles: (id: string, method: keyof typeof files, path) => mods.sharedCode(id).files[method](path),
    listFiles: () => files.list(),
    hasFile: (path) => files.has(path),
    readFile: api.readFile,
    readText: api.readText,
    log: (level: LogLevel, message, fields) => api.log[level](message, fields),
    on(id: number, event: string) {
      // It is async, so that a synchronous collect does not start it.
      const listener = async function (this: Call, data: unknown): Promise<unknown> {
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
    sleep: api.sleep,
    valid: (id: number) => api.valid(wire.held(id)),
    emit: api.emit,
    contribute: api.contribute,
    shared: (method: keyof typeof api.shared, key, value) => api.shared[method](key, value),
    fs: (method: keyof typeof api.fs, path, content) => api.fs[method](path, content),
    disk: (method: keyof Disk, ...args) => (mods.disk as unknown as Operations)[method](...args),
    fetch: api.fetch,
    env: api.env,
    system: api.system,
  };
}
