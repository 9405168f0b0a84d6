/** A list of keys that objects in one value have, in order. */
export interface Layout {
  readonly keys: readonly string[];
  /** Each key's place in the table of keys, from 1. */
  readonly numbers: readonly number[];
  uses: number;
}

/** Priming costs about as much as it saves on this many objects. */
const USES_TO_PRIME = 6;
const MAX_PRIMED_KEYS = 16;

/** The keys of one value that is being encoded. Records mostly have the same, so a list is looked up as a whole. */
export class Layouts {
  readonly keys = new Map<string, number>();
  /** Those that many objects have. */
  readonly common: Layout[] = [];
  /** The latest for each first key. */
  readonly #latest = new Map<string, Layout>();

  of(keys: readonly string[]): Layout {
    const known = this.#latest.get(keys[0]);
    if (known && areEqual(known.keys, keys)) {
      if (++known.uses === Math.max(USES_TO_PRIME, keys.length) && keys.length > 1 && keys.length <= MAX_PRIMED_KEYS)
        this.common.push(known);
      return known;
    }
    const layout = { keys, numbers: keys.map((key) => this.#numberOf(key)), uses: 1 };
    this.#latest.set(keys[0], layout);
    return layout;
  }

  #numberOf(key: string): number {
    const known = this.keys.get(key);
    if (known === undefined) this.keys.set(key, this.keys.size + 1);
    return known ?? this.keys.size;
  }
}

function areEqual(first: readonly string[], second: readonly string[]): boolean {
  if (first.length !== second.length) return false;
  for (let index = 1; index < first.length; index++) if (first[index] !== second[index]) return false;
  return true;
}
