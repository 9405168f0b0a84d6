import { type Bytes, newBytes } from '../../../src/platform/bytes/bytes.js';
import { type EngineKit, eachMember, type Kind, type ValueWalk } from '../../../src/sandbox/index.js';
import { withOneNaN } from '../../shared/numbers.js';
import { Code, NOT_RESIZABLE, TYPED_ARRAYS, VERSION } from '../quickjs/binary.js';
import { Layouts } from './layouts.js';

const MAX_NUMBER_SIZE = 5;
const SHORT_TEXT = 48;
const KEPT_CAPACITY = 256 * 1024;

/** What is left to do for a value that has been decoded, and for its parts by their places in it. */
export interface Patch {
  readonly kind: Kind;
  readonly value: object;
  /** Set for a record that was read from a field. */
  readonly field?: string | undefined;
  readonly parts?: readonly (readonly [index: number, part: Patch])[] | undefined;
}

/** A part of a state as it is first made. The members of a list or a map are all `undefined`. */
export type Blank =
  | { readonly kind: 'list'; readonly length: number }
  | { readonly kind: 'map'; readonly keys: readonly string[] }
  | { readonly kind: 'whole'; readonly value: string | bigint | Date | Uint8Array };

/** Whether QuickJS needs two bytes for each of the text's characters. */
export const isWide = (text: string): boolean => /[\u0100-\uffff]/.test(text);

export type Sorter = Pick<EngineKit, 'kindOf' | 'keysOf' | 'fieldAt' | 'classOf'>;

/** For an engine that has no plugin yet. */
export const PLAIN_DATA: Sorter = {
  kindOf: (value, walk) => walk.kindOf(value),
  keysOf: (value) => Object.keys(value),
  fieldAt: () => undefined,
  classOf: () => undefined,
};

let idle: Encoder | undefined;

/** Writes a value for QuickJS to read in one call. Keys go into a table at the front, once each. */
export class Encoder {
  #bytes = newBytes(16 * 1024);
  #view = new DataView(this.#bytes.buffer);
  #capacity = this.#bytes.length;
  #length = 0;
  #bodyLength = 0;
  #layouts: Layouts | undefined;
  #primers = 0;
  #sorter = PLAIN_DATA;

  /** A getter on a host value may call into a plugin, so the one that is kept is lent to one user at a time. */
  static borrow(): Encoder {
    const encoder = idle ?? new Encoder();
    idle = undefined;
    return encoder;
  }

  get size(): number {
    return this.#length;
  }

  /** Above 0, what is encoded is a list, and the value is the item at this index. */
  get primers(): number {
    return this.#primers;
  }

  /** The format has no `Map`, `Set`, object or function. Those are a list or nothing in it, until they are patched. */
  encode(value: unknown, walk: ValueWalk, sorter: Sorter): Patch | undefined {
    this.#sorter = sorter;
    this.#length = 0;
    const patch = this.#value(value, walk);
    this.#sorter = PLAIN_DATA;
    this.#finish();
    return patch;
  }

  /** Encodes a list of blanks, which the caller has counted against the limits. */
  encodeBlanks(blanks: readonly Blank[]): void {
    this.#length = 0;
    this.#tagged(Code.array, blanks.length);
    for (const blank of blanks) {
      if (blank.kind === 'list') {
        this.#tagged(Code.array, blank.length);
        for (let index = 0; index < blank.length; index++) this.#tag(Code.undefined, 0);
      } else if (blank.kind === 'map') this.#blankMap(blank.keys);
      else if (typeof blank.value === 'string') {
        this.#tag(Code.string, 0);
        this.#text(blank.value);
      } else if (typeof blank.value === 'bigint') this.#bigInt(blank.value);
      else if (ArrayBuffer.isView(blank.value)) this.#typedArray(blank.value);
      else this.#date(blank.value);
    }
    this.#finish();
  }

  #blankMap(keys: readonly string[]): void {
    this.#tagged(Code.object, keys.length);
    this.#layouts ??= new Layouts();
    for (const number of this.#layouts.of(keys).numbers) {
      this.#number(number * 2);
      this.#tag(Code.undefined, 0);
    }
  }

  #finish(): void {
    this.#bodyLength = this.#length;
    this.#primers = 0;
    this.#tagged(VERSION, this.#layouts?.keys.size ?? 0);
    if (this.#layouts) this.#head(this.#layouts);
    this.#layouts = undefined;
  }

  /**
   * Writes the table of keys, and the primers. QuickJS adds an object's keys one by one, and makes a shape for each step
   * unless a live object has that shape. A primer is such an object, with only the first keys of a common layout.
   */
  #head({ keys, common }: Layouts): void {
    for (const key of keys.keys()) this.#text(key);
    for (const { numbers } of common) this.#primers += numbers.length - 1;
    if (this.#primers > 0) this.#tagged(Code.array, this.#primers + 1);
    for (const { numbers } of common) {
      for (let count = 1; count < numbers.length; count++) {
        this.#tagged(Code.object, count);
        for (let index = 0; index < count; index++) {
          this.#number(numbers[index] * 2);
          this.#tag(Code.null, 0);
        }
      }
    }
  }

  /** Copies the encoding out, with the table of keys first, and gives the encoder back. */
  moveTo(target: Bytes, at: number): void {
    const bytes = this.#bytes;
    const body = this.#bodyLength;
    const total = this.#length;
    if (total <= 2 * SHORT_TEXT) {
      for (let index = body; index < total; index++) target[at + index - body] = bytes[index];
      for (let index = 0; index < body; index++) target[at + total - body + index] = bytes[index];
    } else {
      bytes.copy(target, at, body, total);
      bytes.copy(target, at + total - body, 0, body);
    }
    this.giveBack();
  }

  giveBack(): void {
    if (this.#bytes.length <= KEPT_CAPACITY) idle = this;
  }

  #value(value: unknown, walk: ValueWalk): Patch | undefined {
    if (typeof value === 'number') {
      if ((value | 0) === value && !Object.is(value, -0))
        this.#tagged(Code.int32, ((value << 1) ^ (value >> 31)) >>> 0);
      else this.#float(value);
    } else if (typeof value === 'string') {
      walk.addBytes(value.length);
      this.#tag(Code.string, 0);
      this.#text(value);
    } else if (typeof value === 'boolean') this.#tag(value ? Code.true : Code.false, 0);
    else if (value === undefined || value === null) this.#tag(value === null ? Code.null : Code.undefined, 0);
    else if (typeof value === 'bigint') this.#bigInt(walk.checkBigInt(value));
    else return this.#object(value as object, walk);
    return undefined;
  }

  #float(value: number): void {
    this.#tag(Code.float64, 8);
    this.#view.setFloat64(this.#length, withOneNaN(value), true);
    this.#length += 8;
  }

  #date(date: Date): void {
    this.#tag(Code.date, 0);
    this.#float(date.getTime());
  }

  #object(value: object, walk: ValueWalk): Patch | undefined {
    const kind = this.#sorter.kindOf(value, walk);
    let parts: [number, Patch][] | undefined;
    if (kind === 'map' || kind === 'record') parts = this.#map(value, this.#sorter.keysOf(value, kind), walk);
    else if (kind === 'list') parts = this.#list(value as unknown[], walk);
    else if (kind === 'bytes' || kind === 'numbers') {
      walk.addBuffer((value as Uint8Array).byteLength);
      this.#typedArray(value as Uint8Array);
    } else if (kind === 'date') this.#date(value as Date);
    else if (kind === 'pairs' || kind === 'set') return { kind, value, parts: this.#collection(value, walk) };
    else {
      this.#tag(Code.undefined, 0);
      return { kind, value };
    }
    const field = kind === 'record' ? this.#sorter.fieldAt(walk) : undefined;
    const hasClass = kind === 'record' && this.#sorter.classOf(value)?.guest !== undefined;
    return parts || hasClass || field !== undefined ? { kind, value, field, parts } : undefined;
  }

  #list(list: readonly unknown[], walk: ValueWalk): [number, Patch][] | undefined {
    const { length } = list;
    let parts: [number, Patch][] | undefined;
    walk.enter(list);
    walk.expect(length);
    this.#tagged(Code.array, length);
    for (let index = 0; index < length; index++) {
      walk.at(index);
      const patch = this.#value(list[index], walk);
      if (patch) parts = withPart(parts, index, patch);
    }
    walk.leave();
    return parts;
  }

  #map(map: object, keys: readonly string[], walk: ValueWalk): [number, Patch][] | undefined {
    let parts: [number, Patch][] | undefined;
    walk.enter(map);
    this.#tagged(Code.object, keys.length);
    walk.expect(keys.length);
    this.#layouts ??= new Layouts();
    const { numbers } = this.#layouts.of(keys);
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index];
      walk.at(key);
      walk.addBytes(key.length);
      this.#number(numbers[index] * 2);
      const patch = this.#value((map as Record<string, unknown>)[key], walk);
      if (patch) parts = withPart(parts, index, patch);
    }
    walk.leave();
    return parts;
  }

  #collection(collection: object, walk: ValueWalk): [number, Patch][] | undefined {
    let parts: [number, Patch][] | undefined;
    let count = 0;
    this.#tag(Code.array, MAX_NUMBER_SIZE);
    const countAt = this.#length;
    this.#length += MAX_NUMBER_SIZE;
    eachMember(collection, walk, (member) => {
      const patch = this.#value(member, walk);
      if (patch) parts = withPart(parts, count, patch);
      count++;
    });
    // Padded, since it is known only now.
    for (let at = 0; at < MAX_NUMBER_SIZE; at++)
      this.#bytes[countAt + at] = ((count >>> (7 * at)) & 0x7f) | (at < MAX_NUMBER_SIZE - 1 ? 0x80 : 0);
    return parts;
  }

  #typedArray(value: Uint8Array): void {
    const { buffer, byteOffset, byteLength } = value;
    this.#tagged(Code.typedArray, TYPED_ARRAYS.indexOf(value[Symbol.toStringTag]));
    this.#number(value.length);
    this.#number(0);
    this.#tagged(Code.arrayBuffer, byteLength);
    this.#number(NOT_RESIZABLE);
    this.#reserve(byteLength);
    if (byteLength > 0) this.#bytes.set(new Uint8Array(buffer, byteOffset, byteLength), this.#length);
    this.#length += byteLength;
  }

  /** In two's complement, in as few bytes as hold it. */
  #bigInt(value: bigint): void {
    let size = 0;
    while (BigInt.asIntN(size * 8, value) !== value) size++;
    this.#tagged(Code.bigInt, size);
    this.#reserve(size);
    for (let index = 0; index < size; index++)
      this.#bytes[this.#length++] = Number(BigInt.asUintN(8, value >> BigInt(index * 8)));
  }

  /** Latin-1 or UTF-16, as QuickJS keeps it. Its length is doubled, plus one if it is wide. */
  #text(text: string): void {
    const { length } = text;
    this.#reserve(MAX_NUMBER_SIZE + length);
    if (length <= SHORT_TEXT) {
      const bytes = this.#bytes;
      const start = this.#length + 1;
      let index = 0;
      for (; index < length && text.charCodeAt(index) < 0x100; index++) bytes[start + index] = text.charCodeAt(index);
      if (index === length) {
        bytes[start - 1] = length * 2;
        this.#length = start + length;
        return;
      }
    }
    const wide = isWide(text);
    this.#number(length * 2 + Number(wide));
    this.#reserve(wide ? length * 2 : length);
    this.#length += this.#bytes.write(text, this.#length, wide ? 'utf16le' : 'latin1');
  }

  #tag(code: number, more: number): void {
    this.#reserve(1 + more);
    this.#bytes[this.#length++] = code;
  }

  #tagged(code: number, number: number): void {
    this.#tag(code, 1);
    if (number < 0x80) this.#bytes[this.#length++] = number;
    else this.#number(number);
  }

  #number(value: number): void {
    this.#reserve(MAX_NUMBER_SIZE);
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.#bytes[this.#length++] = rest | 0x80;
    this.#bytes[this.#length++] = rest;
  }

  #reserve(count: number): void {
    if (this.#length + count > this.#capacity) this.#grow(count);
  }

  #grow(count: number): void {
    const larger = newBytes(Math.max(this.#bytes.length * 2, this.#length + count + 1024));
    this.#bytes.copy(larger, 0, 0, this.#length);
    this.#bytes = larger;
    this.#capacity = larger.length;
    this.#view = new DataView(larger.buffer);
  }
}

function withPart(parts: [number, Patch][] = [], index: number, patch: Patch): [number, Patch][] {
  parts.push([index, patch]);
  return parts;
}
