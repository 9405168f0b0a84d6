import { PluginError } from '../contract/errors.js';

export type Undo = () => void;

/** How many records of one kind a plugin may have, and what it is told past that. */
export interface Quota {
  readonly most: number;
  readonly refusal: string;
}

/** A record keeps the way to make it as well as the way to undo it, so a list of records is enough to bring them back. */
interface Record {
  readonly apply: () => Undo;
  undo: Undo;
  readonly quota: Quota | undefined;
}

/** All that one runtime has registered with the host, oldest first. It is undone without the plugin's help. */
export class Disposables {
  readonly #records = new Set<Record>();
  readonly #counts = new Map<Quota | undefined, number>();
  #isClosed = false;
  /** The records as a checkpoint has them, until they change. */
  #list: readonly Record[] | undefined;

  /** Runs `apply`, which gives its undo. Gives the function that undoes it early. Once closed, it applies nothing. */
  add(apply: () => Undo, quota?: Quota): Undo {
    if (this.#isClosed) return () => {};
    if (quota && (this.#counts.get(quota) ?? 0) >= quota.most) throw new PluginError('LIMIT_EXCEEDED', quota.refusal);
    const record = { apply, undo: apply(), quota };
    this.#records.add(record);
    this.#count(quota, 1);
    return () => this.#remove(record);
  }

  /** Gives the function that brings back the records that it has now, in their order. That also opens it again. */
  capture(): () => void {
    this.#list ??= [...this.#records];
    const list = this.#list;
    return () => {
      this.#isClosed = false;
      if (this.#list === list) return;
      const present = [...this.#records];
      let same = 0;
      while (same < list.length && present[same] === list[same]) same++;
      for (const record of present.slice(same).reverse()) this.#remove(record);
      for (const record of list.slice(same)) {
        record.undo = record.apply();
        this.#records.add(record);
        this.#count(record.quota, 1);
      }
      this.#list = list;
    };
  }

  /** Undoes everything, newest first. */
  close(): void {
    this.#isClosed = true;
    for (const record of [...this.#records].reverse()) this.#remove(record);
  }

  #remove(record: Record): void {
    if (!this.#records.delete(record)) return;
    this.#count(record.quota, -1);
    record.undo();
  }

  #count(quota: Quota | undefined, change: number): void {
    this.#list = undefined;
    this.#counts.set(quota, (this.#counts.get(quota) ?? 0) + change);
  }
}
