import { availableParallelism, totalmem } from 'node:os';
import { expectName } from '../api/arguments.js';
import { Fetcher } from '../api/fetch.js';
import { createFs } from '../api/fs.js';
import { Permissions } from '../api/permissions.js';
import type { Tick } from '../api/timers.js';
import type { PluginApi } from '../contract/api.js';
import type { PluginError } from '../contract/errors.js';
import { isPromise } from '../contract/values.js';
import { busyTimers } from '../worker/marks.js';
import type { ActiveCall } from './call.js';
import type { Core } from './core.js';
import { DependencyCalls } from './dependency-calls.js';
import { emit } from './events.js';
import { handOver } from './explain.js';
import type { HostCall, HostFunction } from './host.js';
import { Callee, invoke } from './invoke.js';
import type { Runtime } from './runtime.js';

/** Puts together the `api` of one runtime. Every check is made here, on the host's side. */
export function createApi(core: Core, runtime: Runtime): PluginApi {
  const { bundle, source, timers } = runtime;
  const permissions = new Permissions(
    bundle.id,
    source.manifest.permissions ?? [],
    core.settings.of(bundle.id).grants ?? new Map(),
  );
  const allow = (use: string, permission: string): string | undefined => {
    if (runtime.closed) throw runtime.closed;
    return permissions.require(use, permission);
  };
  const dependencies = new DependencyCalls(runtime, core.registry);
  const fetcher = new Fetcher(permissions);
  runtime.onDependencyChange = (id) => dependencies.refresh(id);
  runtime.undo.push(() => fetcher.close());

  const caller: HostCall = Object.freeze({ plugin: runtime.entry.plugin });
  const host: Record<string, (...args: unknown[]) => unknown> = Object.create(null);
  for (const [name, hostFunction] of core.host.functions)
    host[name] = bindHostFunction(name, hostFunction, runtime, caller, permissions);

  const timer =
    (repeats: boolean) =>
    (callback: () => unknown, ms?: number): number => {
      const origin = repeats ? undefined : runtime.running;
      return timers.set(callback, ms, repeats, (tick) =>
        runtime.pacer.run(() => fire(runtime, tick, callback, origin)),
      );
    };
  const clearTimer = (id: number): void => timers.clear(id);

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
    on: (event, listener) => (runtime.closed ? () => {} : runtime.listeners.add(event, listener)),
    emit: (event, data) => void (runtime.closed || emit(core, runtime, event, data)),
    setTimeout: timer(false),
    setInterval: timer(true),
    clearTimeout: clearTimer,
    clearInterval: clearTimer,
    contribute: (point, item) => runtime.contributions.add(core.host.points, point, item),
    shared: core.shared.api(() => allow('api.shared', 'shared')),
    fs: createFs((use, permission) => allow(use, permission) as string),
    async fetch(url, options) {
      if (runtime.closed) throw runtime.closed;
      const deadline = runtime.boundsWaits ? runtime.running?.deadline : undefined;
      return fetcher.fetch(url, options, (deadline ?? Infinity) - performance.now());
    },
    env(name) {
      expectName(name, "an environment variable's name");
      allow('api.env', `env:${name}`);
      return Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    },
    system() {
      allow('api.system', 'system');
      const { platform, arch, versions } = process;
      return {
        platform,
        arch,
        cpus: availableParallelism(),
        memoryMb: Math.round(totalmem() / 2 ** 20),
        node: versions.node,
      };
    },
  } satisfies PluginApi);
}

function bindHostFunction(
  name: string,
  { fn, checks }: HostFunction,
  runtime: Runtime,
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

function fire(runtime: Runtime, tick: Tick, callback: () => unknown, origin: ActiveCall | undefined): void {
  const { gate, runtime: serving } = runtime.entry;
  // A call under way may be waiting for a timeout, and so may the save itself. Nothing waits for an interval.
  const isHeld = tick.repeats || gate?.hasState || (gate?.frozen && tick.id <= gate.lastTimerBeforeSave);
  if (runtime === serving && gate?.stops(true) && isHeld) {
    gate.defer(() => setImmediate(fire, runtime, tick, callback, origin));
    return;
  }
  if (!tick.take() || runtime.closed || busyTimers.has(callback)) return;
  // Code that does not serve gets only the timeouts that it may be waiting for.
  const isAside = runtime.retired !== undefined || (serving !== undefined && runtime !== serving);
  if (isAside && (tick.repeats || (runtime.retired && runtime.waiting.size === 0))) return;
  // A timeout that a waiting call has set runs as part of that call, under its deadline.
  if (origin?.isWaiting) {
    origin.resume(callback);
    return;
  }
  try {
    const result = invoke(new Callee(runtime, 'a timer', callback), [], true);
    if (isPromise(result)) result.then(undefined, (error) => runtime.logFailure(error));
  } catch (error) {
    runtime.logFailure(error as PluginError);
  }
}
