import { PluginError } from '../contract/errors.js';
import { Exact, fromMembers } from '../contract/values/kinds.js';
import { type Notes, newNotes } from '../contract/values/notes.js';
import type { Unchecked } from '../contract/values/types.js';
import { setKey, stateNotes, ValueWalk } from '../contract/values/values.js';
import { ARRAYS, BYTES_PER_COLLECTION, ByteReader, badSave, Key, Tag } from './bytes.js';

/** Turns what a save says about the host's classes into their instances. */
export interface Finder {
  found(name: string, id: unknown): object;
  lost(name: string): object;
  copied(name: string, record: object): object;
}

/** For a state that is only being checked. */
export const NO_FINDER: Finder = { found: () => ({}), lost: () => ({}), copied: (_, record) => record };

const MAX_BYTES_PER_CHARACTER = 3;

/** The reverse of `writeState`, under the limits on values. Bytes that are not a state are `BAD_SAVE`. */
export function readState(bytes: Uint8Array, owner: string, finder: Finder): unknown {
  const reader = new StateReader(bytes, finder);
  try {
    const state = bytes[0] === Tag.float ? wholeFloat(reader.value()) : reader.value();
    if (reader.input.left > 0) throw badSave(`has bytes after the state of ${owner}`);
    return state;
  } catch (error) {
    const isTooMuch = error instanceof PluginError && error.code === 'LIMIT_EXCEEDED';
    throw isTooMuch ? badSave(`holds a state for ${owner} that is past the limits on values`, error) : error;
  }
}

function wholeFloat(value: unknown): Exact {
  const all = [value];
  stateNotes.set(all, { ...newNotes(), floats: new Set([0]) });
  return new Exact(all);
}

class StateReader {
  readonly input: ByteReader;
  readonly #walk = new ValueWalk('a save');
  readonly #finder: Finder;
  readonly #parts: object[] = [];
  readonly #keys: string[] = [];

  constructor(bytes: Uint8Array, finder: Finder) {
    this.input = new ByteReader(bytes);
    this.#finder = finder;
  }

  value(tag = this.input.count()): unknown {
    if (tag <= Tag.wideText) return this.#simple(tag);
    if (tag === Tag.list) return this.#list();
    if (tag === Tag.map) return this.#fill(this.#add({}));
    if (tag === Tag.pairs || tag === Tag.set) return this.#collection(tag === Tag.set ? 'set' : 'pairs');
    if (tag === Tag.date) return this.#add(new Date(this.input.double()));
    if (tag === Tag.numbers) return this.#add(this.#numbers());
    if (tag === Tag.again) return this.#parts[this.input.count()] ?? wrong('a part that it does not have');
    if (tag === Tag.noted) return this.#noted();
    if (tag === Tag.record) {
      const name = String(this.#key());
      const place = this.#parts.length;
      this.#parts[place] = this.#finder.copied(name, this.#fill(this.#add({})));
      return this.#parts[place];
    }
    if (tag !== Tag.object && tag !== Tag.lost) wrong('a kind of value that is not known');
    const name = String(this.#key());
    this.#walk.addBuffer(0);
    return this.#add(tag === Tag.lost ? this.#finder.lost(name) : this.#finder.found(name, this.#name()));
  }

  #simple(tag: number): unknown {
    const { input } = this;
    if (tag === Tag.integer) {
      const coded = input.count();
      return (coded >>> 1) ^ -(coded & 1);
    }
    if (tag === Tag.number || tag === Tag.float) return input.double();
    if (tag === Tag.true || tag === Tag.false) return tag === Tag.true;
    if (tag === Tag.signed || tag === Tag.unsigned)
      return tag === Tag.signed ? BigInt.asIntN(64, input.long()) : input.long();
    if (tag === Tag.nothing || tag === Tag.null) return tag === Tag.null ? null : undefined;
    const size = input.count();
    // The least that it can hold is counted before it is read, and the rest after.
    const least = Math.floor(size / MAX_BYTES_PER_CHARACTER);
    this.#walk.addBytes(least);
    const text = tag === Tag.text ? input.text(size) : input.block(size).toString('utf16le');
    this.#walk.addBytes(text.length - least);
    return text;
  }

  /** A key or an id. */
  #name(): string | number | bigint {
    const tag = this.input.count();
    if (tag < Tag.integer || tag > Tag.wideText) wrong('a key or an id that is neither text nor a number');
    return this.#simple(tag) as string;
  }

  #key(): string | number | bigint {
    const form = this.input.count();
    const key = form < Key.known ? this.#name() : this.#keys[form - Key.known];
    if ((typeof key === 'string') === (form === Key.number)) wrong('a key that it does not have');
    if (form === Key.text) this.#keys.push(key as string);
    else if (form !== Key.number) this.#walk.addBytes((key as string).length);
    return key;
  }

  #add<Part extends object>(part: Part): Part {
    this.#parts.push(part);
    return part;
  }

  /** Gives the count of its members, which must all fit in what is left. */
  #enter(container: object): number {
    const count = this.input.count();
    if (count > this.input.left) wrong('a list that is longer than itself');
    this.#walk.enter(container);
    this.#walk.expect(count);
    return count;
  }

  #member(container: object, key: unknown): unknown {
    const tag = this.input.count();
    this.#walk.at(undefined);
    if (tag === Tag.float) this.#notes(container).floats.add(key);
    return this.value(tag);
  }

  #notes(container: object): Notes {
    if (!stateNotes.has(container)) {
      this.#walk.addBytes(BYTES_PER_COLLECTION);
      stateNotes.set(container, newNotes());
    }
    const notes = stateNotes.get(container) as Partial<Notes> | undefined;
    return notes?.floats instanceof Set && notes.numberKeys instanceof Map
      ? (notes as Notes)
      : wrong('a part with two notes');
  }

  #list(): unknown[] {
    const list = this.#add<unknown[]>([]);
    for (let count = this.#enter(list); list.length < count; ) list.push(this.#member(list, list.length));
    this.#walk.leave();
    return list;
  }

  #fill(map: Record<string, unknown>): object {
    for (let left = this.#enter(map); left > 0; left--) {
      const key = this.#key();
      const name = typeof key === 'string' ? key : String(key);
      if (Number.isNaN(key)) wrong('a key that is not a number');
      if (typeof key !== 'string') this.#notes(map).numberKeys.set(name, key);
      setKey(map, name, this.#member(map, name));
    }
    this.#walk.leave();
    return map;
  }

  #collection(kind: 'pairs' | 'set'): object {
    const made = this.#add(fromMembers(kind, []));
    const members = [] as unknown[];
    const count = this.#enter(made) * (kind === 'set' ? 1 : 2);
    this.#walk.addBytes(BYTES_PER_COLLECTION);
    while (members.length < count) members.push(this.#member(made, members.length >> 1));
    this.#walk.leave();
    return fromMembers(kind, members, made);
  }

  #numbers(): object {
    const View =
      (globalThis as Unchecked)[ARRAYS[this.input.count()]] ?? wrong('a kind of array that is not known here');
    const block = this.input.block();
    this.#walk.addBuffer(block.length);
    if (block.length % View.BYTES_PER_ELEMENT !== 0) wrong('an array that ends in the middle of a number');
    return new View(new Uint8Array(block).buffer);
  }

  /** A part that is written here for the first time, and then a custom manager's note on it. */
  #noted(): unknown {
    const walk = this.#walk;
    const tag = this.input.count();
    if (tag < Tag.list || tag > Tag.numbers) wrong('a note on something that is not data');
    walk.enter({});
    walk.at(undefined);
    const part = this.value(tag);
    const note = this.#member({}, undefined);
    walk.leave();
    const isLikeLua = Object(note) === note && 'floats' in (note as object) && 'numberKeys' in (note as object);
    if (isLikeLua) wrong('a note that is not allowed');
    stateNotes.set(part as object, note);
    return part;
  }
}

function wrong(what: string): never {
  throw badSave(`is damaged: it has ${what}`);
}
