import { types } from 'node:util';

export { isUtf8 } from 'node:buffer';

/** A `Uint8Array` that reads and writes text and numbers in place, in the platform's native code. */
export type Bytes<Memory extends ArrayBufferLike = ArrayBufferLike> = Buffer<Memory>;

/** Also true for one from another realm, as test runners make them. */
export const isUint8Array: (value: unknown) => value is Uint8Array = types.isUint8Array;

export const { isArrayBuffer, isDate, isMap, isSet } = types;

/** Zeros, in memory of their own. */
export function newBytes(size: number): Bytes<ArrayBuffer> {
  return Buffer.alloc(size);
}

/** A copy, with text as UTF-8 by default. A small copy may share its `buffer` with others. */
export function toBytes(content: string | ArrayLike<number>, encoding?: 'latin1' | 'base64'): Bytes {
  return typeof content === 'string' ? Buffer.from(content, encoding) : Buffer.from(content);
}

/** The same memory, not a copy. */
export function viewOf(memory: Uint8Array | ArrayBufferLike): Bytes {
  return ArrayBuffer.isView(memory)
    ? Buffer.from(memory.buffer, memory.byteOffset, memory.length)
    : Buffer.from(memory);
}

export function joinBytes(parts: readonly Uint8Array[], size?: number): Bytes {
  return Buffer.concat(parts, size);
}

/** The length of text as UTF-8. */
export function byteLength(content: string | Uint8Array): number {
  return Buffer.byteLength(content);
}

export function textOf(bytes: Uint8Array, encoding?: 'latin1' | 'hex' | 'base64'): string {
  return viewOf(bytes).toString(encoding);
}
