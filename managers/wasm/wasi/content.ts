import { newBytes } from '../../../src/platform/bytes/bytes.js';
import { Errno, WasiError } from './errors.js';

const MAX_FILE_BYTES = 64 * 1024 * 1024;

/** The bytes of an open file. They count toward the plugin's memory until they are released. */
export class Content {
  size: number;
  #bytes: Uint8Array;
  readonly #charge: (bytes: number) => void;

  constructor(bytes: Uint8Array, charge: (bytes: number) => void) {
    charge(bytes.length);
    this.size = bytes.length;
    this.#bytes = bytes;
    this.#charge = charge;
  }

  read(target: Uint8Array, at: number): number {
    const part = this.#bytes.subarray(at, Math.min(at + target.length, this.size));
    target.set(part);
    return part.length;
  }

  write(bytes: Uint8Array, at: number): void {
    this.resize(Math.max(this.size, at + bytes.length));
    this.#bytes.set(bytes, at);
  }

  resize(size: number): void {
    if (size < 0 || size > MAX_FILE_BYTES) throw new WasiError(size < 0 ? Errno.EINVAL : Errno.ENOSPC);
    if (size > this.#bytes.length) {
      const capacity = Math.min(Math.ceil(size * 1.5), MAX_FILE_BYTES);
      this.#charge(capacity - this.#bytes.length);
      const larger = newBytes(capacity);
      larger.set(this.#bytes);
      this.#bytes = larger;
    } else this.#bytes.fill(0, size, this.size);
    this.size = size;
  }

  copy(): Uint8Array {
    return new Uint8Array(this.#bytes.subarray(0, this.size));
  }

  release(): void {
    this.#charge(-this.#bytes.length);
  }
}
