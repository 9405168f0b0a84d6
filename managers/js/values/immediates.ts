// Numbers, booleans, `null` and `undefined`, which QuickJS keeps in a value's own 8 bytes.
import { Tag } from '../quickjs/binary.js';

const float = new Float64Array(1);
const floatWords = new Int32Array(float.buffer);

type Immediate = number | boolean | null | undefined;

export function isImmediate(value: unknown): value is Immediate {
  return typeof value === 'number' || typeof value === 'boolean' || value === undefined || value === null;
}

export function isImmediateTag(tag: number): boolean {
  return (tag >= Tag.int && tag <= Tag.undefined) || tag < Tag.first || tag > Tag.last;
}

export function readImmediate(words: Int32Array, pointer: number): Immediate {
  const payload = words[pointer >> 2];
  const tag = words[(pointer >> 2) + 1];
  if (tag === Tag.int) return payload;
  if (tag === Tag.undefined) return undefined;
  if (tag === Tag.bool) return payload !== 0;
  if (tag === Tag.null) return null;
  floatWords[0] = payload;
  floatWords[1] = tag + Tag.floatBias;
  return float[0];
}

export function writeImmediate(words: Int32Array, pointer: number, value: Immediate): void {
  const word = pointer >> 2;
  if (typeof value !== 'number') {
    words[word] = value ? 1 : 0;
    words[word + 1] = value === undefined ? Tag.undefined : value === null ? Tag.null : Tag.bool;
  } else if ((value | 0) === value && !Object.is(value, -0)) {
    words[word] = value;
    words[word + 1] = Tag.int;
  } else writeFloat(words, word, value);
}

function writeFloat(words: Int32Array, word: number, value: number): void {
  float[0] = value;
  words[word] = Number.isNaN(value) ? 0 : floatWords[0];
  words[word + 1] = Number.isNaN(value) ? Tag.nan : floatWords[1] - Tag.floatBias;
}
