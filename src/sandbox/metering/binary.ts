import { PluginError } from '../../contract/errors.js';
import { textOf, toBytes } from '../../platform/bytes/bytes.js';

export function unsupported(feature: string): PluginError {
  return new PluginError(
    'BAD_ARCHIVE',
    `the WebAssembly module uses ${feature}, which cannot be run under limits. Build it without that.`,
  );
}

/** Reads a WebAssembly binary that is known to be valid. */
export class Reader {
  readonly bytes: Uint8Array;
  at = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get done(): boolean {
    return this.at >= this.bytes.length;
  }

  byte(): number {
    return this.bytes[this.at++];
  }

  number(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.at++];
      value += (byte & 0x7f) * scale;
      if (!(byte & 0x80)) return value;
    }
  }

  skipNumber(): void {
    while (this.bytes[this.at++] & 0x80);
  }

  /** A length, and that many bytes. */
  sized(): Uint8Array {
    const length = this.number();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  name(): string {
    return textOf(this.sized());
  }

  rest(): Uint8Array {
    return this.bytes.subarray(this.at);
  }
}

export function unsigned(value: number): number[] {
  return value < 0x80 ? [value] : [(value % 0x80) | 0x80, ...unsigned(Math.floor(value / 0x80))];
}

export function name(text: string): number[] {
  const bytes = toBytes(text);
  return [...unsigned(bytes.length), ...bytes];
}

const PADDED_SIZE = 5;
const MAX_SIZE = 96 * 1024 * 1024;

export class Writer {
  #bytes: Uint8Array<ArrayBuffer>;
  #length = 0;

  constructor(capacity: number) {
    this.#bytes = new Uint8Array(Math.ceil(capacity));
  }

  write(bytes: ArrayLike<number>): void {
    if (this.#length + bytes.length > this.#bytes.length) {
      if (this.#length > MAX_SIZE)
        throw unsupported(`so many loops and copies that it passes ${MAX_SIZE >> 20} MiB with their checks`);
      const larger = new Uint8Array((this.#length + bytes.length) * 2);
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    this.#bytes.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  /** Writes what `fill` writes, after its length. The length is padded, so that it can be filled in afterwards. */
  sized(fill: () => void): void {
    const start = this.#length;
    this.write([0x80, 0x80, 0x80, 0x80, 0]);
    fill();
    const size = this.#length - start - PADDED_SIZE;
    for (let index = 0; index < PADDED_SIZE; index++) this.#bytes[start + index] |= (size >>> (7 * index)) & 0x7f;
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.#bytes.subarray(0, this.#length);
  }
}

/** Copies bytes to a writer, with changes that are given from first to last. */
export class Patch {
  /** How much of the original has been dealt with. */
  copied = 0;
  readonly #original: Uint8Array;
  readonly #out: Writer;

  constructor(original: Uint8Array, out: Writer) {
    this.#original = original;
    this.#out = out;
  }

  /** Puts `code` in the place of what lies from `start` to `end`. */
  put(start: number, code: ArrayLike<number>, end = start): void {
    this.#out.write(this.#original.subarray(this.copied, start));
    this.#out.write(code);
    this.copied = end;
  }

  finish(): void {
    this.#out.write(this.#original.subarray(this.copied));
  }
}
