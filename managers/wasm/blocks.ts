import { PluginError } from '../../src/index.js';
import { type Bytes, byteLength, newBytes } from '../../src/platform/bytes/bytes.js';

const KEPT_SIZE = 16 * 1024;
/** Offset 0 means "no block". */
const FIRST_OFFSET = 8;
/** What the host spends on keeping track of one block. */
const BOOKKEEPING = 64;

/** Rounds up to three significant bits, so that a freed block fits later ones of about its size. */
function sizeClass(length: number): number {
  const step = Math.max(8, 2 ** (28 - Math.clz32(length)));
  return Math.ceil(length / step) * step;
}

/** The memory that Extism keeps outside a module, through which all its data passes. It is emptied after each call. */
export class Blocks {
  #bytes = newBytes(KEPT_SIZE);
  #words = new DataView(this.#bytes.buffer);
  #end = FIRST_OFFSET;
  #lengths = new Map<number, number>();
  #freed = new Map<number, number[]>();
  #charged = 0;
  readonly #charge: (bytes: number) => void;

  /** `charge` counts bytes against the plugin's memory, and throws past its cap. */
  constructor(charge: (bytes: number) => void) {
    this.#charge = charge;
  }

  allocate(length: number): number {
    if (length === 0) return 0;
    const size = length > 0 && length < 2 ** 31 ? sizeClass(length) : Infinity;
    let offset = this.#freed.get(size)?.pop();
    if (offset === undefined) {
      this.#charge(size + BOOKKEEPING);
      this.#charged += size + BOOKKEEPING;
      offset = this.#end;
      this.#end += size;
      if (this.#end > this.#bytes.length) {
        const larger = newBytes(this.#end * 2);
        this.#bytes.copy(larger, 0, 0, offset);
        this.#use(larger);
      }
    }
    this.#lengths.set(offset, length);
    return offset;
  }

  free(offset: number): void {
    const length = this.#lengths.get(offset);
    if (length === undefined) return;
    this.#lengths.delete(offset);
    const freed = this.#freed.get(sizeClass(length)) ?? [];
    this.#freed.set(sizeClass(length), freed);
    freed.push(offset);
  }

  length(offset: number): number {
    return this.#lengths.get(offset) ?? 0;
  }

  store(content: string | Uint8Array): number {
    const offset = this.allocate(byteLength(content));
    if (typeof content === 'string') this.#bytes.write(content, offset);
    else this.#bytes.set(content, offset);
    return offset;
  }

  /** A view of a block, or of any range, that lasts until the next allocation. */
  view(offset: number, length = this.length(offset)): Bytes {
    if (offset >= 0 && length >= 0 && offset + length <= this.#end)
      return this.#bytes.subarray(offset, offset + length);
    throw new PluginError('SCRIPT_ERROR', `it named ${length} bytes at offset ${offset}, which it has not allocated`);
  }

  // As in Extism, access outside the blocks reads zeros and writes nothing.

  loadByte(offset: number): number {
    return this.#holds(offset, 1) ? this.#bytes[offset] : 0;
  }

  loadWord(offset: number): bigint {
    return this.#holds(offset, 8) ? this.#words.getBigInt64(offset, true) : 0n;
  }

  storeByte(offset: number, value: number): void {
    if (this.#holds(offset, 1)) this.#bytes[offset] = value;
  }

  storeWord(offset: number, value: bigint): void {
    if (this.#holds(offset, 8)) this.#words.setBigInt64(offset, value, true);
  }

  reset(): void {
    if (this.#bytes.length > KEPT_SIZE) this.#use(newBytes(KEPT_SIZE));
    else this.#bytes.fill(0, 0, this.#end);
    this.#end = FIRST_OFFSET;
    // A new map costs far less than clear().
    this.#lengths = new Map();
    if (this.#freed.size > 0) this.#freed = new Map();
    this.#charge(-this.#charged);
    this.#charged = 0;
  }

  #use(bytes: Bytes<ArrayBuffer>): void {
    this.#bytes = bytes;
    this.#words = new DataView(bytes.buffer);
  }

  #holds(offset: number, size: number): boolean {
    return offset >= FIRST_OFFSET && offset + size <= this.#end;
  }
}
