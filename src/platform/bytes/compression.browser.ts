// pako is a port of zlib, so it takes and refuses just what Node does. The browser's own inflater refuses more.
import { Inflate } from 'pako';
import { nextTurn } from '../time/timers.js';
import { type Bytes, newBytes } from './bytes.js';

/** Each piece is inflated whole, and Deflate can grow data a thousand times. */
const PIECE = 4096;
const MAX_CHUNK = 64 * 1024;
const SLICE_MS = 8;
/** The polynomial of zip's checksum, with its lowest power first. */
const POLYNOMIAL = 0xedb88320;

let remainders: Int32Array | undefined;

export function crc32(bytes: Uint8Array): number {
  remainders ??= Int32Array.from({ length: 256 }, (_, byte) => {
    let remainder = byte;
    for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? POLYNOMIAL : 0);
    return remainder;
  });
  let sum = -1;
  for (let at = 0; at < bytes.length; at++) sum = remainders[(sum ^ bytes[at]) & 0xff] ^ (sum >>> 8);
  return ~sum >>> 0;
}

export async function inflate(deflated: Bytes, size: number, _mostInline?: number): Promise<Bytes | undefined> {
  const inflater = new Inflate({ raw: true, chunkSize: Math.min(Math.max(size + 1, 64), MAX_CHUNK) });
  const inflated = newBytes(size);
  let filled = 0;
  inflater.onData = (chunk) => {
    if (filled + chunk.length <= size) inflated.set(chunk, filled);
    filled += chunk.length;
  };
  for (let at = 0, sliceEnd = performance.now() + SLICE_MS; !inflater.ended; at += PIECE) {
    inflater.push(deflated.subarray(at, at + PIECE), at + PIECE >= deflated.length);
    if (filled > size) return undefined;
    if (performance.now() < sliceEnd) continue;
    await nextTurn();
    sliceEnd = performance.now() + SLICE_MS;
  }
  if (inflater.err) throw new Error(inflater.msg);
  return inflated.subarray(0, filled);
}

export async function deflate(bytes: Uint8Array): Promise<Uint8Array> {
  const deflated = new Blob([bytes as Uint8Array<ArrayBuffer>])
    .stream()
    .pipeThrough(new CompressionStream('deflate-raw'));
  return new Uint8Array(await new Response(deflated).arrayBuffer());
}
