import type { PluginApi } from '../contract/api.js';
import { decodeText } from '../contract/decode-text.js';
import { PluginError } from '../contract/errors.js';
import { compareText, quote } from '../contract/text.js';
import { describeValue } from '../contract/values.js';
import { byteLength, isUint8Array } from '../platform/bytes.js';
import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  type SystemError,
  statSync,
  writeFileSync,
} from '../platform/files.js';
import { basename, dirname, isInside, join } from '../platform/paths.js';
import { expectName } from './arguments.js';

const MAX_FILE_BYTES = 64 * 1024 * 1024;
/** Windows takes these for devices and alternate streams. They are refused everywhere, so that plugins travel. */
const SPECIAL_NAME = /[:\0]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;

/** Gives the granted folder, or throws. */
type FolderFor = (use: string, permission: string) => string;

/** `api.fs`. A path starts with the name of a granted folder, and errors never show where that is. */
export function createFs(folderFor: FolderFor): PluginApi['fs'] {
  function within<T>(access: 'read' | 'write', path: string, work: (real: string, root: string) => T): T {
    expectName(path, 'a path for api.fs');
    const [name = '', ...rest] = path.split(/[\\/]/).filter((part) => part !== '' && part !== '.');
    const outside = (): PluginError =>
      new PluginError(
        'PERMISSION_DENIED',
        `${quote(path)} leads outside the granted folder. Use a plain path that starts with the folder's name, such as "saves/1.json".`,
      );
    if (/^[\\/]/.test(path) || name === '..' || [name, ...rest].some((part) => SPECIAL_NAME.test(part)))
      throw outside();
    const folder = folderFor(`api.fs, to ${access} ${quote(path)},`, `fs.${access}:${name}`);
    try {
      const root = locate(folder);
      const real = root && isInside(root, join(root, ...rest)) ? locate(join(root, ...rest)) : undefined;
      if (!root || !real || !isInside(root, real)) throw outside();
      return work(real, root);
    } catch (error) {
      throw error instanceof PluginError ? error : explain(error as SystemError, path);
    }
  }

  const read = (path: string): Uint8Array =>
    within('read', path, (real) => {
      const facts = statSync(real);
      if (!facts.isFile()) throw notAFile(path);
      checkSize(facts.size, path);
      return new Uint8Array(readFileSync(real));
    });

  return Object.freeze({
    read,
    readText: (path: string) => decodeText(read(path), path),
    // A granted folder that nothing has been written to yet is empty, not missing.
    list: (path: string) =>
      within('read', path, (real, root) => (real === root && !exists(real) ? [] : readdirSync(real).sort(compareText))),
    write: (path: string, content: string | Uint8Array) =>
      within('write', path, (real, root) => {
        if (typeof content !== 'string' && !isUint8Array(content)) {
          throw new PluginError(
            'BAD_VALUE',
            `the content for ${quote(path)} is ${describeValue(content)}. Pass a string or bytes.`,
          );
        }
        if (real === root) throw notAFile(path);
        checkSize(byteLength(content), path);
        writeWhole(real, content);
      }),
  });
}

function exists(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

/** Where a path really is, or would be once made. Nothing if a dangling link hides that. */
function locate(path: string): string | undefined {
  if (exists(path)) return statSync(path, { throwIfNoEntry: false }) && realpathSync(path);
  const parent = dirname(path) === path ? undefined : locate(dirname(path));
  return parent && join(parent, basename(path));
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

function explain({ code }: SystemError, path: string): PluginError {
  if (code === 'ENOENT' || code === 'ENOTDIR')
    return new PluginError('NOT_FOUND', `there is no ${quote(path)}. See what is there with api.fs.list.`);
  if (code === 'EISDIR') return notAFile(path);
  if (code === 'ENOSPC' || code === 'EDQUOT')
    return new PluginError('LIMIT_EXCEEDED', `the disk has no room for ${quote(path)}. Free some space.`);
  return new PluginError(
    'PERMISSION_DENIED',
    `the system refuses ${quote(path)} (${code}). Check the name, and the granted folder's owner and mode.`,
  );
}
