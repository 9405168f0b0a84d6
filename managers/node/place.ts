import { rmSync } from 'node:fs';
import { mkdir, mkdtemp, realpath, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { BundleFiles } from '../../src/index.js';

/** A folder on disk that holds a bundle's files. */
interface Place {
  readonly folder: string;
  remove(): Promise<void>;
}

const unpacked = new Set<string>();

function removeAll(): void {
  for (const folder of unpacked) rmSync(folder, { recursive: true, force: true });
}

let parent: string | undefined;

/** Has this thread's temporary folders made inside `folder`. */
export function unpackUnder(folder: string): void {
  parent = folder;
}

/** A private folder, which is removed at exit at the latest. */
export async function temporaryFolder(): Promise<Place> {
  const folder = await realpath(await mkdtemp(join(parent ?? tmpdir(), 'plugbay-')));
  if (unpacked.size === 0) process.once('exit', removeAll);
  unpacked.add(folder);
  const remove = async (): Promise<void> => {
    // Windows will not remove an addon that is loaded; the try at exit is all that is left then.
    await rm(folder, { recursive: true, force: true });
    unpacked.delete(folder);
    if (unpacked.size === 0) process.off('exit', removeAll);
  };
  return { folder, remove };
}

/** A folder bundle is used where it is, unless its `path` is withheld. Any other is written to a private temporary folder, with `renamed` files under new names. */
export async function placeOnDisk(
  path: string | undefined,
  files: BundleFiles,
  renamed: ReadonlyMap<string, string>,
): Promise<Place> {
  if (path !== undefined && (await stat(path).catch(() => undefined))?.isDirectory())
    return { folder: await realpath(path), remove: async () => {} };
  const { folder, remove } = await temporaryFolder();
  try {
    for (const name of files.list()) {
      const target = join(folder, renamed.get(name) ?? name);
      await mkdir(dirname(target), { recursive: true });
      await writeFile(target, files.read(name), { flag: 'wx', mode: 0o700 });
    }
  } catch (error) {
    await remove();
    throw error;
  }
  return { folder, remove };
}
