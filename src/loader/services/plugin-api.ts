import { expectName } from '../../api/arguments.js';
import { Fetcher } from '../../api/fetch.js';
import { createFs } from '../../api/fs.js';
import { Permissions } from '../../api/permissions.js';
import type { SharedStore } from '../../api/shared.js';
import type { Tick } from '../../api/timers.js';
import type { PluginApi } from '../../contract/api.js';
import { isPromise } from '../../contract/values.js';
import { environment, systemFacts } from '../../platform/machine.js';
import { onNextTurn } from '../../platform/timers.js';
import { busyTimers } from '../../worker/progress.js';
import { type ActiveCall, runningCall } from '../calls/call.js';
import { Callee } from '../calls/callee.js';
import { handOver } from '../calls/explain.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Plugin } from '../catalogue/plugin.js';
import type { Settings } from '../catalogue/settings.js';
import type { DependencyCalls } from './dependency-calls.js';
import type { Events } from './events.js';
import type { HostCall, HostContext, HostFunction } from './host-context.js';

/** What all of a loader's plugins share. */
export interface Services {
  readonly settings: Settings;
  readonly host: HostContext;
  readonly events: Events;
  readonly shared: SharedStore;
  pluginOf(entry: Entry): Plugin;
}

/** Puts together the `api` of one runtime. Every check is made here, on the host's side. */
export function createApi(
  services: Services,
  entry: Entry,
  runtime: Runtime,
  dependencies: DependencyCalls,
): PluginApi {
  const { bundle, source, timers } = runtime;
  const grants = services.settings.of(bundle.id).grants ?? new Map();
  const permissions = new Permissions(bundle.id, source.manifest.permissions ?? [], grants);
  const allow = (use: string, permission: string): string | undefined => {
    if (runtime.closed) throw runtime.closed;
    return permissions.require(use, permission);
  };
  const fetcher = new Fetcher(permissions);
  runtime.ledger.add(() => () => fetcher.close());

  const caller: HostCall = Object.freeze({ plugin: services.pluginOf(entry) });
  const host: Record<string, (...args: unknown[]) => unknown> = Object.create(null);
  for (const [name, hostFunction] of services.host.functions)
    host[name] = bindHostFunction(name, hostFunction, runtime, caller, permissions);

  const setTimer = (repeats: boolean, callback: () => unknown, ms?: number): number => {
    const origin = repeats ? undefined : runningCall(runtime);
    return timers.set(callback, ms, repeats, (tick) =>
      runtime.pacer.run(() => fire(entry, runtime, tick, callback, origin)),
    );
  };

  return Object.freeze({
    host: Object.freeze(host),
    plugin: (id, range) => dependencies.plugin(id, range),
    bundle,
    readFile: (path) => source.files.read(path),
    readText: (path) => source.files.readText(path),
    log: runtime.log.api(),
    get config() {
      return runtime.config;
    },
    on: (event, listener) => runtime.listeners.add(event, listener),
    emit: (event, data) => void (runtime.closed || services.events.emit(event, data, { entry, runtime })),
    setTimeout: (callback, ms) => setTimer(false, callback, ms),
    setInterval: (callback, ms) => setTimer(true, callback, ms),
    clearTimeout: (id) => timers.clear(id),
    clearInterval: (id) => timers.clear(id),
    contribute: (point, item) => runtime.contributions.add(services.host.points, point, item),
    shared: services.shared.api(() => allow('api.shared', 'shared')),
    fs: createFs((use, permission) => allow(use, permission) as string),
    async fetch(url, options) {
      if (runtime.closed) throw runtime.closed;
      const left = runtime.boundsWaits ? runningCall(runtime)?.budget.left : undefined;
      return fetcher.fetch(url, options, left ?? Infinity);
    },
    env(name) {
      expectName(name, "an environment variable's name");
      allow('api.env', `env:${name}`);
      return Object.hasOwn(environment(), name) ? environment()[name] : undefined;
    },
    system() {
      allow('api.system', 'system');
      return systemFacts();
    },
  } satisfies PluginApi);
}

function bindHostFunction(
  name: string,
  { fn, checks }: HostFunction,
  runtime: Pick<Runtime, 'closed'>,
  caller: HostCall,
  permissions: Permissions,
): (...args: unknown[]) => unknown {
  const { permission, async } = checks.signature;
  const call = (...args: unknown[]): unknown => {
    if (runtime.closed) throw runtime.closed;
    if (permission !== undefined) permissions.require(`the host function ${name}`, `host:${permission}`);
    const checked = checks.inputs(args);
    let result: unknown;
    try {
      result = fn.apply(caller, checked as unknown[]);
    } catch (error) {
      throw handOver(error);
    }
    if (!isPromise(result)) return checks.output(result);
    return Promise.resolve(result).then(
      (value) => checks.output(value),
      (error) => Promise.reject(handOver(error)),
    );
  };
  return async ? async (...args) => call(...args) : call;
}

function fire(entry: Entry, runtime: Runtime, tick: Tick, callback: () => unknown, origin?: ActiveCall): void {
  if (runtime.gate?.stopsTimer(tick)) {
    runtime.gate.defer(() => onNextTurn(() => fire(entry, runtime, tick, callback, origin)));
    return;
  }
  if (!tick.take() || busyTimers.has(callback)) return;
  // Code that does not serve gets only the timeouts that it may be waiting for.
  const isAside = runtime.retired !== undefined || (entry.runtime ?? runtime) !== runtime;
  if (isAside && (tick.repeats || (runtime.retired && runtime.waiting.size === 0))) return;
  // A timeout that a waiting call has set runs as part of that call, under its deadline.
  if (origin?.isWaiting) origin.resume(callback);
  else new Callee(runtime, 'a timer', callback).notify([]);
}
