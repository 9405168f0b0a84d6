import type { BundleFiles } from '../contract/bundle.js';
import { sha256 } from '../platform/crypto.js';

/** The digest of a bundle that is not one file: that of a list of its files' paths and digests. */
export function digestOfFiles(files: BundleFiles): string {
  return sha256(
    files
      .list()
      .map((path) => `${path}\0${sha256(files.read(path))}\0`)
      .join(''),
  );
}
