import type { Bundle } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import type { Guarantee } from '../contract/manager.js';
import { didYouMean, listOf, quote } from '../contract/text.js';
import type { Core } from './core.js';
import type { Gate } from './gate.js';
import type { HostRequest } from './host.js';
import { type Callee, type CallOptions, invoke } from './invoke.js';
import { Plugin } from './plugin.js';
import { Queue } from './queue.js';
import type { Runtime } from './runtime.js';
import type { Registration } from './source.js';

export type PluginState = 'registered' | 'loading' | 'loaded' | 'failed';

export interface Stats {
  /** Calls by the host and by dependents, and the runs of its listeners and timers. */
  calls: number;
  errors: number;
  /** Wall-clock time in those calls. */
  timeMs: number;
}

/** One registered id and version, whatever code of it is running. */
export class Entry {
  readonly plugin: Plugin;
  readonly stats: Stats = { calls: 0, errors: 0, timeMs: 0 };
  /** Loads, reloads and unloads take turns here. A step waits only for steps that were planned before it. */
  readonly queue = new Queue();
  /** The runtimes that started with this plugin as a dependency, required or optional. */
  readonly dependents = new Set<Runtime>();
  readonly disposals = new Set<Promise<void>>();
  /** Restarts of its dependents that wait for it to serve again. */
  readonly whenServing: (() => unknown)[] = [];
  registration: Registration;
  state: PluginState = 'registered';
  enforces: readonly Guarantee[];
  /** The code that takes calls. */
  runtime: Runtime | undefined;
  /** The code that is being loaded. */
  starting: Runtime | undefined;
  /** The code that was last unloaded, while its own calls and its dependents' are finishing. */
  leaving: Runtime | undefined;
  /** Settles when the start or reload under way has ended. It waits for no queue. */
  changing: Promise<unknown> | undefined;
  /** Holds calls during a reload. */
  gate: Gate | undefined;
  /** Why its state is `failed`. */
  error: PluginError | undefined;
  /** Whether it failed while serving, so that only the host or the restart policy may start it again. */
  wasStopped = false;
  restarts = 0;

  constructor(registration: Registration, core: Core) {
    this.registration = withoutFiles(registration);
    this.enforces = registration.manager.enforces ?? [];
    this.plugin = new Plugin(this, core);
  }

  /** Has an unload wait until a runtime that was stopped is wholly gone. */
  closing(disposal: Promise<void>): void {
    this.disposals.add(disposal);
    void disposal.then(() => this.disposals.delete(disposal));
  }

  get bundle(): Bundle {
    return this.registration.bundle;
  }

  /** Calls a request, or an exported function by name. */
  call(
    target: HostRequest | string,
    args: readonly unknown[],
    canWait: boolean,
    options: CallOptions | undefined,
  ): unknown {
    const { gate } = this;
    if (gate?.stops(canWait)) {
      return gate.hold(typeof target === 'string' ? target : target.name, canWait, options, () =>
        this.call(target, args, canWait, options),
      );
    }
    return invoke(this.#callee(target), args, canWait, options);
  }

  notLoaded(): PluginError {
    const { bundle, error, state } = this;
    if (state === 'failed' && error) {
      const message = `${bundle} is not loaded: it failed with ${error.code} (see the cause). Start it again with loader.reloadPlugin(${quote(bundle.id)}).`;
      return new PluginError('NOT_LOADED', message, { bundle, cause: error });
    }
    const remedy =
      state === 'loading' ? 'Await its load first.' : `Load it with loader.loadPlugin(${quote(bundle.id)}).`;
    return new PluginError('NOT_LOADED', `${bundle} is not loaded. ${remedy}`, { bundle });
  }

  #callee(target: HostRequest | string): Callee {
    const { runtime } = this;
    if (runtime === undefined) throw this.notLoaded();
    const callee = typeof target === 'string' ? runtime.functions.get(target) : runtime.request(target);
    if (callee !== undefined) return callee;
    const { bundle } = this;
    if (typeof target === 'string') throw unknownFunction(bundle, target, [...runtime.functions.keys()]);
    throw new PluginError(
      'MISSING_REQUEST',
      `${bundle} does not implement the request ${target.name}. Ask plugin.implements first, or call it through the loader.`,
      { bundle },
    );
  }
}

export function withoutFiles({ path, bundle, manager, manifest }: Registration): Registration {
  return { path, bundle, manager, manifest };
}

export function unknownFunction(bundle: Bundle, name: string, names: readonly string[]): PluginError {
  return new PluginError(
    'UNKNOWN_FUNCTION',
    `${bundle} has no function ${quote(name)}; it has ${listOf(names)}.${didYouMean(name, names)} Call one of those; hooks cannot be called.`,
    { bundle },
  );
}
