import type { Bundle, BundleFiles, Manifest } from '../../contract/bundle.js';
import { attribute } from '../../contract/errors.js';
import { sha256 } from '../../platform/crypto/crypto.js';
import { type KeyObject, spellKey } from '../../platform/crypto/keys.js';
import { memoryPath, resolve } from '../../platform/files/paths.js';
import { FileTable } from '../files.js';
import { checkManifest, readManifest } from '../manifest.js';
import { verifyFiles } from '../signature.js';
import { nameAt, type Path, pathText } from './locate.js';
import { type BytesBundle, holdInMemory, type MemoryBundle } from './memory.js';
import { readStored } from './open.js';
import { unpack, wrongDigest } from './unpack.js';

export type BundlePath = Path | MemoryBundle | BytesBundle | OpenedBundle;

/** The formats that the advice on a wrong name considers, since no loader says which are registered. */
const BUILT_IN_FORMATS = ['lua', 'js', 'wasm', 'node', 'data'];

/** What the loaders get of an opened bundle. */
export interface Snapshot {
  readonly path: string;
  readonly isFolder: boolean;
  readonly files: FileTable;
  readonly manifest: Manifest;
  /** What is odd about the manifest. Each loader logs these. */
  readonly warnings: readonly string[];
  /** Throws unless the bundle has the digest `pin` and the signature of one of `keys`, where those are given. */
  check(pin: string | undefined, keys: readonly KeyObject[] | undefined): Promise<void>;
}

/** A bundle that has been read into memory. Any number of loaders take it in place of a path. */
export class OpenedBundle {
  readonly bundle: Bundle;
  readonly manifest: Manifest & Required<Pick<Manifest, 'extra'>>;
  readonly files: BundleFiles;
  /** The SHA-256 of the files' paths and contents. It is the same for a folder, its zip, and its files in memory. */
  readonly digest: string;
  readonly #snapshot: Snapshot;

  /** @internal */
  constructor(bundle: Bundle, snapshot: Snapshot) {
    this.bundle = bundle;
    this.manifest = snapshot.manifest as OpenedBundle['manifest'];
    this.files = snapshot.files.readOnly();
    this.digest = snapshot.files.digest;
    this.#snapshot = snapshot;
    Object.freeze(this);
  }

  /** @internal */
  static snapshotOf(given: unknown): Snapshot | undefined {
    return typeof given === 'object' && given !== null && #snapshot in given ? given.#snapshot : undefined;
  }
}

/** Reads a bundle once, and runs none of it. Loaders that are given the result share what is read, checked and compiled for it. */
export async function openBundle(given: BundlePath): Promise<OpenedBundle> {
  if (given instanceof OpenedBundle) return given;
  const held = holdInMemory(given);
  const path = held ? memoryPath(held.name) : resolve(pathText(given as Path));
  const bundle = await nameAt(path, BUILT_IN_FORMATS);
  try {
    const stored = held?.stored ?? (await readStored(path, bundle.format));
    const files = (await unpack(stored, path, bundle.format)).pinned({ isShared: true });
    const warnings: string[] = [];
    const manifest = checkManifest(await readManifest(files, (warning) => warnings.push(warning)), bundle);
    const isFolder = !held && stored instanceof FileTable;
    const check = checkerFor(bundle, files, stored instanceof FileTable ? files.digest : sha256(stored));
    return new OpenedBundle(bundle, { path, isFolder, files, manifest, warnings, check });
  } catch (error) {
    throw attribute(error, bundle, 'BAD_MANIFEST');
  }
}

function checkerFor(bundle: Bundle, files: FileTable, storedDigest: string): Snapshot['check'] {
  let signer: string | undefined;
  return async (pin, keys) => {
    if (pin !== undefined && pin !== storedDigest && pin !== files.digest) throw wrongDigest(storedDigest, pin);
    // The signature is verified once, but each loader must trust the key that made it.
    if (keys && !keys.some((key) => spellKey(key) === signer)) signer = await verifyFiles(bundle, files, keys);
  };
}
