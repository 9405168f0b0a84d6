import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import type { Bytes } from '../../platform/bytes/bytes.js';
import { ownModule } from '../../platform/embedded.js';
import { basename } from '../../platform/files/paths.js';
import { FileTable } from '../files.js';
import { tryParseName } from '../name.js';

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

/**
 * Opens a zip or a single source file, by its content. A source file becomes `main.<format>`; without a format only a zip
 * will do.
 */
export async function openFile(content: Bytes, name: string, format?: string): Promise<FileTable> {
  const namedZip = /\.zip$/i.test(name);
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
  if (isZip || (mustBeZip && (await ownModule(import('../zip/directory.js'))).findEnd(content) !== -1))
    return (await ownModule(import('../zip/zip.js'))).readZip(content, dataBundleIn(name));
  if (!format || (namedZip && (content[0] === 0 || /^\s*</.test(content.toString('latin1', 0, 64))))) {
    throw new PluginError(
      'BAD_ARCHIVE',
      'it is not a zip; a failed download can leave a web page or an empty file under this name. Download it again.',
    );
  }
  return new FileTable(new Map([[`main.${format}`, { content }]]));
}

function dataBundleIn(name: string): Bundle | undefined {
  const bundle = tryParseName(basename(name));
  return bundle?.format === 'data' ? bundle : undefined;
}
