import type { BundleFiles } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import { sha256 } from '../platform/crypto/crypto.js';
import type { FileTable } from './files.js';

/** The digest of a bundle that is not one file: that of a list of its files' paths and digests. */
export function digestOfFiles(files: BundleFiles): string {
  return sha256(
    files
      .list()
      .map((path) => `${path}\0${sha256(files.read(path))}\0`)
      .join(''),
  );
}

export function pinTo(files: FileTable, digest: string | undefined): FileTable {
  if (digest === undefined) return files;
  const pinned = files.pinned();
  checkDigest(digestOfFiles(pinned), digest);
  return pinned;
}

export function checkDigest(actual: string, expected: string): void {
  if (actual === expected) return;
  throw new PluginError(
    'FETCH_FAILED',
    `its digest is ${actual}, but it is pinned to ${expected}, so none of it was run. Restore it, or change the pin.`,
  );
}
