import { newestFirst } from '../../bundle/versions.js';
import type { StoredState } from '../../saves/save-file.js';
import type { Entry } from './entry.js';

/** The states of the last save or restore. They are for the plugins that cannot give a newer one. */
export class KeptStates {
  readonly all: readonly StoredState[];
  readonly #byId = new Map<string, StoredState[]>();

  constructor(states: readonly StoredState[] = []) {
    this.all = states.filter(({ state }) => state.length > 0);
    for (const stored of this.all) {
      const others = this.#byId.get(stored.id);
      if (others) others.push(stored);
      else this.#byId.set(stored.id, [stored]);
    }
  }

  /** A version takes its own state. The versions that are left take the states that are left, newest first. */
  claimedBy(entries: readonly Entry[]): Map<Entry, StoredState> {
    const claims = new Map<Entry, StoredState>();
    const taken = new Set<StoredState>();
    const newest = entries.toSorted((a, b) => newestFirst(a.bundle.version, b.bundle.version));
    for (const isExact of [true, false]) {
      for (const entry of newest.filter((each) => !claims.has(each))) {
        const { id, version } = entry.bundle;
        const free = (this.#byId.get(id) ?? []).filter(
          (each) => !taken.has(each) && (!isExact || each.version === version),
        );
        if (free.length === 0) continue;
        const stored = free.reduce((a, b) => (newestFirst(a.version, b.version) <= 0 ? a : b));
        claims.set(entry, stored);
        taken.add(stored);
      }
    }
    return claims;
  }

  /** Those that are not among `claims`. */
  besides(claims: ReadonlyMap<Entry, StoredState>): StoredState[] {
    const taken = new Set(claims.values());
    return this.all.filter((stored) => !taken.has(stored));
  }
}
