import type { BundleFiles } from '../contract/bundle.js';
import { messageOf, PluginError } from '../contract/errors.js';
import type { Bytes } from '../platform/bytes.js';
import { sha256 } from '../platform/crypto.js';
import { readFile, type SystemError, stat } from '../platform/files.js';
import { basename } from '../platform/paths.js';
import { digestOfFiles } from './digest.js';
import { FileTable } from './files.js';
import { readFolder } from './folder.js';
import { withOpenFile } from './gate.js';
import { checkSize } from './limits.js';
import { tryParseName } from './name.js';

/** How other archives start, in hexadecimal, and at which offset. */
const OTHER_ARCHIVES: readonly (readonly [kind: string, mark: string, offset?: number])[] = [
  ['7z', '377abcaf271c'],
  ['RAR', '526172211a07'],
  ['gzip', '1f8b08'],
  ['xz', 'fd377a585a00'],
  ['bzip2', '314159265359', 4],
  ['Zstandard', '28b52ffd'],
  ['tar', '757374617200', 257],
  ['tar', '7573746172202000', 257],
];

/** Turns what the file system throws into an error that says what to do. */
export function diskError(error: unknown, path: string): PluginError {
  if (error instanceof PluginError) return error;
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

/**
 * Opens a folder, a zip or a single source file, by its content. A source file becomes `main.<format>`;
 * without a format only a zip will do. With a `digest`, only those bytes will.
 */
export async function openBundle(path: string, format?: string, digest?: string): Promise<FileTable> {
  try {
    const facts = await stat(path);
    if (facts.isDirectory() && format) return pinTo(await readFolder(path), digest);
    if (!facts.isFile()) throw new PluginError('BAD_ARCHIVE', `${path} is not a regular file. Give the path of a zip.`);
    checkSize(facts.size);
    return await withOpenFile(async () => {
      const content = await readFile(path);
      if (digest !== undefined) checkDigest(sha256(content), digest);
      return openFile(content, format, /\.zip$/i.test(path));
    });
  } catch (error) {
    throw diskError(error, path);
  }
}

export function pinTo(files: FileTable, digest: string | undefined): FileTable {
  if (digest === undefined) return files;
  const pinned = files.pinned();
  checkDigest(digestOfFiles(pinned), digest);
  return pinned;
}

function checkDigest(actual: string, expected: string): void {
  if (actual === expected) return;
  throw new PluginError(
    'FETCH_FAILED',
    `its digest is ${actual}, but it is pinned to ${expected}, so none of it was run. Restore it, or change the pin.`,
  );
}

/** Reads the files of a folder, a zip or a single source file, and runs none. `format` defaults to its name's. */
export async function readBundleFiles(path: string, format?: string): Promise<BundleFiles> {
  return openBundle(path, format ?? tryParseName(basename(String(path)))?.format);
}

async function openFile(content: Bytes, format: string | undefined, namedZip: boolean): Promise<FileTable> {
  const other = OTHER_ARCHIVES.find(
    ([, mark, offset = 0]) => content.toString('hex', offset, offset + mark.length / 2) === mark,
  );
  if (other)
    throw new PluginError(
      'BAD_ARCHIVE',
      `it is a ${other[0]} archive, not a zip. Unpack it, or pack it again as a zip.`,
    );
  if (content.length === 0)
    throw new PluginError(
      'BAD_ARCHIVE',
      'the file is empty: incomplete, perhaps still being copied. Wait for the copy to finish, or put the plugin in it.',
    );
  const head = content.toString('latin1', 0, 4);
  const mustBeZip = namedZip || !format;
  // A copy that has only just begun is a prefix of the signature.
  const isZip = ['PK\x03\x04', 'PK\x05\x06', 'PK\x07\x08'].some((mark) => mark.startsWith(head));
  if (isZip || (mustBeZip && (await import('./zip-directory.js')).findEnd(content) !== -1))
    return (await import('./zip.js')).readZip(content);
  if (!format || (namedZip && (content[0] === 0 || /^\s*</.test(content.toString('latin1', 0, 64))))) {
    throw new PluginError(
      'BAD_ARCHIVE',
      'it is not a zip; a failed download can leave a web page or an empty file under this name. Download it again.',
    );
  }
  return new FileTable(new Map([[`main.${format}`, { content }]]));
}
