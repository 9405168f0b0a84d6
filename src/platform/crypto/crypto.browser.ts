// The browser's own hash gives a promise, and is missing on a page that is not served securely.
import { sha256 as hash } from '@noble/hashes/sha2.js';
import { textOf, toBytes } from '../bytes/bytes.js';

/** The most that `getRandomValues` fills at once. */
const MAX_RANDOM_BYTES = 65536;

export function sha256(content: Uint8Array | string): string {
  return textOf(hash(typeof content === 'string' ? toBytes(content) : content), 'hex');
}

export function fillRandomly(bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; at += MAX_RANDOM_BYTES)
    crypto.getRandomValues(bytes.subarray(at, at + MAX_RANDOM_BYTES) as Uint8Array<ArrayBuffer>);
}
