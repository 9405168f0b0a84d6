import { type Bytes, newBytes } from '../../platform/bytes/bytes.js';
import { sha256 } from '../../platform/crypto/crypto.js';

/** Smaller blocks cost more calls, and larger ones more hashing for each change. */
const BLOCK = 2048;
/** Blocks are compared this many at a time at first, since most are unchanged. */
const GROUP = 32 * BLOCK;

/**
 * Hashes successive copies of one region of memory. Comparing is many times faster than hashing, so it keeps the last copy,
 * and hashes only the blocks that differ from it. The result depends on the given bytes alone.
 */
export class BlockDigests {
  #last: Bytes = newBytes(0);
  #lastLength = 0;
  readonly #blocks: string[] = [];
  readonly #groups: string[] = [];

  /** Gives the digests of the groups of blocks, joined. */
  of(bytes: Uint8Array): string {
    const { length } = bytes;
    this.#makeRoom(length);
    for (let start = 0; start < length; start += GROUP) {
      if (this.#isUnchanged(bytes, start, GROUP)) continue;
      const end = Math.min(start + GROUP, length);
      for (let at = start; at < end; at += BLOCK) {
        if (this.#isUnchanged(bytes, at, BLOCK)) continue;
        const block = bytes.subarray(at, at + BLOCK);
        this.#last.set(block, at);
        this.#blocks[at / BLOCK] = sha256(block);
      }
      this.#groups[start / GROUP] = sha256(this.#blocks.slice(start / BLOCK, Math.ceil(end / BLOCK)).join(''));
    }
    this.#lastLength = length;
    this.#groups.length = Math.ceil(length / GROUP);
    return this.#groups.join('');
  }

  /** A span that the end of either copy cuts short has changed, unless both end at the same place. */
  #isUnchanged(bytes: Uint8Array, start: number, size: number): boolean {
    const end = Math.min(start + size, bytes.length);
    return end === Math.min(start + size, this.#lastLength) && this.#last.compare(bytes, start, end, start, end) === 0;
  }

  #makeRoom(length: number): void {
    if (length <= this.#last.length) return;
    const larger = newBytes(length + (length >>> 3));
    larger.set(this.#last);
    this.#last = larger;
  }
}
