import type { PluginApi, Unchecked } from './api.js';
import type { Bundle, BundleFiles, Manifest } from './bundle.js';
import type { PluginError } from './errors.js';
import type { TakeSample } from './profile.js';
import type { Signature } from './types.js';

export type Guarantee = 'sandbox' | 'time' | 'memory';

/** What only some engines can do: count `limits.fuel`, and keep the promise of the option `deterministic`. */
export type Feature = 'fuel' | 'deterministic';

export interface Limits {
  /** Wall-clock time for one call. */
  readonly timeoutMs: number;
  /** Memory for one plugin, above its engine's own base. */
  readonly memoryMb: number;
  /** Work for one call, in units of about one step of the engine. `Infinity` only counts it. */
  readonly fuel?: number;
}

/** `isRewound` is for a sleep that a rewind has brought back. The call that began it has ended, but the script goes on. */
export type Outcome =
  | { readonly ok: true; readonly value: unknown; readonly isRewound?: boolean }
  | { readonly ok: false; readonly error: unknown };

/** One run of plugin code. Each of a plugin's functions gets it as `this`. */
export interface Call {
  /** When time is up, on the clock of `performance.now()`. It can move, so read it afresh. */
  readonly deadline: number;
  readonly signal: AbortSignal | undefined;
  /** The declared types, if any. */
  readonly signature: Signature;
  /** Whether the caller takes a promise. */
  readonly canWait: boolean;
  /** Whether it was aborted, so that nobody wants the rest of its work. */
  readonly isCancelled?: boolean;
  /** What it has used of `limits.fuel`. The engine keeps this count. */
  fuelUsed?: number;
  /** Throws `TIMEOUT` when time is up. Call it often while plugin code runs. */
  checkTime(): void;
  /**
   * Waits for `promise` on the plugin's behalf, and then calls `resume` with the call to run on in:
   * this one, or a new one if this one has ended. If the call is aborted the outcome is `ABORTED` at
   * once; if the plugin is gone `resume` is never called. A fault that it throws stops the plugin.
   */
  wait(promise: PromiseLike<unknown>, resume: (outcome: Outcome, call: Call) => void): void;
  /** Only on a worker: runs `work`, in which a member of `api` that would give a promise blocks and gives its value. */
  block?(work: () => unknown): unknown;
}

/** All of a plugin's state at one moment, apart from what it has registered through `api`. */
export interface InstanceCopy {
  /** The size of what it holds. */
  readonly bytes: number;
  /** What the checkpoint's digest is made of. */
  contents(): readonly (Uint8Array | string)[];
  /** Puts the state back, any number of times. It must not throw. It also comes after a fault, and so after `dispose`. */
  rewind(): void;
  /** It will not be used again. */
  release?(): void;
}

/** One running plugin, as its manager presents it. */
export interface PluginInstance {
  /** Requests, hooks and exports. Each is called with the {@link Call} as `this`. */
  readonly functions: Record<string, (this: Call, ...args: Unchecked[]) => unknown>;
  /** The functions that other plugins may call. Default: all but the hooks. */
  readonly exports?: readonly string[] | undefined;
  /** Takes the place of the manager's, where it differs by engine. */
  readonly enforces?: readonly Guarantee[];
  /** Bytes in use. */
  memory?(): number | undefined;
  /** Tells the manager that `api.config` has changed, so that it can refresh the plugin's copy. */
  refreshConfig?(this: Call): unknown;
  /** Finds the plugin's own frames in an exception that one of its functions threw. */
  guestStack?(thrown: unknown): string | undefined;
  /** Opts in to checkpoints. It is called while none of the plugin's code runs. */
  checkpoint?(): InstanceCopy;
  /** For `plugin.profile()`: from now on gives `take` the stack about once for each millisecond that it runs. Without `take`, stops. */
  readonly sample?: ((take: TakeSample | undefined) => void) | undefined;
  dispose?(): void | Promise<void>;
}

export interface LoadContext {
  readonly bundle: Bundle;
  /** Where the bundle is on disk. */
  readonly path: string;
  readonly manifest: Manifest;
  readonly files: BundleFiles;
  /** Whether `files` were checked against a signature, or `path` has changed since. Then nothing may be run from `path`. */
  readonly verified: boolean;
  /** The time that the plugin should see, in milliseconds since 1970, if the host has a `clock` of its own. */
  readonly now?: (() => number) | undefined;
  /** Set if the loader is `deterministic`: the text that all of this plugin's random numbers must come from. */
  readonly seed?: string;
  readonly limits: Limits;
  /** Set if the manager is to hold the plugin to `limits.fuel`. It adds to `stats().fuel`. */
  readonly countFuel?: (units: number) => void;
  readonly api: PluginApi;
  /** The signature of each function in `api.host`. */
  readonly signatures: Readonly<Record<string, Signature>>;
  /** The call that the plugin's top-level code runs in. */
  readonly call: Call;
}

/** How a manager is set up again on a plugin's own thread. */
export interface WorkerSetup {
  /** An absolute URL. The module's default export is a manager, or a function that makes one from `data`. */
  readonly module: string | URL;
  /** Anything that `postMessage` takes, compiled WebAssembly modules included. */
  readonly data?: unknown;
  /** Takes the place of the manager's, where it differs by engine. */
  readonly enforces?: readonly Guarantee[];
  /** Runs on the host's thread once the plugin's has ended, however it did. */
  dispose?(): void | Promise<void>;
}

/** Runs the plugins of one format. */
export interface Manager {
  /** The ending of the bundles' names, without the dot. */
  readonly format: string;
  readonly enforces?: readonly Guarantee[];
  /** The language's built-in globals, whose names host functions may not take. */
  readonly globals?: readonly string[];
  /** Whether plugin code waits for a promise where it stands, as Lua does, and never sees one. */
  readonly waitsInPlace?: boolean;
  /** What the engine for a bundle can do. It is asked on the host's thread. Default: nothing. */
  supports?(bundle: Bundle): readonly Feature[];
  /** Runs once, before the first bundle of this format is registered. */
  start?(): void | Promise<void>;
  stop?(): void | Promise<void>;
  /** Reads the manifest, without running plugin code. Default: `config.toml`. */
  registerPlugin?(source: { bundle: Bundle; files: BundleFiles }): Manifest | Promise<Manifest>;
  /**
   * Gets an engine ready for a bundle, in time that is not charged to the plugin. May give what that
   * engine enforces, so that it is known before any plugin code runs. On a worker there are no `contents`.
   */
  prepare?(
    bundle: Bundle,
    contents?: Pick<LoadContext, 'manifest' | 'files' | 'seed'>,
  ): Promise<readonly Guarantee[] | undefined>;
  /**
   * Finds what is wrong with a bundle's code without running it, for `plugbay check`. It gives the
   * problems, each with its place as `guestStack`, or throws one that keeps it from looking further.
   */
  check?(
    source: Pick<LoadContext, 'bundle' | 'manifest' | 'files'>,
  ): readonly PluginError[] | Promise<readonly PluginError[]>;
  /** Lets plugins of this format run with `isolation: 'worker'`. It is called on the host's thread. */
  worker?(source: Pick<LoadContext, 'bundle' | 'path' | 'manifest' | 'files'>): WorkerSetup | Promise<WorkerSetup>;
  loadPlugin(context: LoadContext): PluginInstance | Promise<PluginInstance>;
}
