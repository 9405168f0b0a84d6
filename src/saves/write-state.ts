import {
  type Classes,
  Exact,
  eachMember,
  type HostClass,
  inexact,
  type Kind,
  keysOf,
  sortValue,
} from '../contract/values/kinds.js';
import { type Notes, notesOf } from '../contract/values/notes.js';
import type { Unchecked } from '../contract/values/types.js';
import { describeValue, stateNotes, ValueWalk } from '../contract/values/values.js';
import { ARRAYS, BYTES_PER_COLLECTION, ByteWriter, Key, Tag } from './bytes.js';

interface SavedClass extends HostClass {
  readonly saved: { readonly name: string; id(object: object): unknown } | undefined;
  isValid(object: object): boolean;
}

export interface SavingClasses extends Classes {
  classOf(value: object): SavedClass | undefined;
}

/** One state as bytes. What cannot be stored is `BAD_VALUE`, with its path in the result of `subject`. */
export function writeState(state: unknown, subject: string, classes: SavingClasses): Uint8Array {
  const writer = new StateWriter(new ValueWalk(subject, undefined, { crossing: 'state' }), classes);
  writer.value(inexact(state), state instanceof Exact);
  return writer.out.written;
}

class StateWriter {
  readonly out = new ByteWriter();
  readonly #walk: ValueWalk;
  readonly #classes: SavingClasses;
  /** Parts and keys are numbered as they are first written. */
  readonly #parts = new Map<object, number>();
  readonly #keys = new Map<string, number>();

  constructor(walk: ValueWalk, classes: SavingClasses) {
    this.#walk = walk;
    this.#classes = classes;
  }

  value(value: unknown, isFloat = false): void {
    const { out } = this;
    if (typeof value === 'number') {
      const isInteger = (value | 0) === value && !Object.is(value, -0) && !isFloat;
      out.count(isInteger ? Tag.integer : isFloat ? Tag.float : Tag.number);
      if (isInteger) out.count(((value << 1) ^ (value >> 31)) >>> 0);
      else out.double(value);
    } else if (typeof value === 'string') {
      const isWide = !value.isWellFormed();
      this.#walk.addBytes(value.length);
      out.count(isWide ? Tag.wideText : Tag.text);
      out.text(value, isWide ? 'utf16le' : 'utf8');
    } else if (typeof value === 'boolean') out.count(value ? Tag.true : Tag.false);
    else if (value === undefined || value === null) out.count(value === null ? Tag.null : Tag.nothing);
    else if (typeof value === 'bigint') {
      out.count(this.#walk.checkBigInt(value) < 0n ? Tag.signed : Tag.unsigned);
      out.long(value);
    } else this.#object(value as object);
  }

  #object(value: object): void {
    const { out } = this;
    const walk = this.#walk;
    const known = this.#parts.get(value);
    if (known !== undefined) {
      out.count(Tag.again);
      out.count(known);
      return;
    }
    const kind = sortValue(value, walk, this.#classes);
    const notes = notesOf(value);
    const other = stateNotes.get(value);
    if (notes) walk.addBytes(BYTES_PER_COLLECTION);
    if (notes || other === undefined || kind === 'object' || kind === 'record') this.#part(value, kind, notes);
    else {
      out.count(Tag.noted);
      this.#inside(() => this.#part(value, kind, undefined));
      this.#inside(() => this.value(other));
    }
  }

  #inside(write: () => void): void {
    this.#walk.enter({});
    this.#walk.at(undefined);
    write();
    this.#walk.leave();
  }

  #part(value: Unchecked, kind: Kind, notes: Notes | undefined): void {
    const { out } = this;
    const walk = this.#walk;
    this.#parts.set(value, this.#parts.size);
    if (kind === 'list') this.#list(value, notes);
    else if (kind === 'map' || kind === 'record') this.#map(value, kind, notes);
    else if (kind === 'object') this.#hostObject(value);
    else if (kind === 'pairs' || kind === 'set') {
      let count = 0;
      walk.addBytes(BYTES_PER_COLLECTION);
      out.count(Tag[kind]);
      out.count(value.size);
      eachMember(value, walk, (member) => this.value(member, notes?.floats.has(++count / 2 - 1)));
    } else if (kind === 'date') {
      out.count(Tag.date);
      out.double(value.getTime());
    } else if (kind === 'bytes' || kind === 'numbers') {
      walk.addBuffer(value.byteLength);
      out.count(Tag.numbers);
      out.count(ARRAYS.indexOf(value[Symbol.toStringTag]));
      out.block(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    } else walk.refuse('a function, which a save cannot hold', 'Save a name for it, and make it again in onLoad.');
  }

  #list(list: readonly unknown[], notes: Notes | undefined): void {
    const walk = this.#walk;
    const { length } = list;
    walk.enter(list);
    walk.expect(length);
    this.out.count(Tag.list);
    this.out.count(length);
    for (let index = 0; index < length; index++) {
      walk.at(index);
      this.value(list[index], notes?.floats.has(index));
    }
    walk.leave();
  }

  #map(map: Record<string, unknown>, kind: Kind, notes: Notes | undefined): void {
    const { out } = this;
    const walk = this.#walk;
    const keys = keysOf(map, kind, this.#classes);
    const name = kind === 'record' ? this.#classes.classOf(map)?.name : undefined;
    out.count(name === undefined ? Tag.map : Tag.record);
    if (name !== undefined) this.#key(name);
    out.count(keys.length);
    walk.enter(map);
    for (const key of keys) {
      walk.at(key);
      this.#key(notes?.numberKeys.get(key) ?? key);
      this.value(map[key], notes?.floats.has(key));
    }
    walk.leave();
  }

  #key(key: string | number | bigint): void {
    const known = typeof key === 'string' ? this.#keys.get(key) : undefined;
    if (known !== undefined) {
      this.#walk.addBytes((key as string).length);
      this.out.count(Key.known + known);
      return;
    }
    if (typeof key === 'string') this.#keys.set(key, this.#keys.size);
    this.out.count(typeof key === 'string' ? Key.text : Key.number);
    this.value(key);
  }

  #hostObject(object: object): void {
    const known = this.#classes.classOf(object) as SavedClass;
    const { saved, name } = known;
    const isValid = known.isValid(object);
    const id = isValid ? saved?.id(object) : undefined;
    if (isValid && !['string', 'number', 'bigint'].includes(typeof id)) {
      const what = saved
        ? `an instance of ${name}, whose id is ${describeValue(id)}`
        : `an instance of ${name}, which has no id`;
      this.#walk.refuse(
        what,
        saved
          ? "Have the host's id give a string or a number."
          : 'Leave it out, or have the host register the class with id and find.',
      );
    }
    this.#walk.addBuffer(0);
    this.out.count(isValid ? Tag.object : Tag.lost);
    this.#key(saved?.name ?? name);
    if (isValid) this.value(id);
  }
}
