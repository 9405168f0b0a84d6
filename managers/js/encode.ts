import { type Bytes, newBytes } from '../../src/platform/bytes.js';
import type { ValueWalk } from '../../src/sandbox/index.js';
import { Code, NOT_RESIZABLE, UINT8_ARRAY, VERSION } from './binary.js';

const MAX_NUMBER_SIZE = 5;
const SHORT_TEXT = 48;
const KEPT_CAPACITY = 256 * 1024;

let idle: Encoder | undefined;

/** Writes a value for QuickJS to read in one call. Keys go into a table at the front, once each. */
export class Encoder {
  #bytes = newBytes(16 * 1024);
  #length = 0;
  #bodyLength = 0;
  #keys = new Map<string, number>();

  /** A getter on a host value may call into a plugin, so the one that is kept is lent to one user at a time. */
  static borrow(): Encoder {
    const encoder = idle ?? new Encoder();
    idle = undefined;
    return encoder;
  }

  /** Gives the size of the encoding. */
  encode(value: unknown, walk: ValueWalk): number {
    this.#length = 0;
    // A new map costs far less than clear().
    if (this.#keys.size > 0) this.#keys = new Map();
    this.#value(value, walk);
    this.#bodyLength = this.#length;
    this.#tagged(VERSION, this.#keys.size);
    for (const key of this.#keys.keys()) this.#text(key);
    return this.#length;
  }

  /** Copies the encoding out, with the table of keys first, and gives the encoder back. */
  moveTo(target: Bytes, at: number): void {
    const bytes = this.#bytes;
    const [body, total] = [this.#bodyLength, this.#length];
    if (total <= 2 * SHORT_TEXT) {
      for (let index = body; index < total; index++) target[at + index - body] = bytes[index];
      for (let index = 0; index < body; index++) target[at + total - body + index] = bytes[index];
    } else {
      bytes.copy(target, at, body, total);
      bytes.copy(target, at + total - body, 0, body);
    }
    if (bytes.length <= KEPT_CAPACITY) idle = this;
  }

  #value(value: unknown, walk: ValueWalk): void {
    if (typeof value === 'number') {
      if ((value | 0) === value && !Object.is(value, -0))
        this.#tagged(Code.int32, ((value << 1) ^ (value >> 31)) >>> 0);
      else {
        this.#tag(Code.float64, 8);
        this.#length = this.#bytes.writeDoubleLE(value, this.#length);
      }
    } else if (typeof value === 'string') {
      walk.addBytes(value.length);
      this.#tag(Code.string, 0);
      this.#text(value);
    } else if (typeof value === 'boolean') this.#tag(value ? Code.true : Code.false, 0);
    else if (value === undefined || value === null) this.#tag(value === null ? Code.null : Code.undefined, 0);
    else if (typeof value === 'bigint') this.#bigInt(walk.checkBigInt(value));
    else this.#object(value, walk);
  }

  #object(value: unknown, walk: ValueWalk): void {
    const kind = walk.kindOf(value);
    if (kind === 'bytes') {
      this.#uint8Array(value as Uint8Array, walk);
      return;
    }
    walk.enter(value);
    if (Array.isArray(value)) {
      const { length } = value;
      walk.expect(length);
      this.#tagged(Code.array, length);
      for (let index = 0; index < length; index++) {
        walk.at(index);
        this.#value(value[index], walk);
      }
    } else {
      const keys = Object.keys(value as object);
      this.#tagged(Code.object, keys.length);
      for (const key of keys) {
        walk.at(key);
        walk.addBytes(key.length);
        let number = this.#keys.get(key);
        if (number === undefined) {
          number = this.#keys.size + 1;
          this.#keys.set(key, number);
        }
        this.#number(number * 2);
        this.#value((value as Record<string, unknown>)[key], walk);
      }
    }
    walk.leave();
  }

  #uint8Array(value: Uint8Array, walk: ValueWalk): void {
    walk.addBuffer(value.length);
    this.#tagged(Code.typedArray, UINT8_ARRAY);
    this.#number(value.length);
    this.#number(0);
    this.#tagged(Code.arrayBuffer, value.length);
    this.#number(NOT_RESIZABLE);
    this.#reserve(value.length);
    this.#bytes.set(value, this.#length);
    this.#length += value.length;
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
    const isWide = /[\u0100-\uffff]/.test(text);
    this.#number(length * 2 + Number(isWide));
    this.#reserve(isWide ? length * 2 : length);
    this.#length += this.#bytes.write(text, this.#length, isWide ? 'utf16le' : 'latin1');
  }

  #tag(code: number, more: number): void {
    this.#reserve(1 + more);
    this.#bytes[this.#length++] = code;
  }

  #tagged(code: number, number: number): void {
    this.#tag(code, 0);
    this.#number(number);
  }

  #number(value: number): void {
    this.#reserve(MAX_NUMBER_SIZE);
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.#bytes[this.#length++] = rest | 0x80;
    this.#bytes[this.#length++] = rest;
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#bytes.length) return;
    const larger = newBytes(Math.max(this.#bytes.length * 2, this.#length + count + 1024));
    this.#bytes.copy(larger, 0, 0, this.#length);
    this.#bytes = larger;
  }
}
