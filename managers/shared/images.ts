// What the built-in engines share for checkpoints and images.
import { sha256 } from '../../src/platform/crypto/crypto.js';
import { readAsset } from '../../src/platform/package.js';
import { EngineKit, type HostOperation, type Snapshot } from '../../src/sandbox/index.js';
import type { HostCode } from './host-code.js';

export * from '../../src/contract/images/codecs.js';
export * from '../../src/contract/images/fields.js';

export const SLEEP = EngineKit.apiFunctions.find(({ name }) => name === 'api.sleep') as HostOperation;

/** Names an engine's build: the memory that it starts with, its binary, and the files that a guest loads later. */
export function buildDigest({ blocks }: Snapshot, assets: readonly string[]): string {
  const memory = blocks.map(([offset, bytes]) => [offset, sha256(bytes)]);
  return sha256(JSON.stringify([memory, assets.map((path) => sha256(readAsset(path)))]));
}

/** Names the code that a host has added to an engine. */
export function hostCodeDigest({ modules, prelude }: HostCode): string {
  const names = [...modules.keys()].sort();
  return sha256(JSON.stringify([prelude, names.map((name) => [name, modules.get(name)])]));
}
