import type { Bundle } from './bundle.js';
import type { Unchecked } from './values/types.js';
import type { Value } from './values/values.js';

export type { Unchecked };

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

type Functions = Readonly<Record<string, (...args: Unchecked[]) => Unchecked>>;

export interface FetchOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: string | Uint8Array | null;
  /** Gives the answer's body as the bytes that were sent, even if they are text. */
  bytes?: boolean;
}

export interface FetchResult {
  status: number;
  ok: boolean;
  /** The address that answered, after redirects. */
  url: string;
  headers: Record<string, string>;
  /** The body as text if it is valid UTF-8, without any byte-order mark. Any other body is bytes. */
  body: string | Uint8Array;
}

/** The `api` that a plugin gets. Listeners, timers and contributions are removed when the plugin unloads. */
export interface PluginApi {
  /** The host's functions, values and namespaces. */
  readonly host: Readonly<Record<string, Unchecked>>;
  /** Gives a declared dependency's functions. Gives `undefined` if an optional dependency is absent, or is outside `range`. */
  plugin(id: string, range?: string): Functions | undefined;
  /** The plugin's own id, version and format. */
  readonly bundle: Bundle;
  /** Reads a file of the plugin's own bundle as bytes. */
  readFile(path: string): Uint8Array;
  /** Reads a file of the plugin's own bundle as text. */
  readText(path: string): string;
  /** Writes to the host's log. */
  readonly log: Readonly<Record<LogLevel, (message: string, fields?: Record<string, unknown>) => void>>;
  /** The plugin's settings, with the defaults from its manifest filled in. */
  readonly config: Readonly<Record<string, Unchecked>>;

  /**
   * Listens to an event from the host or a plugin. Gives the function that removes the listener. For a registered event,
   * `filter` has a value or a list of values for each key, and the listener gets only the events that match them all.
   */
  on(event: string, listener: (data: Unchecked) => unknown, filter?: Readonly<Record<string, unknown>>): () => void;
  /** Sends an event to the plugins and the host. */
  emit(event: string, data?: unknown): void;
  /** Calls `callback` once, after `ms` on the loader's clock. Gives an id for `clearTimeout`. */
  setTimeout(callback: () => unknown, ms?: number): number;
  /** Calls `callback` every `ms` on the loader's clock. Gives an id for `clearInterval`. */
  setInterval(callback: () => unknown, ms?: number): number;
  clearTimeout(timer: number): void;
  clearInterval(timer: number): void;
  /**
   * Waits `ms` on the loader's clock, without using up the call's time. The wait does count where a caller needs an
   * answer in time, as in a hook or in a call from another plugin.
   */
  sleep(ms: number): Promise<void>;
  /** Says whether one of the host's objects still exists, or whether another plugin's callback can still be called. */
  valid(object: unknown): boolean;
  /** Adds an item to one of the host's extension points. */
  contribute(point: string, item: unknown): void;

  /** A store of values that all of a loader's plugins share. Needs the permission `shared`. */
  readonly shared: {
    get(key: string): Value;
    set(key: string, value: unknown): void;
    delete(key: string): boolean;
    keys(): string[];
  };
  /** Reads and writes the files of a granted folder. The path `saves/1.json` needs the permission `fs.read:saves` or `fs.write:saves`. */
  readonly fs: {
    read(path: string): Uint8Array;
    readText(path: string): string;
    write(path: string, content: string | Uint8Array): void;
    list(path: string): string[];
    /** Removes a file or an empty folder. Needs `fs.write:<name>`. */
    remove(path: string): void;
    /** Moves a file or a folder, and replaces a file at `to`. Needs `fs.write:<name>` for both paths. */
    rename(from: string, to: string): void;
  };
  /** Makes an HTTP request. Needs the permission `net:<host[:port]>`. */
  fetch(url: string, options?: FetchOptions): Promise<FetchResult>;
  /** Gives an environment variable. Needs the permission `env:<NAME>`. */
  env(name: string): string | undefined;
  /** Describes the machine. Needs the permission `system`. */
  system(): { platform: string; arch: string; cpus: number; memoryMb: number; node: string };
}
