import type { DropLog } from '../contract/values/drop-log.js';
import { type Classes, Exact, inexact, type Kind, keysOf, membersOf, sortValue } from '../contract/values/kinds.js';
import { type Notes, noteOf, notesOf } from '../contract/values/notes.js';
import { StateLosses } from '../contract/values/state-losses.js';
import type { StateWalk } from '../contract/values/state-walk.js';
import { SHARED_TEXT_LENGTH, TextTable } from '../contract/values/text-table.js';
import type { Unchecked } from '../contract/values/types.js';
import { BYTES_PER_BUFFER, MAX_BYTES } from '../contract/values/values.js';
import {
  ARRAYS,
  BYTES_PER_COLLECTION,
  ByteWriter,
  type Encoded,
  FORMAT_1_DEPTH,
  type Format,
  Key,
  NO_PROTOTYPE,
  Tag,
} from './bytes.js';

/** How the parts of a state that are not data are written. */
export interface References extends Classes {
  /** Names an object or a function, or refuses it. Without an id, the object is stale. */
  identify(value: object, walk: StateWalk): { readonly name: string; readonly id?: unknown };
  /** The class under which a by-value instance is written. Without one, it is written as a plain map. */
  recordName(record: object): string | undefined;
}

export interface WriteOptions {
  /** Makes a walk that names the state in errors. */
  newWalk(): StateWalk;
  readonly references: References;
  /** With 1, format 2 is written only for a state that format 1 cannot hold. */
  readonly format: Format;
  readonly drops?: DropLog | undefined;
}

const NEEDS_FORMAT_2 = Symbol('needs format 2');

/** One state as bytes. What cannot be stored is `BAD_VALUE`, with its path. */
export function writeState(state: unknown, options: WriteOptions): Encoded {
  try {
    return new StateWriter(options).write(state);
  } catch (error) {
    if (error !== NEEDS_FORMAT_2) throw error;
    return writeState(state, { ...options, format: 2 });
  } finally {
    options.drops?.flush();
  }
}

/** A container whose members are being written. A `Map` has two members for each entry, and so has a part with a note. */
interface Frame {
  readonly kind: 'list' | 'map' | 'pairs' | 'set' | 'noted';
  readonly members: Unchecked;
  readonly keys: readonly string[] | undefined;
  readonly notes: Notes | undefined;
  readonly count: number;
  next: number;
}

/** Keeps its own stack, so that the depth of a state takes none of the host's. */
class StateWriter {
  readonly #out = new ByteWriter();
  readonly #options: WriteOptions;
  readonly #walk: StateWalk;
  readonly #losses: StateLosses | undefined;
  readonly #frames: Frame[] = [];
  /** Parts, keys and long texts are numbered as they are first written. */
  readonly #parts = new Map<object, number>();
  readonly #keys = new TextTable<number>();
  readonly #texts = new TextTable<number>();
  #keyCount = 0;
  #textCount = 0;
  #bytes = 0;
  #format: Format = 1;

  constructor(options: WriteOptions) {
    this.#options = options;
    this.#walk = options.newWalk();
    this.#losses = options.drops && new StateLosses(options.drops, this.#walk);
  }

  write(state: unknown): Encoded {
    const frames = this.#frames;
    this.#value(inexact(state), state instanceof Exact);
    while (frames.length > 0) {
      const frame = frames[frames.length - 1];
      if (frame.next < frame.count) this.#member(frame, frame.next++);
      else {
        frames.pop();
        this.#walk.leave();
      }
    }
    return { bytes: this.#out.written, format: this.#format };
  }

  #useFormat2(): void {
    if (this.#options.format === 1) throw NEEDS_FORMAT_2;
    this.#format = 2;
  }

  /** Format 1 counts a text at each use, so a state that is too large for it may still fit format 2. */
  #addBytes(count: number): void {
    this.#bytes += count;
    if (this.#bytes > MAX_BYTES) this.#useFormat2();
    this.#walk.addBytes(count);
  }

  #open(kind: Frame['kind'], members: object, count: number, notes?: Notes, keys?: readonly string[]): void {
    if (this.#frames.length === FORMAT_1_DEPTH) this.#useFormat2();
    this.#walk.enter();
    this.#walk.expect(count);
    this.#frames.push({ kind, members, keys, notes, count, next: 0 });
  }

  #member({ kind, members, keys, notes }: Frame, index: number): void {
    const walk = this.#walk;
    if (keys) {
      const key = keys[index];
      walk.at(key);
      this.#key(notes?.numberKeys.get(key) ?? key);
      this.#notedValue(members[key], notes, key);
    } else if (kind === 'pairs') {
      const isKey = index % 2 === 0;
      walk.at(!isKey && typeof members[index - 1] === 'string' ? members[index - 1] : index >> 1);
      if (isKey) walk.addKey(members[index]);
      if (!isKey) this.#notedValue(members[index], notes, index >> 1);
      else if (members[index] === null && notes) this.#luaNull();
      else this.#value(members[index]);
    } else if (kind === 'noted') {
      walk.at(undefined);
      if (index === 0) this.#part(members[0], sortValue(members[0], walk, this.#options.references), undefined);
      else this.#value(members[1]);
    } else {
      walk.at(index);
      if (kind === 'set') walk.addKey(members[index]);
      this.#notedValue(members[index], notes, index);
    }
  }

  #notedValue(value: unknown, notes: Notes | undefined, name: unknown): void {
    if (value === null && notes?.nulls?.has(name)) this.#luaNull();
    else this.#value(value, notes?.floats.has(name));
  }

  #luaNull(): void {
    this.#useFormat2();
    this.#out.count(Tag.luaNull);
  }

  #value(value: unknown, isFloat = false): void {
    const out = this.#out;
    if (typeof value === 'number') {
      const isInteger = (value | 0) === value && !Object.is(value, -0) && !isFloat;
      out.count(isInteger ? Tag.integer : isFloat ? Tag.float : Tag.number);
      if (isInteger) out.count(((value << 1) ^ (value >> 31)) >>> 0);
      else out.double(value);
    } else if (typeof value === 'string') this.#text(value);
    else if (typeof value === 'boolean') out.count(value ? Tag.true : Tag.false);
    else if (value === undefined || value === null) out.count(value === null ? Tag.null : Tag.nothing);
    else if (typeof value === 'bigint') {
      out.count(this.#walk.checkBigInt(value) < 0n ? Tag.signed : Tag.unsigned);
      out.long(value);
    } else this.#object(value as object);
  }

  #isShared(text: string): boolean {
    return text.length >= SHARED_TEXT_LENGTH && this.#options.format === 2;
  }

  #text(text: string): void {
    const out = this.#out;
    if (this.#isShared(text)) {
      const known = this.#texts.get(text);
      if (known !== undefined) {
        this.#useFormat2();
        out.count(Tag.sameText);
        out.count(known);
        return;
      }
      this.#texts.add(text, this.#textCount++);
    }
    this.#addBytes(text.length);
    const isWide = !text.isWellFormed();
    out.count(isWide ? Tag.wideText : Tag.text);
    out.text(text, isWide ? 'utf16le' : 'utf8');
  }

  #key(key: string | number | bigint): void {
    const out = this.#out;
    if (typeof key !== 'string') {
      out.count(Key.number);
      this.#value(key);
      return;
    }
    this.#walk.addKey(key);
    const known = this.#keys.get(key);
    if (known === undefined) {
      this.#keys.add(key, this.#keyCount++);
      out.count(Key.text);
      this.#text(key);
      return;
    }
    if (this.#isShared(key)) this.#useFormat2();
    else this.#addBytes(key.length);
    out.count(Key.known + known);
  }

  #object(value: object): void {
    const out = this.#out;
    const known = this.#parts.get(value);
    if (known !== undefined) {
      out.count(Tag.again);
      out.count(known);
      return;
    }
    const kind = sortValue(value, this.#walk, this.#options.references);
    const isData = kind !== 'object' && kind !== 'function' && kind !== 'record';
    const own = noteOf(value);
    const notes = own === undefined ? undefined : notesOf(value);
    let note = isData && !notes ? own : undefined;
    if (own === undefined && kind === 'map' && Object.getPrototypeOf(value) === null) note = NO_PROTOTYPE;
    if (notes) this.#addBytes(BYTES_PER_COLLECTION);
    if (note === undefined) this.#part(value, kind, notes);
    else {
      out.count(Tag.noted);
      this.#open('noted', [value, note], 2);
    }
  }

  #part(value: Unchecked, kind: Kind, notes: Notes | undefined): void {
    const out = this.#out;
    this.#parts.set(value, this.#parts.size);
    if (kind === 'list') this.#walk.expect(value.length);
    this.#losses?.inspect(value, kind);
    if (kind === 'map' || kind === 'record') this.#map(value, kind, notes);
    else if (kind === 'list') {
      out.count(Tag.list);
      out.count(value.length);
      this.#open('list', value, value.length, notes);
    } else if (kind === 'pairs' || kind === 'set') {
      this.#walk.expect(value.size);
      this.#addBytes(BYTES_PER_COLLECTION);
      const members = membersOf(value);
      out.count(Tag[kind]);
      out.count(value.size);
      this.#open(kind, members, members.length, notes);
    } else if (kind === 'date') {
      out.count(Tag.date);
      out.double(value.getTime());
    } else if (kind === 'bytes' || kind === 'numbers') {
      this.#addBytes(value.byteLength + BYTES_PER_BUFFER);
      out.count(Tag.numbers);
      out.count(ARRAYS.indexOf(value[Symbol.toStringTag]));
      out.block(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    } else this.#reference(value);
  }

  #map(map: object, kind: Kind, notes: Notes | undefined): void {
    const out = this.#out;
    const { references } = this.#options;
    const keys = keysOf(map, kind, references);
    const name = kind === 'record' ? references.recordName(map) : undefined;
    out.count(name === undefined ? Tag.map : Tag.record);
    if (name !== undefined) this.#key(name);
    out.count(keys.length);
    this.#open('map', map, keys.length, notes, keys);
  }

  #reference(value: object): void {
    const { name, id } = this.#options.references.identify(value, this.#walk);
    this.#addBytes(BYTES_PER_BUFFER);
    this.#out.count(id === undefined ? Tag.lost : Tag.object);
    this.#key(name);
    this.#walk.addKey(id);
    if (id !== undefined) this.#value(id);
  }
}
