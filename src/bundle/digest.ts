import { createRequire } from 'node:module';
import type { BundleFiles } from '../contract/bundle.js';

/** Not imported, because most hosts sign and pin nothing, and it takes milliseconds to load. */
export const nodeCrypto = (): typeof import('node:crypto') => createRequire(import.meta.url)('node:crypto');

export function sha256(content: Uint8Array | string): string {
  return nodeCrypto().createHash('sha256').update(content).digest('hex');
}

/** The digest of a bundle that is not one file: that of a list of its files' paths and digests. */
export function digestOfFiles(files: BundleFiles): string {
  return sha256(
    files
      .list()
      .map((path) => `${path}\0${sha256(files.read(path))}\0`)
      .join(''),
  );
}
