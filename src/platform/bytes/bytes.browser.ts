import { asLatin1, decode, type Encoding, encodeInto, utf8Length } from './text-codecs.browser.js';

export { isUtf8 } from './text-codecs.browser.js';

/** The part of Node's `Buffer` that plugbay uses. The browser's type check fails if the code uses more. */
class Bytes<Memory extends ArrayBufferLike = ArrayBufferLike> extends Uint8Array<Memory> {
  declare subarray: (start?: number, end?: number) => Bytes<Memory>;
  #view: DataView | undefined;

  /** It throws a `RangeError` for a place past the end, as `Buffer` does. */
  get #numbers(): DataView {
    this.#view ??= new DataView(this.buffer, this.byteOffset, this.length);
    return this.#view;
  }

  override toString(encoding: Encoding = 'utf8', start = 0, end = this.length): string {
    const from = Math.max(start, 0);
    const to = Math.min(end, this.length);
    return from < to ? decode(this, encoding, from, to) : '';
  }

  write(text: string, start = 0, most: number | Encoding = this.length, encoding: Encoding = 'utf8'): number {
    if (start < 0 || start > this.length) throw new RangeError('The offset is out of range');
    return typeof most === 'string'
      ? encodeInto(this, text, most, start, this.length)
      : encodeInto(this, text, encoding, start, Math.min(start + most, this.length));
  }

  copy(target: Uint8Array, at = 0, start = 0, end = this.length): number {
    const count = Math.max(Math.min(Math.min(end, this.length) - start, target.length - at), 0);
    if (count > 0) target.set(new Uint8Array(this.buffer, this.byteOffset + start, count), at);
    return count;
  }

  compare(other: Uint8Array, otherStart = 0, otherEnd = other.length, start = 0, end = this.length): number {
    const count = Math.min(end - start, otherEnd - otherStart);
    let at = 0;
    const mine = this.byteOffset + start;
    const theirs = other.byteOffset + otherStart;
    // A checkpoint compares whole memories, so aligned ones go by words.
    if (count >= 64 && (mine | theirs) % 4 === 0) {
      const a = new Int32Array(this.buffer, mine, count >> 2);
      const b = new Int32Array(other.buffer, theirs, count >> 2);
      while (at < a.length && a[at] === b[at]) at++;
      at *= 4;
    }
    while (at < count && this[start + at] === other[otherStart + at]) at++;
    return Math.sign(at < count ? this[start + at] - other[otherStart + at] : end - start - (otherEnd - otherStart));
  }

  equals(other: Uint8Array): boolean {
    return this.length === other.length && this.compare(other) === 0;
  }

  swap16(): this {
    for (let at = 0; at < this.length; at += 2) this.#numbers.setUint16(at, this.#numbers.getUint16(at), true);
    return this;
  }

  readUInt16LE(at = 0): number {
    return this.#numbers.getUint16(at, true);
  }

  writeUInt16LE(value: number, at = 0): number {
    this.#numbers.setUint16(at, value, true);
    return at + 2;
  }

  readUInt32LE(at = 0): number {
    return this.#numbers.getUint32(at, true);
  }

  writeUInt32LE(value: number, at = 0): number {
    this.#numbers.setUint32(at, value, true);
    return at + 4;
  }

  readBigInt64LE(at = 0): bigint {
    return this.#numbers.getBigInt64(at, true);
  }

  writeBigInt64LE(value: bigint, at = 0): number {
    this.#numbers.setBigInt64(at, value, true);
    return at + 8;
  }

  readBigUInt64LE(at = 0): bigint {
    return this.#numbers.getBigUint64(at, true);
  }

  writeBigUInt64LE(value: bigint, at = 0): number {
    this.#numbers.setBigUint64(at, value, true);
    return at + 8;
  }

  readDoubleLE(at = 0): number {
    return this.#numbers.getFloat64(at, true);
  }

  writeDoubleLE(value: number, at = 0): number {
    this.#numbers.setFloat64(at, value, true);
    return at + 8;
  }
}

export type { Bytes };

const getter = (prototype: object, key: PropertyKey): (() => unknown) =>
  Object.getOwnPropertyDescriptor(prototype, key)?.get as () => unknown;
const typedArrayName = getter(Object.getPrototypeOf(Uint8Array.prototype), Symbol.toStringTag);

/** These tests are also true for a value from another frame, and false for one that only claims the class. */
export function isUint8Array(value: unknown): value is Uint8Array {
  return typedArrayName.call(value) === 'Uint8Array';
}

/** `method` throws for a value of any other class. That is slow, so the value's claim is looked at first. */
function classTest<Kind>(kind: abstract new (...args: never[]) => Kind, method: () => unknown) {
  return (value: unknown): value is Kind => {
    try {
      if (!(value instanceof kind) && Object.prototype.toString.call(value) !== `[object ${kind.name}]`) return false;
      method.call(value);
      return true;
    } catch {
      return false;
    }
  };
}

export const isArrayBuffer = classTest<ArrayBuffer>(ArrayBuffer, getter(ArrayBuffer.prototype, 'byteLength'));
export const isDate = classTest<Date>(Date, Date.prototype.getTime);
export const isMap = classTest<Map<unknown, unknown>>(Map, getter(Map.prototype, 'size'));
export const isSet = classTest<Set<unknown>>(Set, getter(Set.prototype, 'size'));

export function newBytes(size: number): Bytes<ArrayBuffer> {
  return viewOf(new ArrayBuffer(size)) as Bytes<ArrayBuffer>;
}

export function toBytes(content: string | ArrayLike<number>, encoding?: 'latin1' | 'base64'): Bytes {
  if (typeof content !== 'string') return viewOf(new Uint8Array(content));
  const text = encoding ? asLatin1(content, encoding) : content;
  const bytes = newBytes(encoding ? text.length : utf8Length(text));
  bytes.write(text, 0, encoding ? 'latin1' : 'utf8');
  return bytes;
}

export function viewOf(memory: Uint8Array | ArrayBufferLike): Bytes {
  return ArrayBuffer.isView(memory) ? new Bytes(memory.buffer, memory.byteOffset, memory.length) : new Bytes(memory);
}

export function joinBytes(
  parts: readonly Uint8Array[],
  size = parts.reduce((sum, part) => sum + part.length, 0),
): Bytes {
  const joined = newBytes(size);
  parts.reduce((at, part) => at + viewOf(part).copy(joined, at), 0);
  return joined;
}

export function byteLength(content: string | Uint8Array): number {
  return typeof content === 'string' ? utf8Length(content) : content.length;
}

export function textOf(bytes: Uint8Array, encoding?: 'latin1' | 'hex' | 'base64'): string {
  return viewOf(bytes).toString(encoding);
}
