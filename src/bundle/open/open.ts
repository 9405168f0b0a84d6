import { attribute, messageOf, PluginError } from '../../contract/errors.js';
import { InstallError } from '../../platform/embedded.js';
import { readFile, type SystemError, stat } from '../../platform/files/files.js';
import { checkSize } from '../limits.js';
import { readFolder } from './folder.js';
import { withOpenFile } from './open-file-limit.js';
import type { Stored } from './unpack.js';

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

/** Reads the folder or the file at `path`. A folder needs a `format`. */
export async function readStored(path: string, format?: string): Promise<Stored> {
  try {
    const facts = await stat(path);
    if (facts.isDirectory() && format) return await readFolder(path);
    if (!facts.isFile()) throw new PluginError('BAD_ARCHIVE', `${path} is not a regular file. Give the path of a zip.`);
    checkSize(facts.size);
    return await withOpenFile(() => readFile(path));
  } catch (error) {
    throw diskError(error, path);
  }
}
