import { PluginError } from '../../contract/errors.js';
import type { Bytes } from '../../platform/bytes/bytes.js';
import { sha256 } from '../../platform/crypto/crypto.js';
import { FileTable } from '../files.js';
import { openFile } from './open-file.js';

/** A bundle as it is stored: a folder's files, or the bytes of a zip or a single file. */
export type Stored = FileTable | Bytes;

/** Gives a bundle's files. A `pin` must be the digest of those files, or of the bytes that they came in. */
export async function unpack(stored: Stored, name: string, format?: string, pin?: string): Promise<FileTable> {
  if (stored instanceof FileTable) {
    if (pin === undefined) return stored;
    const files = stored.pinned();
    if (files.digest !== pin) throw wrongDigest(files.digest, pin);
    return files;
  }
  if (pin === undefined) return openFile(stored, name, format);
  const packedDigest = sha256(stored);
  if (packedDigest === pin) return openFile(stored, name, format);
  // What cannot be unpacked is not the pinned bundle either.
  const files = await openFile(stored, name, format).catch(() => undefined);
  if (files?.digest !== pin) throw wrongDigest(packedDigest, pin);
  return files;
}

export function wrongDigest(actual: string, pin: string): PluginError {
  return new PluginError(
    'FETCH_FAILED',
    `its digest is ${actual}, but it is pinned to ${pin}, so none of it was run. Restore it, or change the pin.`,
  );
}
