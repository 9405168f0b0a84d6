import { newestFirst } from '../../bundle/versions.js';
import type { StoredState } from '../../saves/save-file.js';
import type { Entry } from './entry.js';

/** The states of the last save or restore. They are for the plugins that cannot give a newer one. */
export class KeptStates {
  readonly all: readonly StoredState[];
  /** Set while `loadPlugins` starts from a save, so that a plugin without a state is told of the restore too. */
  isRestoring = false;
  readonly #byId = new Map<string, StoredState[]>();
  /** The plugin that gave each state, or was last given it. */
  readonly #holders: Map<StoredState, Entry>;

  constructor(states: readonly StoredState[] = [], holders = new Map<StoredState, Entry>()) {
    this.all = states.filter(({ state }) => state.bytes.length > 0);
    this.#holders = holders;
    for (const stored of this.all) {
      const others = this.#byId.get(stored.id);
      if (others) others.push(stored);
      else this.#byId.set(stored.id, [stored]);
    }
  }

  heldBy(entry: Entry): StoredState | undefined {
    return this.#byId.get(entry.bundle.id)?.find((stored) => this.#holders.get(stored) === entry);
  }

  /** A version takes its own state. Those that are left take the states that no running plugin holds, newest first. */
  handOut(entries: readonly Entry[]): Map<Entry, StoredState> {
    const given = new Map<Entry, StoredState>();
    const newest = entries.toSorted((a, b) => newestFirst(a.bundle.version, b.bundle.version));
    for (const isExact of [true, false]) {
      for (const entry of newest.filter((each) => !given.has(each))) {
        const { id, version } = entry.bundle;
        const isFree = (stored: StoredState): boolean => {
          const holder = this.#holders.get(stored) ?? entry;
          return holder === entry || !(holder.runtime || holder.starting || given.has(holder));
        };
        const free = (this.#byId.get(id) ?? []).filter(
          (each) => isFree(each) && (!isExact || each.version === version),
        );
        if (free.length === 0) continue;
        const stored = free.reduce((a, b) => (newestFirst(a.version, b.version) <= 0 ? a : b));
        given.set(entry, stored);
        this.#holders.set(stored, entry);
      }
    }
    return given;
  }

  /** Those that are not among `taken`. */
  besides(taken: Iterable<StoredState | undefined>): StoredState[] {
    const set = new Set(taken);
    return this.all.filter((stored) => !set.has(stored));
  }
}
