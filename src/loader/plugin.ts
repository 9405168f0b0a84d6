import type { Unchecked } from '../contract/api.js';
import type { Bundle, Manifest } from '../contract/bundle.js';
import { attribute } from '../contract/errors.js';
import type { Guarantee } from '../contract/manager.js';
import type { Request } from '../contract/request.js';
import type { Inputs, Output } from '../contract/types.js';
import type { Core } from './core.js';
import type { Entry, PluginState, Stats } from './entry.js';
import type { HostRequest } from './host.js';
import type { CallOptions } from './invoke.js';

export interface PluginInfo {
  readonly path: string;
  readonly bundle: Bundle;
  readonly manifest: Manifest;
  /** What it declares, each with the registered bundle that serves for it, if one does. */
  readonly dependencies: readonly {
    readonly id: string;
    readonly range: string;
    readonly optional: boolean;
    readonly bundle: Bundle | undefined;
  }[];
  /** What the plugin's engine guarantees. */
  readonly enforces: readonly Guarantee[];
}

interface PluginStats extends Readonly<Stats> {
  /** Nothing if its manager cannot tell. */
  readonly memoryBytes: number | undefined;
}

type Arguments<R> = R extends Request<infer S> ? Readonly<Inputs<S, 'given', unknown[]>> : readonly unknown[];

/** The argument list may be left out only if the request can do without. */
export type CallRest<R> =
  readonly [] extends Arguments<R>
    ? [args?: Arguments<R>, options?: CallOptions]
    : [args: Arguments<R>, options?: CallOptions];

export type Result<R> = R extends Request<infer S> ? Output<S, 'taken', Unchecked> : Unchecked;

export const NO_ARGUMENTS: readonly unknown[] = [];

/** A registered plugin. The same object keeps working across reloads. */
export class Plugin {
  readonly #entry: Entry;
  readonly #core: Core;

  /** @internal */
  constructor(entry: Entry, core: Core) {
    this.#entry = entry;
    this.#core = core;
  }

  get info(): PluginInfo {
    const { registration, enforces, runtime } = this.#entry;
    const { path, bundle, manifest } = registration;
    return {
      path,
      bundle,
      manifest,
      dependencies: this.#core.registry.describeDependencies(manifest, runtime?.links),
      enforces,
    };
  }

  get state(): PluginState {
    return this.#entry.state;
  }

  /** Whether it is loaded and has a request or function of this name. */
  implements(request: string | Request): boolean {
    return this.#entry.runtime?.functions.has(typeof request === 'string' ? request : request.name) ?? false;
  }

  /** Calls a request, with its arguments and result checked. Raises `ASYNC_REQUIRED` if it would have to wait. */
  callRequest<R extends string | Request>(request: R, ...rest: CallRest<R>): Result<R>;
  callRequest(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): unknown {
    return this.#entry.call(this.#request(request), args, false, options);
  }

  callRequestAsync<R extends string | Request>(request: R, ...rest: CallRest<R>): Promise<Result<R>>;
  async callRequestAsync(request: string | Request, args = NO_ARGUMENTS, options?: CallOptions): Promise<unknown> {
    return this.#entry.call(this.#request(request), args, true, options);
  }

  /** Calls any function that the plugin exports. Raises `ASYNC_REQUIRED` if it would have to wait. */
  callFunction(name: string, args: readonly unknown[] = NO_ARGUMENTS, options?: CallOptions): Unchecked {
    return this.#entry.call(typeof name === 'string' ? name : String(name), args, false, options);
  }

  async callFunctionAsync(
    name: string,
    args: readonly unknown[] = NO_ARGUMENTS,
    options?: CallOptions,
  ): Promise<Unchecked> {
    return this.#entry.call(String(name), args, true, options);
  }

  /** Totals since it was registered, and its memory now. */
  stats(): PluginStats {
    return { ...this.#entry.stats, memoryBytes: this.#entry.runtime?.instance?.memory?.() };
  }

  #request(request: string | Request): HostRequest {
    try {
      return this.#core.host.request(request);
    } catch (error) {
      throw attribute(error, this.#entry.bundle, 'UNKNOWN_FUNCTION');
    }
  }
}
