import { PluginError } from '../errors.js';
import { LongKeys } from './long-keys.js';
import { LONGEST_HASHED } from './text-table.js';
import { ValueWalk } from './values.js';

const MAX_RECURSION = 32;

/** Where a container is in a state: under `key` in the container at `parent`. */
interface Place {
  readonly parent: Place | undefined;
  readonly key: string | number | undefined;
  readonly fill: (() => void) | undefined;
}

/**
 * Follows one copy of a state, which may be any graph. It has no limit on depth and allows cycles, so its user must not
 * recurse without bound: make each part empty, and fill it in with `later`.
 */
export class StateWalk extends ValueWalk {
  declare readonly copies: Map<unknown, unknown>;
  #place: Place | undefined;
  #key: string | number | undefined;
  #waiting: Place[] = [];
  /** How many containers have been entered and not left. */
  #entered = 0;
  #longKeys: LongKeys | undefined;

  constructor(subject: string, checkTime?: () => void) {
    super(subject, checkTime, { crossing: 'state' });
  }

  /** Gives the walk for a state that `walk` has come to. The limits apply to that state alone. */
  static for(walk: ValueWalk): StateWalk {
    const own = new StateWalk(walk.subject, walk.checkTime);
    own.position = walk.position;
    return own;
  }

  override get key(): unknown {
    return this.#key;
  }

  /** Whether there is room on the stack to `enter` a part and fill it at once, which is much cheaper than `later`. */
  get mayRecurse(): boolean {
    return this.#entered < MAX_RECURSION;
  }

  override enter(): void {
    this.#entered++;
    this.#place = { parent: this.#place, key: this.#key, fill: undefined };
    this.#key = undefined;
  }

  override at(key: string | number | undefined): void {
    this.#key = key;
    this.countItem();
  }

  /** Moves on to the next entry's key, which is no member and so has no name in the path. */
  toKey(): void {
    this.#key = undefined;
  }

  /** Counts each use of a key or of a `Set`'s member, before it is stored or looked up. A long text is slow as either. */
  addKey(key: unknown): void {
    if (typeof key !== 'string' || key.length <= LONGEST_HASHED) return;
    this.checkTime?.();
    this.#longKeys ??= new LongKeys();
    if (this.#longKeys.admit(key)) return;
    throw new PluginError(
      'LIMIT_EXCEEDED',
      `${this.where()} has too many keys of over ${LONGEST_HASHED.toLocaleString('en')} characters. Use short keys and members of sets, and keep long texts as values.`,
    );
  }

  override leave(): void {
    this.#entered--;
    this.#key = this.#place?.key;
    this.#place = this.#place?.parent;
    this.expect(0);
  }

  /** Copies a member that must be complete at once, such as a record, as a value of its own. It may hold no cycle. */
  whole<T>(copy: (walk: ValueWalk) => T): T {
    const own = new ValueWalk(this.subject, this.checkTime, { crossing: 'event' });
    own.position = this.position;
    const value = copy(own);
    this.addBytes(own.size);
    return value;
  }

  /** Has `finish` call `fill`, with the walk inside the member that it is at now. */
  later(fill: () => void): void {
    this.#waiting.push({ parent: this.#place, key: this.#key, fill });
  }

  /** Fills in the parts that wait now, so that those of a long list do not pile up. Call it between two members. */
  catchUp(): void {
    if (!this.mayRecurse) return;
    const place = this.#place;
    this.#entered++;
    this.#fillWaiting();
    this.#entered--;
    this.#place = place;
  }

  #fillWaiting(): void {
    const places = this.#waiting;
    this.#waiting = [];
    for (const place of places) {
      this.#place = place;
      this.#key = undefined;
      place.fill?.();
    }
  }

  /** Fills in the parts that wait, and those that they lead to. */
  finish(): void {
    while (this.#waiting.length > 0) this.#fillWaiting();
    this.#place = undefined;
    this.#key = undefined;
    this.expect(0);
  }

  /** @internal */
  override path(): unknown[] {
    const keys = [this.#key];
    for (let place = this.#place; place; place = place.parent) keys.push(place.key);
    return keys.reverse();
  }
}
