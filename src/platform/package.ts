// The files that ship in plugbay's package, and the packages that it loads on first use.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Bytes } from './bytes.js';

export { isBuiltin as isNodeModule } from 'node:module';

/** `path` starts in the folder of the built package. */
export function assetUrl(path: string): URL {
  return new URL(path, import.meta.url);
}

export function readAsset(path: string): Bytes<ArrayBuffer> {
  return readFileSync(assetUrl(path));
}

/** Loads a package at once, where there is no time to await it. */
export const loadPackage: <Exports>(name: string) => Exports = createRequire(import.meta.url);
