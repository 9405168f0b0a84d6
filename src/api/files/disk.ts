import type { Disk, DiskAnswer, FileFacts, FileKind } from '../../contract/disk.js';
import { PluginError } from '../../contract/errors.js';
import { compareText } from '../../contract/text.js';
import {
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  type SystemError,
  unlinkSync,
  writeFileSync,
} from '../../platform/files/files.js';
import { dirname, isInside } from '../../platform/files/paths.js';
import { exists, type GrantedFolders, type Place, systemError } from './granted-folders.js';

/** Systems differ in their errors for a file where a folder should be, and the reverse. This gives Linux's everywhere. */
export class GrantedDisk implements Disk {
  readonly #folders: GrantedFolders;

  constructor(folders: GrantedFolders) {
    this.#folders = folders;
  }

  stat(path: string, access: 'read' | 'write', followsLink: boolean): DiskAnswer<FileFacts> {
    return answer(() => {
      const place = this.#folders.find(access, path);
      if (isUnmadeRoot(place)) return { kind: 'folder', size: 0, times: [] };
      const facts = lstatSync(followsLink ? place.real : place.entry, { bigint: true });
      return { kind: kindOf(facts), size: Number(facts.size), times: [facts.atimeNs, facts.mtimeNs, facts.ctimeNs] };
    });
  }

  list(path: string): DiskAnswer<[string, FileKind][]> {
    return answer(() => {
      const place = this.#folders.find('read', path);
      const entries = isUnmadeRoot(place) ? [] : readdirSync(place.real, { withFileTypes: true });
      return entries.sort((a, b) => compareText(a.name, b.name)).map((entry) => [entry.name, kindOf(entry)]);
    });
  }

  makeFile(path: string): DiskAnswer {
    return answer(() => writeFileSync(this.#vacant(path), '', { flag: 'wx' }));
  }

  makeFolder(path: string): DiskAnswer {
    return answer(() => void mkdirSync(this.#vacant(path)));
  }

  /** Without a `kind`, it removes either. */
  remove(path: string, kind?: 'file' | 'folder'): DiskAnswer {
    return answer(() => {
      const place = this.#folders.find('write', path);
      this.#folders.checkRemovable(place);
      const isFolder = lstatSync(place.entry).isDirectory();
      if (kind && isFolder !== (kind === 'folder')) throw systemError(isFolder ? 'EISDIR' : 'ENOTDIR');
      if (isFolder) rmdirSync(place.entry);
      else unlinkSync(place.entry);
    });
  }

  rename(fromPath: string, toPath: string, makesFolders = false): DiskAnswer {
    return answer(() => {
      const from = this.#folders.find('write', fromPath);
      if (from.entry !== from.root && !exists(dirname(from.entry))) throw systemError('ENOENT');
      const to = this.#folders.find('write', toPath);
      const isFolder = lstatSync(from.entry).isDirectory();
      this.#folders.checkMove(from, to);
      if (from.entry === to.entry) return;
      const home = makesFolders || dirname(to.entry) === to.root ? undefined : dirname(to.entry);
      if (home && !exists(home)) throw systemError('ENOENT');
      if (isInside(from.entry, to.entry) && to.entry.length > from.entry.length) throw systemError('EINVAL');
      if (isInside(to.entry, from.entry) && from.entry.length > to.entry.length) throw systemError('ENOTEMPTY');
      if (exists(to.entry) && lstatSync(to.entry).isDirectory() !== isFolder)
        throw systemError(isFolder ? 'ENOTDIR' : 'EISDIR');
      this.#folders.warnIfNotPortable(to);
      mkdirSync(dirname(to.entry), { recursive: true });
      renameSync(from.entry, to.entry);
    });
  }

  #vacant(path: string): string {
    const place = this.#folders.find('write', path);
    if (place.real === place.root || exists(place.real)) throw systemError('EEXIST');
    this.#folders.warnIfNotPortable(place);
    mkdirSync(place.root, { recursive: true });
    return place.real;
  }
}

/** A granted folder that nothing has been written to yet is empty, not missing. */
function isUnmadeRoot({ real, root }: Place): boolean {
  return real === root && !exists(real);
}

function kindOf(entry: Record<'isFile' | 'isDirectory' | 'isSymbolicLink', () => boolean>): FileKind {
  return entry.isFile() ? 'file' : entry.isDirectory() ? 'folder' : entry.isSymbolicLink() ? 'link' : 'other';
}

/** Keeps only the code of a system's error, since its message shows where the granted folder is. */
export function answer<T>(work: () => T): DiskAnswer<T> {
  try {
    return { value: work() };
  } catch (error) {
    if (error instanceof PluginError) throw error;
    return { code: (error as SystemError).code ?? 'EIO' };
  }
}
