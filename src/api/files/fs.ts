import type { PluginApi } from '../../contract/api.js';
import { decodeText } from '../../contract/decode-text.js';
import type { Disk, DiskAnswer } from '../../contract/disk.js';
import { PluginError } from '../../contract/errors.js';
import { quote } from '../../contract/text.js';
import { describeValue } from '../../contract/values/values.js';
import { byteLength, isUint8Array } from '../../platform/bytes/bytes.js';
import { mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from '../../platform/files/files.js';
import { dirname, join } from '../../platform/files/paths.js';
import { answer, GrantedDisk } from './disk.js';
import { GrantedFolders, type Owner } from './granted-folders.js';

const MAX_FILE_BYTES = 64 * 1024 * 1024;

/** Why a rename fails, by the system's code. */
const CANNOT_RENAME: Record<string, string> = {
  EISDIR: 'a file cannot replace a folder. Remove the folder first',
  ENOTDIR: 'a file stands where a folder is needed. Check both paths with api.fs.list',
  ENOTEMPTY: 'a folder that is not empty cannot be replaced. Remove what is in it first',
  EINVAL: 'a folder cannot move into itself. Choose a place outside it',
  EXDEV: 'they are on different disks. Write a copy, and remove the original',
};

/** `api.fs`, and the same folders for WASI. A path starts with the name of a granted folder, and errors never show where that is. */
export function createFs(owner: Owner): { fs: PluginApi['fs']; disk: Disk } {
  const folders = new GrantedFolders(owner);
  const disk = new GrantedDisk(folders);

  function read(path: string): Uint8Array {
    const { real } = folders.find('read', path);
    const facts = statSync(real);
    if (!facts.isFile()) throw notAFile(path);
    checkSize(facts.size, path);
    return new Uint8Array(readFileSync(real));
  }

  function write(path: string, content: string | Uint8Array): void {
    const place = folders.find('write', path);
    if (typeof content !== 'string' && !isUint8Array(content)) {
      throw new PluginError(
        'BAD_VALUE',
        `the content for ${quote(path)} is ${describeValue(content)}. Pass a string or bytes.`,
      );
    }
    if (place.real === place.root) throw notAFile(path);
    checkSize(byteLength(content), path);
    folders.warnIfNotPortable(place);
    writeWhole(place.real, content);
  }

  const fs: PluginApi['fs'] = {
    read: (path) => attempt(path, () => read(path)),
    readText: (path) => attempt(path, () => decodeText(read(path), path)),
    list: (path) => valueFor(path, disk.list(path)).map(([name]) => name),
    write: (path, content) => attempt(path, () => write(path, content)),
    remove: (path) => valueFor(path, disk.remove(path)),
    rename(from, to) {
      const outcome = disk.rename(from, to, true);
      const reason = 'code' in outcome && CANNOT_RENAME[outcome.code];
      if (reason) throw new PluginError('BAD_VALUE', `${quote(from)} cannot become ${quote(to)}: ${reason}.`);
      valueFor(from, outcome);
    },
  };
  return { fs: Object.freeze(fs), disk };
}

function attempt<T>(path: string, work: () => T): T {
  return valueFor(path, answer(work));
}

function valueFor<T>(path: string, outcome: DiskAnswer<T>): T {
  if ('code' in outcome) throw explain(outcome.code, path);
  return outcome.value;
}

function writeWhole(path: string, content: string | Uint8Array): void {
  mkdirSync(dirname(path), { recursive: true });
  const temporary = join(dirname(path), `.${crypto.randomUUID()}.tmp`);
  try {
    const mode = statSync(path, { throwIfNoEntry: false })?.mode ?? 0o666;
    writeFileSync(temporary, content, { flag: 'wx', flush: true, mode: mode & 0o666 });
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
}

function checkSize(bytes: number, path: string): void {
  if (bytes > MAX_FILE_BYTES)
    throw new PluginError(
      'LIMIT_EXCEEDED',
      `${quote(path)} is larger than ${MAX_FILE_BYTES >> 20} MiB. Use smaller files.`,
    );
}

function notAFile(path: string): PluginError {
  return new PluginError('BAD_VALUE', `${quote(path)} is not a file. Name a file inside the folder.`);
}

function explain(code: string, path: string): PluginError {
  if (code === 'ENOENT' || code === 'ENOTDIR')
    return new PluginError('NOT_FOUND', `there is no ${quote(path)}. See what is there with api.fs.list.`);
  if (code === 'EISDIR') return notAFile(path);
  if (code === 'ENOTEMPTY')
    return new PluginError('BAD_VALUE', `the folder ${quote(path)} is not empty. Remove what is in it first.`);
  if (code === 'ENOSPC' || code === 'EDQUOT')
    return new PluginError('LIMIT_EXCEEDED', `the disk has no room for ${quote(path)}. Free some space.`);
  return new PluginError(
    'PERMISSION_DENIED',
    `the system refuses ${quote(path)} (${code}). Check the name, and the granted folder's owner and mode.`,
  );
}
