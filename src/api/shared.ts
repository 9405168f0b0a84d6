import type { PluginApi } from '../contract/api.js';
import { PluginError } from '../contract/errors.js';
import { type Classes, copyValue } from '../contract/values/kinds.js';
import { type Value, ValueWalk } from '../contract/values/values.js';
import { expectName } from './arguments.js';

const MAX_KEYS = 10_000;
const MAX_BYTES = 16 * 1024 * 1024;
const STORE = { crossing: 'store' } as const;

type Entries = Map<string, { value: Value; size: number }>;

const valuesOf = (entries: Entries): Map<string, unknown> =>
  new Map(Array.from(entries, ([key, { value }]) => [key, value]));

interface User {
  readonly hasOptedIn: boolean;
  readonly gate?: { readonly onSharedChange?: ((key: string, value: unknown) => unknown) | undefined } | undefined;
  /** Set while it has another store. */
  readonly restoreGroup: { readonly shared: SharedStore } | undefined;
}

/** The key-value store between the plugins of one loader. Values are copied in and out. */
export class SharedStore {
  #entries: Entries = new Map();
  readonly #classes: Classes;
  #bytes = 0;
  /** Whether a checkpoint may have this very map, so that it must be copied before it changes. */
  #isCaptured = false;

  constructor(classes: Classes) {
    this.#classes = classes;
  }

  /** The caller checks the permission. */
  api(user: User = { hasOptedIn: true, restoreGroup: undefined }): PluginApi['shared'] {
    const store = (): SharedStore => user.restoreGroup?.shared ?? this;
    const changing = <Result>(key: string, result: Result): Result => {
      user.gate?.onSharedChange?.(key, this.#entries.get(key)?.value);
      return result;
    };
    const checked = (key: string): string => {
      expectName(key, 'a key of api.shared');
      return key;
    };
    return Object.freeze({
      get: (key: string) =>
        copyValue(
          store().#entries.get(checked(key))?.value,
          new ValueWalk('api.shared.get', undefined, user.hasOptedIn ? STORE : { crossing: 'data' }),
          this.#classes,
        ),
      set: (key: string, value: unknown) => changing(key, store().#set(checked(key), value)),
      delete: (key: string) => changing(key, store().#delete(checked(key))),
      keys: () => [...store().#entries.keys()],
    });
  }

  /** The values are the store's own, and must not be changed. */
  values(): Map<string, unknown> {
    return valuesOf(this.#entries);
  }

  /** For a checkpoint, which shares the entries until they change. */
  capture(): { values(): Map<string, unknown>; rewind(): void } {
    const entries = this.#entries;
    const bytes = this.#bytes;
    this.#isCaptured = true;
    return {
      values: () => valuesOf(entries),
      rewind: () => {
        this.#entries = entries;
        this.#bytes = bytes;
        this.#isCaptured = true;
      },
    };
  }

  #ownEntries(): Entries {
    if (this.#isCaptured) this.#entries = new Map(this.#entries);
    this.#isCaptured = false;
    return this.#entries;
  }

  swapWith(other: SharedStore): void {
    [this.#entries, other.#entries] = [other.#entries, this.#entries];
    [this.#bytes, other.#bytes] = [other.#bytes, this.#bytes];
    [this.#isCaptured, other.#isCaptured] = [other.#isCaptured, this.#isCaptured];
  }

  clear(): void {
    this.#entries = new Map();
    this.#bytes = 0;
  }

  #set(key: string, given: unknown): void {
    if (given === undefined) return void this.#delete(key);
    const walk = new ValueWalk('api.shared.set', undefined, STORE);
    walk.position = 2;
    const value = copyValue(given, walk, this.#classes);
    const size = walk.size + key.length;
    const old = this.#entries.get(key);
    const bytes = this.#bytes + size - (old?.size ?? 0);
    if (bytes > MAX_BYTES || (!old && this.#entries.size >= MAX_KEYS)) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `api.shared holds at most ${MAX_KEYS} keys and ${MAX_BYTES >> 20} MiB. Delete what is no longer needed.`,
      );
    }
    this.#ownEntries().set(key, { value, size });
    this.#bytes = bytes;
  }

  #delete(key: string): boolean {
    this.#bytes -= this.#entries.get(key)?.size ?? 0;
    return this.#ownEntries().delete(key);
  }
}
