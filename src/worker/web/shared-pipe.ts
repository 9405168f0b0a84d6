// A stream of bytes in shared memory, with one writer and one reader. A message may be larger than the memory.

/** A power of two, so that the counts stay right when they wrap around. */
const CAPACITY = 2 ** 20;
const WRITTEN = 0;
const READ = 1;
const COUNTS_SIZE = 2 * Int32Array.BYTES_PER_ELEMENT;

export class SharedPipe {
  readonly memory: SharedArrayBuffer;
  readonly #counts: Int32Array;
  readonly #ring: Uint8Array;

  constructor(memory = new SharedArrayBuffer(COUNTS_SIZE + CAPACITY)) {
    this.memory = memory;
    this.#counts = new Int32Array(memory, 0, 2);
    this.#ring = new Uint8Array(memory, COUNTS_SIZE);
  }

  get #unread(): number {
    return (Atomics.load(this.#counts, WRITTEN) - Atomics.load(this.#counts, READ)) | 0;
  }

  /** Writes as much as there is room for, and gives how much that was. */
  write(bytes: Uint8Array): number {
    const size = Math.min(bytes.length, CAPACITY - this.#unread);
    const start = Atomics.load(this.#counts, WRITTEN) & (CAPACITY - 1);
    const beforeEnd = Math.min(size, CAPACITY - start);
    this.#ring.set(bytes.subarray(0, beforeEnd), start);
    this.#ring.set(bytes.subarray(beforeEnd, size));
    this.#advance(WRITTEN, size);
    return size;
  }

  /** Gives a copy of all that is unread, if there is any. */
  read(): Uint8Array | undefined {
    const size = this.#unread;
    if (size === 0) return undefined;
    const start = Atomics.load(this.#counts, READ) & (CAPACITY - 1);
    const beforeEnd = this.#ring.subarray(start, start + size);
    const bytes = new Uint8Array(size);
    bytes.set(beforeEnd);
    bytes.set(this.#ring.subarray(0, size - beforeEnd.length), beforeEnd.length);
    this.#advance(READ, size);
    return bytes;
  }

  /** Blocks while the pipe is empty. A page's own thread may not call this. */
  awaitBytes(): void {
    Atomics.wait(this.#counts, WRITTEN, Atomics.load(this.#counts, READ));
  }

  /** Blocks while the pipe is full. A page's own thread may not call this. */
  awaitRoom(): void {
    Atomics.wait(this.#counts, READ, (Atomics.load(this.#counts, WRITTEN) - CAPACITY) | 0);
  }

  #advance(count: number, size: number): void {
    Atomics.add(this.#counts, count, size);
    Atomics.notify(this.#counts, count);
  }
}
