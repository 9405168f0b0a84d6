import type { BundleFiles } from '../../contract/bundle.js';
import { basename } from '../../platform/files/paths.js';
import { tryParseName } from '../name.js';
import { type BytesBundle, holdInMemory } from './memory.js';
import { openBundle } from './open.js';

/** Reads the files of a folder, a zip or a single source file, and runs none. `format` defaults to the one in the bundle's name. */
export async function readBundleFiles(path: string | BytesBundle, format?: string): Promise<BundleFiles> {
  const held = holdInMemory(path);
  const chosen = format ?? tryParseName(held?.name ?? basename(String(path)))?.format;
  return held ? held.open(chosen) : openBundle(path as string, chosen);
}
