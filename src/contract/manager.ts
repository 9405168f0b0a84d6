import type { PluginApi, Unchecked } from './api.js';
import type { Bundle, BundleFiles, Manifest } from './bundle.js';
import type { PluginError } from './errors.js';
import type { TakeSample } from './profile.js';
import type { Signature } from './values/types.js';

export type Guarantee = 'sandbox' | 'time' | 'memory';

/** What only some engines can do: count `limits.fuel`, and keep the promise of the option `deterministic`. */
export type Feature = 'fuel' | 'deterministic';

export interface Limits {
  /** How long one call may take, in milliseconds of real time. */
  readonly timeoutMs: number;
  /** How much memory one plugin may use, beyond what its engine needs to start. */
  readonly memoryMb: number;
  /** How much work one call may do. A unit is about one step of the engine. `Infinity` counts the work and sets no limit. */
  readonly fuel?: number;
  /** Replaces `timeoutMs` for top-level code and hooks. */
  readonly loadMs?: number;
  /** Replaces `fuel` for top-level code and hooks. */
  readonly loadFuel?: number;
  /** How long one call may wait, in all. If this is set, waits do not count toward `timeoutMs`. */
  readonly waitMs?: number;
}

/** `isRewound` is for a sleep that a rewind has brought back. The call that began it has ended, but the script goes on. */
export type Outcome =
  | { readonly ok: true; readonly value: unknown; readonly isRewound?: boolean }
  | { readonly ok: false; readonly error: unknown };

/** One run of plugin code. Each function of a `PluginInstance` gets the current call as `this`. */
export interface Call {
  /** When the call's time is up, on the clock of `performance.now()`. The deadline can move, so do not keep a copy. */
  readonly deadline: number;
  readonly signal: AbortSignal | undefined;
  /** The types that the host has declared for the function. Empty if it has declared none. */
  readonly signature: Signature;
  /** Whether the function may give its caller a promise. */
  readonly canWait: boolean;
  /** Whether the call has been aborted, so that its remaining work can be dropped. */
  readonly isCancelled?: boolean;
  /** How much of `limits.fuel` the call has used. The engine keeps this count. */
  fuelUsed?: number;
  /** Throws `TIMEOUT` when time is up. Call this method often while plugin code runs. */
  checkTime(): void;
  /**
   * Waits for `promise` on the plugin's behalf, and then calls `resume`. `resume` gets the call in which the plugin's
   * code goes on: this call, or a new call if this call has ended. If the call is aborted, `resume` gets `ABORTED` at
   * once. If the plugin is gone, `resume` is never called. If `resume` throws a fault, the plugin is stopped.
   */
  wait(promise: PromiseLike<unknown>, resume: (outcome: Outcome, call: Call) => void): void;
  /** @internal Set for top-level code and hooks. */
  readonly isHook?: boolean;
  /** @internal See `EngineKit.runAs`. `hasEnded` is set if `work` gets a new call, since this one has ended. */
  reenter?(work: (call: Call, hasEnded: boolean) => void): void;
  /** @internal See `EngineKit.shareWaits`. */
  share?(maker: Call): () => void;
  /** @internal Whether the call has ended, and none of its code waits. */
  readonly isOver?: boolean;
  /** @internal Makes an ended call, for code whose own call is no longer known. */
  stranger?(): Call;
  /** Present only on a worker. Runs `work`. Inside `work`, a member of `api` blocks and gives its value, in place of a promise. */
  block?(work: () => unknown): unknown;
  /** @internal Moves the deadline by `ms`, which plugbay has spent in loading a part of itself. */
  excuse?(ms: number): void;
  /** @internal The `bindings` of the plugin's context. */
  readonly bindings?: object | undefined;
}

/** All of a plugin's state at one moment, apart from what it has registered through `api`. */
export interface InstanceCopy {
  /** How much memory the copy holds. */
  readonly bytes: number;
  /** Gives the data that goes into the checkpoint's digest. */
  contents(): readonly (Uint8Array | string)[];
  /** Puts the state back, and must not throw. It may be called many times, and even after a fault has led to `dispose`. */
  rewind(): void;
  /** Called when the copy will not be used again. */
  release?(): void;
}

/** The same state as an `InstanceCopy` has, in a form that another process can go on from. */
export interface InstanceImage {
  /** The guest's memory, in any form. The loader compresses it, and unpacks no more than `memoryMb` and 2 MB. */
  readonly memory: Uint8Array;
  /** All else, as plain data. */
  readonly data: unknown;
}

/** One running plugin, as its manager presents it. */
export interface PluginInstance {
  /** Requests, hooks and exports. Each is called with the {@link Call} as `this`. */
  readonly functions: Record<string, (this: Call, ...args: Unchecked[]) => unknown>;
  /** The functions that other plugins may call. Default: all but the hooks. */
  readonly exports?: readonly string[] | undefined;
  /** Replaces the manager's `enforces`, for a manager whose engines differ. */
  readonly enforces?: readonly Guarantee[];
  /** Gives the number of bytes that the plugin uses. */
  memory?(): number | undefined;
  /** Tells the manager that `api.config` has changed, so that it can refresh the plugin's copy. */
  refreshConfig?(this: Call): unknown;
  /** Finds the plugin's own frames in an exception that one of its functions threw. */
  guestStack?(thrown: unknown): string | undefined;
  /**
   * Copies the plugin's state. Define this method to support checkpoints. It is called only while none of the plugin's
   * code runs. With `keepsCallers`, the copy serves to take back a rewind that fails, and the calls that wait go on.
   */
  checkpoint?(keepsCallers?: boolean): InstanceCopy;
  /** Serves exact saves, if the manager has `imageKey`. It is called only while none of the plugin's code runs. */
  image?(): InstanceImage;
  /** Serves `plugin.profile()`. Pass the stack to `take` about once for each millisecond that the plugin runs. Without `take`, stop. */
  readonly sample?: ((take: TakeSample | undefined) => void) | undefined;
  /**
   * Set this to a `Sandbox`'s `lendMemory`. A restore calls it before it starts the plugin's new copy, which can then share
   * this copy's WebAssembly memory if there is no room for another. It gives the function that withdraws the offer.
   */
  readonly lendMemory?: (() => () => void) | undefined;
  /** Frees what the plugin holds. */
  dispose?(): void | Promise<void>;
}

/** What a manager gets in order to start one plugin. */
export interface LoadContext {
  readonly bundle: Bundle;
  /** Where the bundle is on disk. */
  readonly path: string;
  readonly manifest: Manifest;
  readonly files: BundleFiles;
  /** True if `files` were checked against a signature, or if `path` has changed since they were read. Then run nothing from `path`. */
  readonly verified: boolean;
  /** Gives the time that the plugin should see, in milliseconds since 1970. Present only if the loader has a `clock`. */
  readonly now?: (() => number) | undefined;
  /** The text from which to derive all of the plugin's random numbers. Present only if the loader is `deterministic`. */
  readonly seed?: string;
  /** Set if the plugin may be asked for an image, or starts from one. Its engine must then start alike in every process. */
  readonly usesImages?: boolean;
  /** Set if the plugin is to go on from this image. Run none of its code, and check all that you take from the image. */
  readonly image?: InstanceImage;
  readonly limits: Limits;
  /** Adds to `stats().fuel`. Present only if the manager must hold the plugin to `limits.fuel`. */
  readonly countFuel?: (units: number) => void;
  readonly api: PluginApi;
  /** The signature of each function in `api.host`. */
  readonly signatures: Readonly<Record<string, Signature>>;
  /** The call that the plugin's top-level code runs in. */
  readonly call: Call;
  /** The loader's side of objects, callbacks and shared code, for `EngineKit` and `nativeContext`. Pass it on as it is. */
  readonly bindings?: object | undefined;
}

/** How a manager is set up again on a plugin's own thread, or in its process. */
export interface WorkerSetup {
  /** An absolute URL. The module's default export is a manager, or a function that makes one from `data`. */
  readonly module: string | URL;
  /** Data for the module's function: anything that `postMessage` takes. A process takes no compiled module or shared memory. */
  readonly data?: unknown;
  /** Replaces the manager's `enforces`, for a manager whose engines differ. */
  readonly enforces?: readonly Guarantee[];
  /** Runs on the host's thread after the plugin's worker has ended, for whatever reason. */
  dispose?(): void | Promise<void>;
}

/** Runs the plugins of one format. */
export interface Manager {
  /** @internal What is wrong with its constructor's options. The loader logs these when the manager is registered. */
  readonly optionWarnings?: readonly string[];
  /** @internal Its bundles hold only files, so requests and isolation do not apply to them. */
  readonly hasNoCode?: boolean | undefined;
  /** @internal Throws what would refuse a bundle before its code is read, such as a missing main file. `loader.plan` calls it. */
  checkStart?(source: Pick<LoadContext, 'bundle' | 'path' | 'manifest' | 'files'>): void | Promise<void>;
  /** The ending of the bundles' names, without the dot. */
  readonly format: string;
  /** Which of `'sandbox'`, `'time'` and `'memory'` the manager guarantees. */
  readonly enforces?: readonly Guarantee[];
  /** The language's built-in globals, whose names host functions may not take. */
  readonly globals?: readonly string[];
  /** True if the language waits for a host function's result and never sees a promise, as Lua does. */
  readonly waitsInPlace?: boolean;
  /** True if a list is a map with the keys 1, 2, 3 …, as in Lua. A list that a validator refuses is then tried as that map. */
  readonly hasTables?: boolean;
  /** Lists what the engine for a bundle can do. Called on the host's thread. Default: an empty list. */
  supports?(bundle: Bundle): readonly Feature[];
  /**
   * Opts in to exact saves. Gives a text that changes with the engine's build and the manager's options, or nothing if
   * the bundle's engine has no images. A plugin goes on from its image only if this text is as it was.
   */
  imageKey?(bundle: Bundle): string | undefined | Promise<string | undefined>;
  /** Runs once, before the first bundle of this format is registered. */
  start?(): void | Promise<void>;
  /** Runs when the manager is unregistered, or the loader stops. */
  stop?(): void | Promise<void>;
  /** Reads the manifest, without running plugin code. Default: `config.toml`. */
  registerPlugin?(source: { bundle: Bundle; files: BundleFiles }): Manifest | Promise<Manifest>;
  /**
   * Gets an engine ready for a bundle. This time does not count against the plugin's limit. The method may give what
   * that engine enforces, so that the loader knows it before any plugin code runs. On a worker, `contents` is absent.
   */
  prepare?(
    bundle: Bundle,
    contents?: Pick<LoadContext, 'manifest' | 'files' | 'seed' | 'usesImages'>,
  ): Promise<readonly Guarantee[] | undefined>;
  /**
   * Finds the problems in a bundle's code without running it, for `plugbay check`. Put each problem's file and line in
   * its `guestStack`. Throw a problem if it keeps you from looking further.
   */
  check?(
    source: Pick<LoadContext, 'bundle' | 'manifest' | 'files'>,
  ): readonly PluginError[] | Promise<readonly PluginError[]>;
  /** Lets plugins of this format run with `isolation: 'worker'` or `'process'`. It is called on the host's thread. */
  worker?(
    source: Pick<LoadContext, 'bundle' | 'path' | 'manifest' | 'files'> & { readonly isolation?: 'worker' | 'process' },
  ): WorkerSetup | Promise<WorkerSetup>;
  /** Runs the plugin's top-level code, and gives its functions. */
  loadPlugin(context: LoadContext): PluginInstance | Promise<PluginInstance>;
}
