import { PluginError } from '../../contract/errors.js';
import { type Classes, measureValue } from '../../contract/values/kinds.js';
import type { LiveMark } from '../../contract/values/live.js';
import { MAX_BYTES, ValueWalk } from '../../contract/values/values.js';

/** What copies into live data need of the host's classes. */
export interface LiveClasses extends Classes {
  /** Gives the instance of a by-value class for a record. */
  fromCopy(name: string, record: object): object;
}

/** How many bytes one plugin has added to one piece of live data, over all of its calls, less what it has removed. */
export class Account {
  /** The loans of this data that the plugin has now. What any of them has reached still takes memory. */
  readonly loans = new Set<Loan>();
  #bytes = 0;

  get isEmpty(): boolean {
    return this.#bytes === 0;
  }

  /** Throws if the data may not grow by this much. */
  check(bytes: number): void {
    if (bytes <= 0 || this.#bytes + bytes <= MAX_BYTES) return;
    const message = `it would add more than ${MAX_BYTES >> 20} MiB to the host's live data. Write less, or remove what it no longer needs.`;
    throw new PluginError('LIMIT_EXCEEDED', message);
  }

  add(bytes: number): void {
    this.#bytes = Math.max(this.#bytes + bytes, 0);
  }
}

/** What a loan needs of a part that it has lent. */
interface Lent {
  /** Gives an item that a move has left in two places a copy for one of them. */
  settle(): void;
  /** The loan is over. */
  end(): void;
}

/** One piece of live data, while one call of one plugin has it. */
export class Loan<Part extends Lent = Lent> {
  readonly isWritable: boolean;
  readonly account: Account;
  readonly classes: LiveClasses;
  /** The parts that the plugin has reached, by the host's arrays, objects and maps. */
  readonly parts = new Map<unknown, Part>();
  /** The items that are in the middle of a move within `movingIn`, each with the index that it has come from. */
  readonly moving = new Map<Part, number>();
  movingIn: Part | undefined;
  /** Held until the end, since values are searched for live data only while a mark exists. */
  #mark: LiveMark | undefined;

  constructor(mark: LiveMark, account: Account, classes: LiveClasses) {
    this.#mark = mark;
    this.isWritable = mark.isWritable;
    this.account = account;
    this.classes = classes;
    account.loans.add(this);
  }

  get isOver(): boolean {
    return this.#mark === undefined;
  }

  /** Roughly the memory that a value takes. */
  sizeOf(value: unknown): number {
    if (typeof value !== 'object' || value === null) return typeof value === 'string' ? value.length : 0;
    const walk = new ValueWalk('live data');
    try {
      measureValue(value, walk, this.classes);
    } catch {
      // The host's own data may hold what cannot cross. What was counted so far stands.
    }
    return walk.size;
  }

  /** The part that one of the plugin's other calls has for a value. */
  partInOtherCall(value: unknown): Part | undefined {
    const { loans } = this.account;
    if (loans.size < 2 || typeof value !== 'object') return undefined;
    for (const loan of loans) if (loan !== this && loan.parts.has(value)) return loan.parts.get(value) as Part;
    return undefined;
  }

  settle(): void {
    for (const part of this.moving.keys()) part.settle();
    this.movingIn = undefined;
  }

  end(): void {
    this.settle();
    for (const part of this.parts.values()) part.end();
    this.parts.clear();
    this.account.loans.delete(this);
    this.#mark = undefined;
  }
}

export function staleData(): PluginError {
  const message =
    'this live data was only lent for a call that has ended. Copy what it needs to keep during that call.';
  return new PluginError('STALE_OBJECT', message);
}
