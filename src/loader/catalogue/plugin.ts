import { dependenciesOf } from '../../bundle/dependencies.js';
import type { Unchecked } from '../../contract/api.js';
import type { Bundle, BundleFiles, Manifest } from '../../contract/bundle.js';
import { attribute } from '../../contract/errors.js';
import type { Guarantee } from '../../contract/manager.js';
import type { OptionWarnings } from '../../contract/options.js';
import type { CpuProfile } from '../../contract/profile.js';
import {
  CALL_OPTIONS,
  type CallOptions,
  type CallRest,
  type HostRequest,
  type Request,
  type Result,
} from '../../contract/request.js';
import { copyData } from '../../contract/values/copy-data.js';
import type { Stats } from '../calls/callee.js';
import type { Entry, PluginState } from './entry.js';
import { evaluateIn } from './evaluate.js';
import { startProfile } from './profiles.js';
import type { Registry } from './registry.js';

declare module '../../contract/values/types.js' {
  interface Callback<Args, Result> {
    /** The plugin that the function belongs to. */
    readonly plugin: Plugin;
  }
}

export interface PluginInfo {
  readonly path: string;
  readonly bundle: Bundle;
  readonly manifest: Manifest & Required<Pick<Manifest, 'extra'>>;
  /** The digest of the bundle's files, as `openBundle` gives it. It is computed when it is first read. */
  readonly digest: string;
  /** The dependencies in the manifest. `bundle` is the registered bundle that serves for a dependency, if there is one. */
  readonly dependencies: readonly {
    readonly id: string;
    readonly range: string;
    readonly optional: boolean;
    readonly bundle: Bundle | undefined;
  }[];
  /** Which of `'sandbox'`, `'time'` and `'memory'` the plugin's engine guarantees. */
  readonly enforces: readonly Guarantee[];
}

export interface PluginStats extends Readonly<Stats> {
  /** The memory that the plugin uses now, or `undefined` if its manager cannot tell. */
  readonly memoryBytes: number | undefined;
}

type FindRequest = (request: string | Request) => HostRequest;

export const NO_ARGUMENTS: readonly unknown[] = [];

/** A registered plugin. The same object keeps working across reloads. */
export class Plugin {
  readonly #entry: Entry;
  readonly #registry: Registry;
  readonly #findRequest: FindRequest;
  readonly #warnings: OptionWarnings;
  #described: { info: PluginInfo; revision: number } | undefined;

  /** @internal */
  constructor(entry: Entry, registry: Registry, findRequest: FindRequest, warnings: OptionWarnings) {
    this.#warnings = warnings;
    this.#entry = entry;
    this.#registry = registry;
    this.#findRequest = findRequest;
  }

  /** The plugin's path, name, manifest and dependencies. */
  get info(): PluginInfo {
    const { revision } = this.#registry;
    if (this.#described?.revision === revision) return this.#described.info;
    const { path, bundle, manifest, files } = this.#entry.registration;
    const dependencies = Array.from(dependenciesOf(manifest).values(), (dependency) => ({
      ...dependency,
      range: `${dependency.range}`,
      bundle: (this.#entry.linksOf()?.get(dependency.id) ?? this.#registry.resolve(dependency))?.bundle,
    }));
    this.#described = {
      info: {
        ...{ path, bundle, manifest, dependencies, enforces: this.#entry.enforces },
        get digest() {
          return files.digest;
        },
      } as PluginInfo,
      revision,
    };
    return this.#described.info;
  }

  /** Whether the plugin is only registered, is loading, is loaded, or has failed. */
  get state(): PluginState {
    return this.#entry.state;
  }

  /** The bundle's files, such as textures and sounds. They are there as soon as the plugin is registered. */
  get files(): BundleFiles {
    return (this.#entry.inFocus?.source ?? this.#entry.registration).files.readOnly();
  }

  /** A copy of the settings in force, which the plugin reads as `api.config`. `undefined` while none of its code runs. */
  get config(): Record<string, Unchecked> | undefined {
    return copyData(this.#entry.inFocus?.config);
  }

  /** Says whether the plugin is loaded and has a function of this name. */
  implements(request: string | Request): boolean {
    return this.#entry.runtime?.functions.has(typeof request === 'string' ? request : request.name) ?? false;
  }

  /** Calls a request, and checks the arguments and the result. Throws `ASYNC_REQUIRED` if the plugin would have to wait. */
  callRequest<R extends string | Request>(request: R, ...rest: CallRest<R>): Result<R>;
  callRequest(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): unknown {
    if (options !== undefined) this.#warnings.check('callRequest', options, CALL_OPTIONS, this.#entry.bundle);
    return this.#entry.call(this.#request(request), args, false, options);
  }

  /** Like `callRequest`, but the plugin may wait. */
  callRequestAsync<R extends string | Request>(request: R, ...rest: CallRest<R>): Promise<Result<R>>;
  async callRequestAsync(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): Promise<unknown> {
    if (options !== undefined) this.#warnings.check('callRequestAsync', options, CALL_OPTIONS, this.#entry.bundle);
    return this.#entry.call(this.#request(request), args, true, options);
  }

  /** Calls any function of the plugin, with no check of types. Throws `ASYNC_REQUIRED` if the plugin would have to wait. */
  callFunction(name: string, args: readonly unknown[] = NO_ARGUMENTS, options?: CallOptions): Unchecked {
    if (options !== undefined) this.#warnings.check('callFunction', options, CALL_OPTIONS, this.#entry.bundle);
    return this.#entry.call(typeof name === 'string' ? name : String(name), args, false, options);
  }

  /** Like `callFunction`, but the plugin may wait. */
  async callFunctionAsync(name: string, args = NO_ARGUMENTS, options?: CallOptions): Promise<Unchecked> {
    if (options !== undefined) this.#warnings.check('callFunctionAsync', options, CALL_OPTIONS, this.#entry.bundle);
    return this.#entry.call(String(name), args, true, options);
  }

  /** Runs an expression or statements in the plugin, under its limits. Gives the result as a console prints it. */
  evaluate(code: string): Promise<{ text: string }> {
    return evaluateIn(this.#entry, code);
  }

  /** Gives the plugin's totals since it was registered, and the memory that it uses now. */
  stats(): PluginStats {
    return { ...this.#entry.stats, memoryBytes: this.#entry.runtime?.instance?.memory?.() };
  }

  /** Starts to sample where the plugin's time goes. Call the returned function to stop, and to get the contents of a `.cpuprofile`. */
  profile(): () => CpuProfile {
    return startProfile(this.#entry);
  }

  #request(request: string | Request): HostRequest {
    try {
      return this.#findRequest(request);
    } catch (error) {
      throw attribute(error, this.#entry.bundle, 'UNKNOWN_FUNCTION');
    }
  }
}
