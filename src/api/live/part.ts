import { PluginError } from '../../contract/errors.js';
import { clip, quote } from '../../contract/text.js';
import { copyData } from '../../contract/values/copy-data.js';
import { copyValue } from '../../contract/values/kinds.js';
import { Live, type LiveKind, liveBehind, liveKindOf } from '../../contract/values/live.js';
import { checkKeyLength } from '../../contract/values/long-keys.js';
import type { Unchecked } from '../../contract/values/types.js';
import { BYTES_PER_ITEM, describeValue, type ValueWalk } from '../../contract/values/values.js';
import { copyIn, LIVE_KEY } from './copy-in.js';
import { type Loan, staleData } from './loan.js';

const MAX_PATH = 400;
const GONE = Object.freeze({});

const slotSize = (key: unknown): number => BYTES_PER_ITEM + (typeof key === 'string' ? key.length : 0);

/**
 * One array, plain object or `Map` in live data. A key here is an array's index, an object's own name or a map's key.
 * Every edit makes all of its checks before it changes anything.
 *
 * A write copies its value, but a plugin's own loop that reorders an array must keep the items themselves. So an item that is written
 * to its own array is moved. If its old place has not been overwritten by the time that anyone could tell, `settle`
 * makes the copy after all.
 */
export class LivePart extends Live {
  readonly #loan: Loan<LivePart>;
  readonly #depth: number;
  #data: Unchecked;
  #kind: LiveKind;
  /** Where it was last read or put. */
  #parent: LivePart | undefined;
  #key: Unchecked;
  /** Every part that it has been read from, once it has been found in a second place. */
  #holders: Set<LivePart> | undefined;
  #isRemoved = false;
  /** What native code has for it. */
  proxy: object | undefined;

  constructor(loan: Loan<LivePart>, data: object, depth = 0) {
    super();
    this.#loan = loan;
    this.#depth = depth;
    this.#data = data;
    this.#kind = liveKindOf(data) as LiveKind;
    loan.parts.set(data, this);
  }

  get data(): Unchecked {
    if (this.#loan.isOver) throw staleData();
    return this.#data;
  }

  get kind(): LiveKind {
    return this.#kind;
  }

  get isStale(): boolean {
    return this.#loan.isOver;
  }

  /** Whether a value is one of the host's objects, which can be a key. */
  isObject(value: unknown): boolean {
    const known = typeof value === 'object' && value ? this.#loan.classes.classOf(value) : undefined;
    return known !== undefined && !known.copied && !known.live;
  }

  has(key: Unchecked): boolean {
    const { data } = this;
    if (this.#kind === 'pairs') return data.has(key);
    return typeof key === (this.#kind === 'list' ? 'number' : 'string') && Object.hasOwn(data, key);
  }

  /** Gives a member, or the `LivePart` for it. */
  get(key: unknown): unknown {
    const { parts, moving, classes } = this.#loan;
    let value = this.#at(key);
    if (typeof value !== 'object' || value === null) return value;
    if (moving.has(parts.get(value) as LivePart)) {
      parts.get(value)?.settle();
      value = this.#at(key);
    }
    if (!liveKindOf(value) || classes.classOf(value)) return value;
    const part = parts.get(value) ?? new LivePart(this.#loan, value, this.#depth + 1);
    if (part.#parent && (part.#parent !== this || part.#key !== key)) {
      part.#holders ??= new Set([part.#parent]);
      part.#holders.add(this);
    }
    if (part.#depth > 0) part.#place(this, key);
    return part;
  }

  keys(): unknown[] {
    const { data } = this;
    if (this.#kind === 'pairs') return [...data.keys()];
    return this.#kind === 'map' ? Object.keys(data) : [...data.keys()].filter((index) => index in data);
  }

  set(key: Unchecked, value: unknown): void {
    this.#checkWrite(key);
    const old = this.#at(key);
    const part = typeof value === 'object' && value ? liveBehind(value) : undefined;
    if (part && part.data === old) return;
    const from = part instanceof LivePart ? this.#startOfMove(part) : undefined;
    const stored = from === undefined ? this.#copyIn(value) : part?.data;
    const growth = this.#growthFor(key) + (from === undefined ? this.#loan.sizeOf(stored) : 0);
    this.#charge(growth, [this.#at(key)]);
    this.#release(this.#at(key), key);
    this.#store(key, stored);
    if (from !== undefined) (part as LivePart).#moveTo(key, from);
  }

  /** In an array, this leaves a hole. */
  delete(key: Unchecked): void {
    this.#checkWrite(key);
    if (!this.has(key)) return;
    const old = this.#at(key);
    if (this.#kind === 'pairs') this.#data.delete(key);
    else if (!Reflect.deleteProperty(this.#data, key)) this.#refuseLocked(key);
    this.#charge(this.#kind === 'list' ? 0 : -slotSize(key), [old]);
    this.#release(old, key);
  }

  /** As an array's own `splice`, for a `start` and a `count` within the array. */
  splice(start: number, count: number, items: readonly unknown[]): void {
    this.#checkWrite(start);
    const list: unknown[] = this.#data;
    if (!Object.isExtensible(list)) this.#refuseLocked(start);
    const moved = new Map<LivePart, number>();
    let growth = (items.length - count) * BYTES_PER_ITEM;
    const removed = list.slice(start, start + count);
    const freed = this.#freedBy(removed);
    const stored = items.map((item, index) => {
      const part = typeof item === 'object' && item ? liveBehind(item) : undefined;
      const isLoose =
        part instanceof LivePart && part.#parent === this && (part.#isRemoved || removed.includes(part.data));
      if (isLoose && !moved.has(part)) return moved.set(part, start + index) && part.data;
      const copy = this.#copyIn(item);
      growth += this.#loan.sizeOf(copy);
      this.#loan.account.check(growth - freed);
      return copy;
    });
    this.#charge(growth, removed);
    for (const [index, old] of removed.entries()) this.#release(old, start + index);
    this.#loan.settle();
    list.splice(start, count, ...stored);
    for (const [part, index] of moved) part.#place(this, index);
  }

  /** Lets two members of an array or a `Map` change places, without a copy. One that is absent leaves a hole. */
  swap(first: Unchecked, second: Unchecked): void {
    for (const key of [first, second]) this.#checkWrite(key);
    this.#loan.settle();
    const moves = [
      { key: first, value: this.#at(second), isThere: this.has(second) },
      { key: second, value: this.#at(first), isThere: this.has(first) },
    ];
    if (this.#kind === 'list') {
      const emptied = moves.find(({ isThere }) => !isThere);
      if (emptied && !Object.isExtensible(this.#data)) this.#refuseLocked(emptied.key);
      this.#charge(this.#growthFor(Math.max(first, second)), []);
    }
    for (const { key, value, isThere } of moves) {
      if (isThere) this.#store(key, value);
      else if (this.#kind === 'pairs') this.#data.delete(key);
      else delete this.#data[key];
      const part = this.#loan.parts.get(value);
      if (part && part.#depth > 0) part.#place(this, key);
    }
  }

  /** Sets an array's length. */
  resize(length: number): void {
    const list: unknown[] = this.data;
    if (length <= list.length) {
      this.splice(length, list.length - length, []);
      return;
    }
    this.#checkWrite('length');
    if (!Object.isExtensible(list)) this.#refuseLocked('length');
    this.#charge((length - list.length) * BYTES_PER_ITEM, []);
    list.length = length;
  }

  /** Sets a key that this kind of part cannot have. A part of the new kind takes its place in the host's data. */
  setAs(kind: LiveKind, key: unknown, value: unknown): void {
    this.#checkWrite(key);
    const parent = this.#parent;
    const old = this.#data;
    const wasList = this.#kind === 'list';
    if (!parent) {
      const has = wasList ? 'a list, whose keys are 1, 2, 3 …' : 'an object, whose keys are text';
      this.refuse(key, `cannot be written, since the host has lent ${has}`, 'Use such a key.');
    }
    if (!Object.isExtensible(old)) this.#refuseLocked(key);
    this.#loan.settle();
    const places = this.#findPlaces(parent);
    for (const place of places) place.holder.#checkWrite(place.key);
    const entries = this.keys().map((own: Unchecked) => [wasList ? own + 1 : own, old[own]] as const);
    const data = kind === 'pairs' ? new Map(entries) : kind === 'list' ? [] : {};
    const stored = this.#copyIn(value);
    this.#charge(slotSize(key) + this.#loan.sizeOf(stored), []);
    this.#data = data;
    this.#kind = kind;
    this.#store(key, stored);
    this.#loan.parts.delete(old);
    this.#loan.parts.set(data, this);
    for (const place of places) place.holder.#store(place.key, data);
    if (kind === 'pairs' && wasList) this.#renumber();
  }

  /** Gives what leaves the plugin in its place: a copy, as for a table of the plugin's own. */
  copyOut(walk: ValueWalk): unknown {
    return walk.copies ? copyData(this.data) : copyValue(this.data, walk, this.#loan.classes);
  }

  refuse(key: unknown, problem: string, remedy: string): never {
    const keys = [key];
    for (let part: LivePart = this; part.#parent && keys.length < MAX_PATH; part = part.#parent) keys.push(part.#key);
    const path = clip(keys.reverse().map(describeKey).join('').replace(/^\./, ''), MAX_PATH);
    throw new PluginError('BAD_VALUE', `the live data at ${path} ${problem}. ${remedy}`);
  }

  settle(): void {
    const loan = this.#loan;
    const from = loan.moving.get(this);
    const list = (this.#parent as LivePart).#data;
    loan.moving.delete(this);
    if (list[from as number] !== this.#data) return;
    if (list[this.#key] === this.#data) {
      list[this.#key] = copyData(this.#data);
      loan.account.add(loan.sizeOf(this.#data));
    }
    this.#key = from;
  }

  /** A part that was removed counts until now, since the plugin could still reach it. */
  end(): void {
    const loan = this.#loan;
    if (this.#isRemoved && !loan.account.isEmpty) {
      const other = loan.partInOtherCall(this.#data);
      if (other) other.#isRemoved = true;
      else loan.account.add(-loan.sizeOf(this.#data));
    }
    this.#data = GONE;
    this.#parent = undefined;
    this.#holders = undefined;
  }

  #at(key: Unchecked): Unchecked {
    if (!this.has(key)) return undefined;
    return this.#kind === 'pairs' ? this.#data.get(key) : this.#data[key];
  }

  #store(key: Unchecked, value: unknown): void {
    if (this.#kind === 'pairs') this.#data.set(key, value);
    else this.#data[key] = value;
  }

  /** An array has become a `Map`, whose keys count from 1. */
  #renumber(): void {
    for (const [key, item] of this.#data) {
      const part = this.#loan.parts.get(item);
      if (part) part.#place(this, key);
    }
  }

  #place(parent: LivePart, key: unknown): void {
    this.#parent = parent;
    this.#key = key;
    this.#isRemoved = false;
  }

  /** An array's items may have shifted since this one was read. */
  #findInParent(): { key: Unchecked } | undefined {
    const parent = this.#parent;
    if (!parent || this.#isRemoved) return undefined;
    if (parent.#at(this.#key) === this.#data) return { key: this.#key };
    const key = parent.#kind === 'list' ? parent.#data.indexOf(this.#data) : -1;
    return key < 0 ? undefined : { key };
  }

  /** The host may have one value in several places, and the plugin may have read it from any of them. */
  #findPlaces(parent: LivePart): { holder: LivePart; key: unknown }[] {
    if (!this.#holders) {
      const place = this.#findInParent();
      return place ? [{ holder: parent, key: place.key }] : [];
    }
    return [...this.#holders].flatMap((holder) =>
      holder.keys().flatMap((key) => (holder.#at(key) === this.#data ? [{ holder, key }] : [])),
    );
  }

  /** For one of this array's own items: the index that it has now, or -1 if it has been removed. */
  #startOfMove(item: LivePart): number | undefined {
    if (this.#kind !== 'list' || item.#parent !== this) return undefined;
    if (this.#loan.moving.has(item)) item.settle();
    // A copy that a move has left behind counts only now.
    this.#loan.account.check(1);
    return item.#findInParent()?.key ?? -1;
  }

  #moveTo(index: number, from: number): void {
    const list = this.#parent as LivePart;
    this.#place(list, index);
    if (from < 0) return;
    this.#loan.moving.set(this, from);
    this.#loan.movingIn = list;
  }

  /** Notes that `old` is no longer under `key`. */
  #release(old: unknown, key: unknown): void {
    const { parts, moving } = this.#loan;
    const part = parts.get(old) ?? this.#loan.partInOtherCall(old);
    if (!part) return;
    const from = moving.get(part);
    if (from === undefined) part.#isRemoved = true;
    else if (from !== key) part.#key = from;
    moving.delete(part);
  }

  #copyIn(value: unknown): unknown {
    return copyIn(value, this.#data, this.#depth, this.#loan.classes);
  }

  #growthFor(key: Unchecked): number {
    if (this.#kind === 'list') return Math.max(key + 1 - this.#data.length, 0) * BYTES_PER_ITEM;
    return this.has(key) ? 0 : slotSize(key);
  }

  #freedBy(removed: readonly unknown[]): number {
    const loan = this.#loan;
    if (loan.account.isEmpty) return 0;
    const isHeld = (old: unknown): boolean => loan.parts.has(old) || loan.partInOtherCall(old) !== undefined;
    return removed.reduce((sum: number, old) => sum + (isHeld(old) ? 0 : loan.sizeOf(old)), 0);
  }

  #charge(growth: number, removed: readonly unknown[]): void {
    const { account } = this.#loan;
    const change = growth - this.#freedBy(removed);
    account.check(change);
    account.add(change);
  }

  #checkWrite(key: Unchecked): void {
    const { data } = this;
    const loan = this.#loan;
    if (!loan.isWritable) this.refuse(key, 'is read-only', 'Change a copy, or have the host lend it for writing.');
    checkKeyLength(key, LIVE_KEY);
    if (key === '__proto__')
      this.refuse(key, 'cannot be written, since that key would name a prototype', 'Use another key.');
    if (this.#kind !== 'pairs' && Object(key) !== key) {
      const own = Object.getOwnPropertyDescriptor(data, key);
      if (!(own ? own.writable || own.set : Object.isExtensible(data))) this.#refuseLocked(key);
    } else if ((Object(key) === key || typeof key === 'symbol') && !this.isObject(key)) {
      this.refuse(key, 'cannot have that key', "Use text, a number or one of the host's objects.");
    }
    if (loan.movingIn && loan.movingIn !== this) loan.settle();
  }

  #refuseLocked(key: unknown): never {
    return this.refuse(key, 'is read-only, since the host has frozen it', 'Change a copy.');
  }
}

function describeKey(key: unknown): string {
  if (typeof key !== 'string') return `[${describeValue(key)}]`;
  return /^[A-Za-z_$][\w$]{0,60}$/.test(key) ? `.${key}` : `[${quote(key)}]`;
}
