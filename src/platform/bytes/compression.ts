import { promisify } from 'node:util';
import { constants, deflateRaw, deflateRawSync, inflateRaw, inflateRawSync } from 'node:zlib';
import type { Bytes } from './bytes.js';

export { crc32 } from 'node:zlib';

/** Smaller data inflates faster on this thread than a trip to the thread pool takes. */
const MAX_INLINE = 256 * 1024;

const inflateAside = promisify(inflateRaw);
const deflateAside = promisify(deflateRaw);

/** For saves, where speed counts for more than size. */
export async function deflate(bytes: Uint8Array): Promise<Uint8Array> {
  const options = { level: constants.Z_BEST_SPEED };
  return bytes.length <= MAX_INLINE ? deflateRawSync(bytes, options) : deflateAside(bytes, options);
}

/** Gives nothing if the data holds more than `size` bytes, and throws if it is not Deflate. */
export async function inflate(deflated: Bytes, size: number, mostInline = MAX_INLINE): Promise<Bytes | undefined> {
  // One chunk of the declared size: nothing is copied, and no small file pins a large buffer.
  const options = { maxOutputLength: Math.max(size, 1), chunkSize: Math.max(size + 1, 64) };
  try {
    const isSmall = Math.max(size, deflated.length) <= mostInline;
    return isSmall ? inflateRawSync(deflated, options) : await inflateAside(deflated, options);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') return undefined;
    throw error;
  }
}
