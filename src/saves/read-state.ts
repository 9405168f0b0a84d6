import { PluginError } from '../contract/errors.js';
import { Exact, fromMembers } from '../contract/values/kinds.js';
import { type Notes, newNotes, setNote } from '../contract/values/notes.js';
import { StateWalk } from '../contract/values/state-walk.js';
import { SHARED_TEXT_LENGTH, TextTable } from '../contract/values/text-table.js';
import type { Unchecked } from '../contract/values/types.js';
import { isPlainObject, setKey } from '../contract/values/values.js';
import {
  ARRAYS,
  BYTES_PER_COLLECTION,
  ByteReader,
  badSave,
  type Encoded,
  FORMAT_1_DEPTH,
  type Format,
  Key,
  NO_PROTOTYPE,
  Tag,
} from './bytes.js';

/** Turns what a save says about the host's classes into their instances. */
export interface Finder {
  found(name: string, id: unknown): object;
  lost(name: string): object;
  fromCopy(name: string, record: object): object;
}

/** For a state that is only being checked. */
export const NO_FINDER: Finder = { found: () => ({}), lost: () => ({}), fromCopy: (_, record) => record };

const MAX_BYTES_PER_CHARACTER = 3;
/** What stands for a container until its members have been read. */
const OPENED = Symbol('opened');

/** The reverse of `writeState`, under the limits on values. Bytes that are not a state are `BAD_SAVE`. */
export function readState({ bytes, format }: Encoded, owner: string, finder: Finder): unknown {
  const input = new ByteReader(bytes);
  try {
    const state = new StateReader(input, format, finder).read();
    if (input.left > 0) throw badSave(`has bytes after the state of ${owner}`);
    return bytes[0] === Tag.float ? wholeFloat(state) : state;
  } catch (error) {
    const isTooMuch = error instanceof PluginError && error.code === 'LIMIT_EXCEEDED';
    throw isTooMuch ? badSave(`holds a state for ${owner} that is past the limits on values`, error) : error;
  }
}

function wholeFloat(value: unknown): Exact {
  const all = [value];
  setNote(all, newNotes([0]));
  return new Exact(all);
}

/** A container whose members are being read. */
interface Frame {
  readonly tag: number;
  /** The map itself, or else the list of the members so far. */
  readonly members: Unchecked;
  /** The container's number among the parts. */
  readonly part: number;
  /** The name of a record's class. */
  readonly className: string;
  left: number;
  /** The key of the map's member that is being read. */
  key: string | undefined;
  notes: Notes | undefined;
}

/** Keeps its own stack, so that the depth of a state takes none of the host's. */
class StateReader {
  readonly #input: ByteReader;
  readonly #format: Format;
  readonly #finder: Finder;
  readonly #walk = new StateWalk('a save');
  readonly #frames: Frame[] = [];
  readonly #parts: object[] = [];
  readonly #keys: string[] = [];
  readonly #texts: string[] = [];
  readonly #sameTexts = new TextTable<string>();
  #items = 0;

  constructor(input: ByteReader, format: Format, finder: Finder) {
    this.#input = input;
    this.#format = format;
    this.#finder = finder;
  }

  read(): unknown {
    const frames = this.#frames;
    let value = this.#value(this.#input.count());
    while (frames.length > 0) {
      const frame = frames[frames.length - 1];
      if (value !== OPENED) {
        const { tag, members, key } = frame;
        if (tag === Tag.set || (tag === Tag.pairs && members.length % 2 === 0)) this.#walk.addKey(value);
        if (key === undefined) members.push(value);
        else setKey(members, key, value);
      }
      value = frame.left-- > 0 ? this.#member(frame) : this.#close(frames.pop() as Frame);
    }
    return value;
  }

  #value(tag: number): unknown {
    const input = this.#input;
    if (tag <= Tag.wideText || tag === Tag.sameText) return this.#simple(tag);
    switch (tag) {
      case Tag.list:
        return this.#open(tag, this.#add([]), input.count());
      case Tag.map:
        return this.#open(tag, this.#add({}), input.count());
      case Tag.record: {
        const name = String(this.#key());
        return this.#open(tag, this.#add({}), input.count(), name);
      }
      case Tag.pairs:
      case Tag.set:
        this.#walk.addBytes(BYTES_PER_COLLECTION);
        this.#add(tag === Tag.set ? new Set() : new Map());
        return this.#open(tag, [], input.count() * (tag === Tag.set ? 1 : 2));
      case Tag.noted:
        return this.#open(tag, [], 2);
      case Tag.date:
        return this.#add(new Date(input.double()));
      case Tag.numbers:
        return this.#add(this.#numbers());
      case Tag.again:
        return this.#parts[input.count()] ?? wrong('a part that it does not have');
      case Tag.object:
      case Tag.lost: {
        const name = String(this.#key());
        this.#walk.addBuffer(0);
        return this.#add(tag === Tag.lost ? this.#finder.lost(name) : this.#finder.found(name, this.#name()));
      }
      default:
        return wrong('a kind of value that is not known');
    }
  }

  #simple(tag: number): unknown {
    const input = this.#input;
    if (tag === Tag.integer) {
      const coded = input.count();
      return (coded >>> 1) ^ -(coded & 1);
    }
    if (tag === Tag.number || tag === Tag.float) return input.double();
    if (tag === Tag.true || tag === Tag.false) return tag === Tag.true;
    if (tag === Tag.signed || tag === Tag.unsigned)
      return tag === Tag.signed ? BigInt.asIntN(64, input.long()) : input.long();
    if (tag === Tag.nothing || tag === Tag.null) return tag === Tag.null ? null : undefined;
    if (tag === Tag.sameText) return this.#texts[input.count()] ?? wrong('a text that it does not have');
    return this.#text(tag);
  }

  #isShared(text: string): boolean {
    return text.length >= SHARED_TEXT_LENGTH && this.#format === 2;
  }

  #text(tag: number): string {
    const input = this.#input;
    const size = input.count();
    // The least that it can hold is counted before it is read, and the rest after.
    const least = Math.floor(size / MAX_BYTES_PER_CHARACTER);
    this.#walk.addBytes(least);
    const text = tag === Tag.text ? input.text(size) : input.block(size).toString('utf16le');
    this.#walk.addBytes(text.length - least);
    if (!this.#isShared(text)) return text;
    // Equal texts become one string, which later walks can compare at once.
    const same = this.#sameTexts.get(text) ?? this.#sameTexts.add(text, text);
    this.#texts.push(same);
    return same;
  }

  /** A key or an id. */
  #name(): string | number | bigint {
    const tag = this.#input.count();
    if ((tag < Tag.integer || tag > Tag.wideText) && tag !== Tag.sameText)
      wrong('a key or an id that is neither text nor a number');
    const name = this.#simple(tag) as string;
    this.#walk.addKey(name);
    return name;
  }

  #key(): string | number | bigint {
    const form = this.#input.count();
    const key = form < Key.known ? this.#name() : this.#keys[form - Key.known];
    if ((typeof key === 'string') === (form === Key.number)) wrong('a key that it does not have');
    if (form >= Key.known) this.#walk.addKey(key);
    if (form === Key.text) this.#keys.push(key as string);
    else if (typeof key === 'string' && !this.#isShared(key)) this.#walk.addBytes(key.length);
    return key;
  }

  #add<Part extends object>(part: Part): Part {
    this.#parts.push(part);
    return part;
  }

  #open(tag: number, members: object, count: number, className = ''): typeof OPENED {
    if (count > this.#input.left) wrong('a list that is longer than itself');
    if (this.#format === 1 && this.#frames.length === FORMAT_1_DEPTH) wrong('a state that is too deep for its format');
    this.#items += count;
    this.#walk.expect(this.#items);
    const part = this.#parts.length - 1;
    this.#frames.push({ tag, members, part, className, left: count, key: undefined, notes: undefined });
    return OPENED;
  }

  #member(frame: Frame): unknown {
    const { members } = frame;
    if (frame.tag === Tag.map || frame.tag === Tag.record) {
      const key = this.#key();
      frame.key = String(key);
      if (Number.isNaN(key)) wrong('a key that is not a number');
      if (typeof key !== 'string') this.#notes(frame).numberKeys.set(frame.key, key);
    }
    const tag = this.#input.count();
    if (frame.tag === Tag.noted && members.length === 0 && (tag < Tag.list || tag > Tag.numbers))
      wrong('a note on something that is not data');
    const name = frame.key ?? (frame.tag === Tag.pairs ? members.length >> 1 : members.length);
    if (tag === Tag.float) this.#notes(frame).floats.add(name);
    if (tag !== Tag.luaNull || this.#format === 1) return this.#value(tag);
    const notes = this.#notes(frame);
    notes.nulls = (notes.nulls ?? new Set()).add(name);
    return null;
  }

  #notes(frame: Frame): Notes {
    if (!frame.notes) this.#walk.addBytes(BYTES_PER_COLLECTION);
    frame.notes ??= newNotes();
    return frame.notes;
  }

  #close({ tag, members, part, className, notes }: Frame): object {
    if (tag === Tag.noted) return withNote(members[0], members[1]);
    const container: Unchecked = this.#parts[part];
    if (notes) setNote(container, notes);
    if (tag === Tag.pairs || tag === Tag.set) fromMembers(tag === Tag.set ? 'set' : 'pairs', members, container);
    if (tag === Tag.record) this.#parts[part] = this.#finder.fromCopy(className, container);
    return this.#parts[part];
  }

  #numbers(): object {
    const View =
      (globalThis as Unchecked)[ARRAYS[this.#input.count()]] ?? wrong('a kind of array that is not known here');
    const block = this.#input.block();
    this.#walk.addBuffer(block.length);
    if (block.length % View.BYTES_PER_ELEMENT !== 0) wrong('an array that ends in the middle of a number');
    return new View(new Uint8Array(block).buffer);
  }
}

/** A custom manager's note must not pass for Lua's, whose contents are trusted. */
function withNote(part: object, note: unknown): object {
  const isLikeLua = Object(note) === note && 'floats' in (note as object) && 'numberKeys' in (note as object);
  if (isLikeLua) wrong('a note that is not allowed');
  if (note !== NO_PROTOTYPE) setNote(part, note);
  else if (isPlainObject(part)) Object.setPrototypeOf(part, null);
  return part;
}

function wrong(what: string): never {
  throw badSave(`is damaged: it has ${what}`);
}
