import type { Filter } from './event-filter.js';

export interface Listener<Owner> {
  readonly owner: Owner;
  readonly event: string;
  /** Its name in error messages. */
  readonly name: string;
  readonly callback: (data: unknown) => unknown;
  readonly filter: Filter;
  /** An owner's listeners run in the order of these. */
  readonly turn: number;
  isActive: boolean;
}

/** Each owner's listeners, in the order in which they were added. */
export type ByOwner<Owner> = ReadonlyMap<Owner, readonly Listener<Owner>[]>;

interface Filterable {
  /** Gives the event's value for a key of a filter. */
  valueFor(key: string): unknown;
}

const NOBODY: ByOwner<never> = new Map<never, never>();

/** The listeners of one event. One with a filter is filed under each value that it wants for one of its keys. */
interface Filed<Owner> {
  readonly unfiltered: Set<Listener<Owner>>;
  /** The same listeners, until they change. */
  unfilteredByOwner?: ByOwner<Owner> | undefined;
  readonly byKey: Map<string, Map<unknown, Set<Listener<Owner>>>>;
  count: number;
}

/** All of a loader's listeners, filed so that an event finds those that want it without looking at the others. */
export class ListenerIndex<Owner> {
  readonly #byEvent = new Map<string, Filed<Owner>>();
  #additions = 0;

  /** Grows whenever a listener is added. */
  get additions(): number {
    return this.#additions;
  }

  /** Gives the function that takes the listener out again. */
  add(listener: Listener<Owner>): () => void {
    const { event, filter } = listener;
    const filed: Filed<Owner> = this.#byEvent.get(event) ?? { unfiltered: new Set(), byKey: new Map(), count: 0 };
    const key = leastCrowdedKey(filed, filter);
    const unfile = key === undefined ? fileUnfiltered(filed, listener) : fileByKey(filed, listener, key);
    this.#byEvent.set(event, filed);
    this.#additions++;
    filed.count++;
    listener.isActive = true;
    return () => {
      listener.isActive = false;
      unfile();
      if (--filed.count === 0) this.#byEvent.delete(event);
    };
  }

  /** Gives the listeners that want an event. */
  find(event: string, data: Filterable): ByOwner<Owner> {
    const filed = this.#byEvent.get(event);
    if (!filed) return NOBODY;
    const found: Listener<Owner>[] = [];
    for (const [key, byValue] of filed.byKey) {
      const listeners = byValue.get(data.valueFor(key));
      if (listeners) for (const listener of listeners) if (matches(listener.filter, data)) found.push(listener);
    }
    if (found.length > 0) return groupByOwner(filed.unfiltered.size > 0 ? [...filed.unfiltered, ...found] : found);
    filed.unfilteredByOwner ??= groupByOwner([...filed.unfiltered]);
    return filed.unfilteredByOwner;
  }
}

function groupByOwner<Owner>(listeners: Listener<Owner>[]): ByOwner<Owner> {
  const byOwner = new Map<Owner, Listener<Owner>[]>();
  if (listeners.length > 1) listeners.sort((a, b) => a.turn - b.turn);
  for (const listener of listeners) {
    const earlier = byOwner.get(listener.owner);
    if (earlier) earlier.push(listener);
    else byOwner.set(listener.owner, [listener]);
  }
  return byOwner;
}

function matches({ wanted }: Filter, data: Filterable): boolean {
  if (wanted.size > 1) for (const [key, values] of wanted) if (!values.has(data.valueFor(key))) return false;
  return true;
}

/** If many listeners want the same value for one key, another key tells them apart sooner. */
function leastCrowdedKey<Owner>({ byKey }: Filed<Owner>, { wanted }: Filter): string | undefined {
  let best: string | undefined;
  let least = Infinity;
  for (const [key, values] of wanted) {
    let crowd = 0;
    for (const value of values) crowd += byKey.get(key)?.get(value)?.size ?? 0;
    if (crowd < least) best = key;
    least = Math.min(least, crowd);
  }
  return best;
}

function fileUnfiltered<Owner>(filed: Filed<Owner>, listener: Listener<Owner>): () => void {
  filed.unfiltered.add(listener);
  filed.unfilteredByOwner = undefined;
  return () => {
    filed.unfiltered.delete(listener);
    filed.unfilteredByOwner = undefined;
  };
}

function fileByKey<Owner>({ byKey }: Filed<Owner>, listener: Listener<Owner>, key: string): () => void {
  const values = listener.filter.wanted.get(key) as ReadonlySet<unknown>;
  if (values.size === 0) return () => {};
  const byValue = byKey.get(key) ?? new Map<unknown, Set<Listener<Owner>>>();
  byKey.set(key, byValue);
  for (const value of values) byValue.set(value, (byValue.get(value) ?? new Set()).add(listener));
  return () => {
    for (const value of values) {
      const listeners = byValue.get(value) as Set<Listener<Owner>>;
      listeners.delete(listener);
      if (listeners.size === 0) byValue.delete(value);
    }
    if (byValue.size === 0) byKey.delete(key);
  };
}
