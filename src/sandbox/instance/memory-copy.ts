import { type Bytes, newBytes } from '../../platform/bytes/bytes.js';
import { BlockDigests } from './block-digests.js';

const MAX_SPARE_BUFFERS = 4;
/** No frame of an engine leaves this much of its stack untouched, so such a run of zeros is the end of what was used. */
const STACK_GAP = 16 * 1024;
const STACK_STEP = 4096;

let zeros: Bytes | undefined;

/** How an engine's memory is laid out: static data, a stack that grows down, and then the heap. */
export interface MemoryLayout {
  readonly stackStart: number;
  readonly stackEnd: number;
  /** The address of the word that says where the heap ends. */
  readonly heapEndWord: number;
}

export interface MemoryCopy {
  readonly bytes: number;
  /** Gives digests that cover all but the idle stack. */
  digests(): readonly string[];
  rewind(): void;
  release(): void;
}

interface Memory {
  readonly bytes: Bytes;
  readonly words: Int32Array;
  /** The bytes that the guest knows of. */
  readonly size: number;
}

/** Copies the parts of one sandbox's memory that are in use, into buffers that it uses again. */
export class MemoryCopier {
  readonly #memory: Memory;
  readonly #layout: MemoryLayout | undefined;
  readonly #spares: Uint8Array[] = [];
  readonly #staticDigests = new BlockDigests();
  readonly #heapDigests = new BlockDigests();
  /** The lowest address of the stack that has been used. */
  #stackLow: number;

  /** Without a `layout`, all of the memory is in use. */
  constructor(memory: Memory, layout: MemoryLayout | undefined) {
    this.#memory = memory;
    this.#layout = layout;
    this.#stackLow = layout?.stackEnd ?? 0;
  }

  copy(): MemoryCopy {
    const { stackStart = 0, stackEnd = 0 } = this.#layout ?? {};
    // What is left on the idle stack is copied too, since C code carries it into the heap, in the padding of its values.
    const low = this.#findStackLow();
    const end = this.#end();
    const size = stackStart + end - low;
    const spare = this.#spares.pop();
    const buffer =
      spare && spare.length >= size && spare.length <= size * 2 ? spare : new Uint8Array(size + (size >> 3));
    const statics = buffer.subarray(0, stackStart);
    const rest = buffer.subarray(stackStart, size);
    this.#memory.bytes.copy(statics, 0, 0, stackStart);
    this.#memory.bytes.copy(rest, 0, low, end);
    return {
      bytes: size,
      digests: () => [this.#staticDigests.of(statics), this.#heapDigests.of(rest.subarray(stackEnd - low))],
      rewind: () => {
        const { bytes } = this.#memory;
        const lowNow = this.#findStackLow();
        const endNow = this.#end();
        if (lowNow < low) bytes.fill(0, lowNow, low);
        if (endNow > end) bytes.fill(0, end, endNow);
        bytes.set(statics);
        bytes.set(rest, low);
        this.#stackLow = low;
      },
      release: () => void (this.#spares.length < MAX_SPARE_BUFFERS && this.#spares.push(buffer)),
    };
  }

  /** The ranges that a copy would hold now. */
  inUse(): [start: number, end: number][] {
    return [
      [0, this.#layout?.stackStart ?? 0],
      [this.#findStackLow(), this.#end()],
    ];
  }

  /** The word is the guest's, so it is not trusted. */
  #end(): number {
    const { words, size } = this.#memory;
    const layout = this.#layout;
    return layout ? Math.min(Math.max(words[layout.heapEndWord >> 2] >>> 0, layout.stackEnd), size) : size;
  }

  #findStackLow(): number {
    const start = this.#layout?.stackStart ?? 0;
    zeros ??= newBytes(STACK_GAP);
    for (; this.#stackLow > start; this.#stackLow = Math.max(start, this.#stackLow - STACK_STEP)) {
      const gap = Math.min(STACK_GAP, this.#stackLow - start);
      if (zeros.compare(this.#memory.bytes, this.#stackLow - gap, this.#stackLow, 0, gap) === 0) break;
    }
    return this.#stackLow;
  }
}
