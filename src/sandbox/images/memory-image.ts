// A guest's memory as the pages that differ from those it started with. docs/reference/save-format.md describes the bytes.

import { damaged } from '../../contract/images/codecs.js';
import { type Bytes, newBytes, viewOf } from '../../platform/bytes/bytes.js';

/** A snapshot's blocks begin and end at multiples of this. */
const PAGE = 4096;
const WORDS_PER_PAGE = PAGE / 4;
/** The words in front of the pages' numbers. */
const Header = { size: 0, count: 1, words: 2 } as const;

type Blocks = readonly (readonly [offset: number, bytes: Uint8Array])[];

let zeros: Bytes | undefined;

/** The pages of a snapshot that are not all zeros, by their numbers. */
function pagesOf(blocks: Blocks): Map<number, Uint8Array> {
  const pages = new Map<number, Uint8Array>();
  for (const [offset, bytes] of blocks)
    for (let at = 0; at < bytes.length; at += PAGE) pages.set((offset + at) / PAGE, bytes.subarray(at, at + PAGE));
  return pages;
}

/** Most of a changed page is as it was, so the result is mostly zeros, which compress well. */
function exclusiveOr(words: Int32Array, at: number, page: Uint8Array | undefined): void {
  if (!page) return;
  const original = new Int32Array(page.buffer, page.byteOffset, WORDS_PER_PAGE);
  for (let index = 0; index < WORDS_PER_PAGE; index++) words[at + index] ^= original[index];
}

/** `inUse` lists the ranges to look at, lowest first. `size` is how large the memory has to be for them. */
export function writeMemory(
  memory: Bytes,
  inUse: readonly (readonly [start: number, end: number])[],
  size: number,
  start: Blocks,
): Uint8Array {
  const originals = pagesOf(start);
  const changed: number[] = [];
  zeros ??= newBytes(PAGE);
  let page = 0;
  for (const [from, to] of inUse) {
    for (page = Math.max(page, Math.floor(from / PAGE)); page * PAGE < to; page++)
      if (memory.compare(originals.get(page) ?? zeros, 0, PAGE, page * PAGE, (page + 1) * PAGE) !== 0)
        changed.push(page);
  }
  const first = Header.words + changed.length;
  const words = new Int32Array(first + changed.length * WORDS_PER_PAGE);
  const bytes = new Uint8Array(words.buffer);
  words.set([size, changed.length]);
  words.set(changed, Header.words);
  for (const [index, number] of changed.entries()) {
    const at = first + index * WORDS_PER_PAGE;
    memory.copy(bytes, at * 4, number * PAGE, (number + 1) * PAGE);
    exclusiveOr(words, at, originals.get(number));
  }
  return bytes;
}

/** `resize` makes the memory hold at least so many bytes, and gives it. The memory must still be as `start` has it. */
export function readMemory(image: Uint8Array, start: Blocks, resize: (size: number) => Uint8Array): void {
  const input = viewOf(image);
  const wordAt = (index: number): number => input.readUInt32LE(index * 4);
  if (input.length < Header.words * 4) damaged('a memory that is cut off');
  const size = wordAt(Header.size);
  const count = wordAt(Header.count);
  const first = Header.words + count;
  if (input.length !== first * 4 + count * PAGE) damaged('a memory of the wrong length');
  const memory = resize(size);
  const words = new Int32Array(memory.buffer);
  const originals = pagesOf(start);
  // Starting the engine has written to its memory already.
  for (const [number, page] of originals) memory.set(page, number * PAGE);
  for (let index = 0; index < count; index++) {
    const number = wordAt(Header.words + index);
    if (number * PAGE >= size) damaged('a page outside its memory');
    memory.set(input.subarray(first * 4 + index * PAGE, first * 4 + (index + 1) * PAGE), number * PAGE);
    exclusiveOr(words, number * WORDS_PER_PAGE, originals.get(number));
  }
}
