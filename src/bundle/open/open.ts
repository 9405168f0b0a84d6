import { attribute, messageOf, PluginError } from '../../contract/errors.js';
import { InstallError } from '../../platform/embedded.js';
import { readFile, type SystemError, stat } from '../../platform/files/files.js';
import { pinTo } from '../digest.js';
import type { FileTable } from '../files.js';
import { checkSize } from '../limits.js';
import { readFolder } from './folder.js';
import { openFile } from './open-file.js';
import { withOpenFile } from './open-file-limit.js';

/** Turns what the file system throws into an error that says what to do. */
export function diskError(error: unknown, path: string): PluginError {
  if (error instanceof PluginError || error instanceof InstallError) return attribute(error, undefined, 'BAD_CONFIG');
  const { code, path: at = path } = error as SystemError;
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    return new PluginError(
      'NOT_FOUND',
      `there is nothing at ${at}. Check the path; a relative one starts at the working folder.`,
      { cause: error },
    );
  }
  if (code === 'EACCES' || code === 'EPERM' || code === 'EROFS') {
    return new PluginError('PERMISSION_DENIED', `the system denies access to ${at}. Check its owner and mode.`, {
      cause: error,
    });
  }
  return new PluginError('BAD_ARCHIVE', `${at} cannot be used (${messageOf(error)}). Check the path and the disk.`, {
    cause: error,
  });
}

/** Opens the folder or the file at `path`. A folder needs a `format`; for the rest, see `openFile`. */
export async function openBundle(path: string, format?: string, digest?: string): Promise<FileTable> {
  try {
    const facts = await stat(path);
    if (facts.isDirectory() && format) return pinTo(await readFolder(path), digest);
    if (!facts.isFile()) throw new PluginError('BAD_ARCHIVE', `${path} is not a regular file. Give the path of a zip.`);
    checkSize(facts.size);
    return await withOpenFile(async () => openFile(await readFile(path), path, format, digest));
  } catch (error) {
    throw diskError(error, path);
  }
}
