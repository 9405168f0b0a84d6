// The numbers and texts that a save is made of. docs/reference/save-format.md describes the format.
import { PluginError } from '../contract/errors.js';
import { type Bytes, byteLength, isUtf8, newBytes, viewOf } from '../platform/bytes/bytes.js';

const MAX_COUNT_SIZE = 5;
const SHORT_TEXT = 24;

export type Format = 1 | 2;

/** One value as bytes, and the first format that can read them. */
export interface Encoded {
  readonly bytes: Uint8Array;
  readonly format: Format;
}

/** How deep containers may lie within one another in format 1. */
export const FORMAT_1_DEPTH = 200;

/** What a value starts with. Format 1 ends at `noted`. */
export const Tag = {
  nothing: 0,
  null: 1,
  false: 2,
  true: 3,
  integer: 4,
  number: 5,
  float: 6,
  signed: 7,
  unsigned: 8,
  text: 9,
  wideText: 10,
  list: 11,
  map: 12,
  pairs: 13,
  set: 14,
  date: 15,
  numbers: 16,
  again: 17,
  object: 18,
  lost: 19,
  record: 20,
  noted: 21,
  sameText: 22,
  luaNull: 23,
} as const;

/** The note on a map that was made by `Object.create(null)`. */
export const NO_PROTOTYPE = 'plugbay: no prototype';

/** What a map's key starts with. From `known` on, it is the number of an earlier text key. */
export const Key = { text: 0, number: 1, known: 2 } as const;

/** By the number that follows `Tag.numbers`. */
export const ARRAYS: readonly string[] =
  'Uint8 Uint8Clamped Int8 Int16 Uint16 Int32 Uint32 BigInt64 BigUint64 Float32 Float64 Float16'
    .split(' ')
    .map((name) => `${name}Array`);

/** What a `Map`, a `Set` or the notes on a Lua table take in memory, against the limit on bytes. */
export const BYTES_PER_COLLECTION = 100;

export function badSave(problem: string, cause?: unknown): PluginError {
  return new PluginError('BAD_SAVE', `The save ${problem}. Nothing was changed; use another save, or a backup.`, {
    cause,
  });
}

export class ByteWriter {
  #bytes = newBytes(1024);
  #length = 0;

  /** @internal Not a copy. */
  get written(): Bytes {
    return this.#bytes.subarray(0, this.#length);
  }

  /** A whole number below 2^32, in groups of seven bits. */
  count(value: number): void {
    this.#reserve(MAX_COUNT_SIZE);
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.#bytes[this.#length++] = rest | 0x80;
    this.#bytes[this.#length++] = rest;
  }

  double(value: number): void {
    this.#reserve(8);
    // Processors differ in the NaN that they make.
    if (Number.isNaN(value)) this.#length = this.#bytes.writeBigUInt64LE(0x7ff8n << 48n, this.#length);
    else this.#length = this.#bytes.writeDoubleLE(value, this.#length);
  }

  long(value: bigint): void {
    this.#reserve(8);
    this.#length = this.#bytes.writeBigUInt64LE(BigInt.asUintN(64, value), this.#length);
  }

  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#bytes.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  block(bytes: Uint8Array): void {
    this.count(bytes.length);
    this.raw(bytes);
  }

  text(text: string, encoding: 'utf8' | 'utf16le' = 'utf8'): void {
    if (encoding === 'utf8' && text.length <= SHORT_TEXT && this.#ascii(text)) return;
    const size = encoding === 'utf8' ? byteLength(text) : text.length * 2;
    this.count(size);
    this.#reserve(size);
    this.#length += this.#bytes.write(text, this.#length, encoding);
  }

  /** A call into native code costs more than a loop over a short text. */
  #ascii(text: string): boolean {
    this.#reserve(SHORT_TEXT + 1);
    const bytes = this.#bytes;
    const start = this.#length + 1;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code > 0x7f) return false;
      bytes[start + at] = code;
    }
    bytes[start - 1] = text.length;
    this.#length = start + text.length;
    return true;
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#bytes.length) return;
    const larger = newBytes(Math.max(this.#bytes.length * 2, this.#length + count));
    larger.set(this.written);
    this.#bytes = larger;
  }
}

/** Throws `BAD_SAVE` rather than read past the end. */
export class ByteReader {
  readonly #bytes: Bytes;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = viewOf(bytes);
  }

  get left(): number {
    return this.#bytes.length - this.#at;
  }

  count(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 32; scale *= 0x80) {
      const byte = this.#bytes[this.#take(1)];
      value += (byte & 0x7f) * scale;
      if (byte < 0x80 && value < 2 ** 32) return value;
    }
    throw badSave('has a number that is too long');
  }

  double(): number {
    return this.#bytes.readDoubleLE(this.#take(8));
  }

  long(): bigint {
    return this.#bytes.readBigUInt64LE(this.#take(8));
  }

  /** @internal Not a copy. */
  block(size = this.count()): Bytes {
    return this.#bytes.subarray(this.#take(size), this.#at);
  }

  text(size = this.count()): string {
    if (size <= SHORT_TEXT && size <= this.left) {
      let text = '';
      for (let at = this.#at; text.length < size && this.#bytes[at] < 0x80; at++)
        text += String.fromCharCode(this.#bytes[at]);
      if (text.length === size) {
        this.#at += size;
        return text;
      }
    }
    const block = this.block(size);
    if (!isUtf8(block)) throw badSave('has text that is not UTF-8');
    return block.toString();
  }

  #take(size: number): number {
    if (size > this.left) throw badSave('ends in the middle of a value');
    this.#at += size;
    return this.#at - size;
  }
}
