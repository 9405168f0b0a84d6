import type { BundleFiles } from '../../contract/bundle.js';
import { basename } from '../../platform/files/paths.js';
import type { FileTable } from '../files.js';
import { tryParseName } from '../name.js';
import { type BytesBundle, holdInMemory } from './memory.js';
import { readStored } from './open.js';
import { unpack } from './unpack.js';

/** Reads the files of a folder, a zip or a single source file, and runs none. `format` defaults to the one in the bundle's name. */
export async function readBundleFiles(path: string | BytesBundle, format?: string): Promise<BundleFiles> {
  const held = holdInMemory(path);
  const chosen = format ?? tryParseName(held?.name ?? basename(String(path)))?.format;
  return held ? unpack(held.stored, held.name, chosen) : readFiles(path as string, chosen);
}

/** Without a `format`, only a zip will do. */
export async function readFiles(path: string, format?: string): Promise<FileTable> {
  return unpack(await readStored(path, format), String(path), format);
}
