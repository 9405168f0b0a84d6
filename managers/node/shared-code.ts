import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { BundleFiles, LoadContext } from '../../src/index.js';
import { forgetCached } from './commonjs.js';
import { temporaryFolder } from './place.js';
import { sharedFolderName } from './syntax.js';

type Find = (id: string) => { format: string; files: BundleFiles };

/**
 * The code that a Node plugin's dependencies share, in a private folder. Only Node bundles count: their code is
 * trusted already, and a sandboxed plugin's must not get to run with the host's rights.
 */
export class SharedCode {
  #remove: (() => Promise<void>) | undefined;

  /** Gives the folder, if anything is shared. */
  async place({ bundle, manifest }: LoadContext, find: Find): Promise<string | undefined> {
    const own = manifest.plugbay?.shares?.length ? [bundle.id] : [];
    const sharing = [...own, ...Object.keys({ ...manifest.depends, ...manifest.optionalDepends })].flatMap((id) => {
      try {
        const { format, files } = find(id);
        return format === bundle.format ? [{ id, files }] : [];
      } catch {
        // It shares nothing, which is an error only if its code is imported.
        return [];
      }
    });
    if (sharing.length === 0) return undefined;
    const { folder, remove } = await temporaryFolder();
    this.#remove = () => {
      forgetCached(folder);
      return remove();
    };
    for (const { id, files } of sharing) {
      for (const path of files.list()) {
        const target = join(folder, sharedFolderName(id), path);
        await mkdir(dirname(target), { recursive: true });
        await writeFile(target, files.read(path), { flag: 'wx', mode: 0o700 });
      }
    }
    return folder;
  }

  async remove(): Promise<void> {
    await this.#remove?.();
  }
}
