import { PluginError } from '../../contract/errors.js';
import { type Bytes, isUtf8, toBytes } from '../../platform/bytes/bytes.js';
import { crc32 } from '../../platform/bytes/compression.js';
import { checkEntryCount } from '../limits.js';
import { CENTRAL, END, END64, LOCAL, LOCATOR64, UNICODE_PATH } from './layout.js';
import { loadRecordReader } from './records.js';

const MAX_COMMENT = 0xffff;
const FLAG_ENCRYPTED = 1;
const FILE_TYPE = 0o170000;
const SYMBOLIC_LINK = 0o120000;
const OWNER_EXECUTE = 0o100;

const CP437_UPPER_HALF =
  'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0';

export interface ZipEntry {
  readonly name: string;
  readonly method: number;
  readonly encrypted: boolean;
  readonly checksum: number;
  /** As declared; still to be verified. */
  readonly size: number;
  readonly data: Bytes;
  readonly isLink: boolean;
  readonly executable: boolean;
}

export function damaged(what: string, cause?: unknown): PluginError {
  return new PluginError('BAD_ARCHIVE', `the zip is damaged: ${what}. Download or pack it again.`, { cause });
}

/** Where the end record is, or -1. A comment of any length may follow it, and so may padding. */
export function findEnd(zip: Bytes): number {
  const earliest = Math.max(0, zip.length - END.size - MAX_COMMENT);
  let padded = -1;
  for (let at = zip.length - END.size; at >= earliest; at--) {
    if (zip.readUInt32LE(at) !== END.signature) continue;
    const end = at + END.size + zip.readUInt16LE(at + END.commentSize);
    if (end === zip.length) return at;
    if (end < zip.length && padded === -1) padded = at;
  }
  return padded;
}

/** Lists a zip's entries from its central directory. */
export async function readDirectory(zip: Bytes): Promise<ZipEntry[]> {
  const { count, start, size, shift } = locateDirectory(zip);
  const readRecords = await loadRecordReader();
  const entries: ZipEntry[] = [];
  try {
    const files = await readRecords(zip.subarray(start, start + size), count);
    for (const file of files) {
      const header = file.offsetToLocalFileHeader + shift;
      if (zip.readUInt32LE(header) !== LOCAL.signature) throw new Error('An entry is not where the directory says');
      const extraStart = header + LOCAL.size + zip.readUInt16LE(header + LOCAL.nameSize);
      const dataStart = extraStart + zip.readUInt16LE(header + LOCAL.extraSize);
      const rawName = toBytes(file.pathBuffer);
      if (!isSameName(rawName, zip.subarray(header + LOCAL.size, extraStart)))
        throw new Error('An entry has two names');
      const mode = file.externalFileAttributes >>> 16;
      entries.push({
        name: decodeName(rawName, zip.subarray(extraStart, dataStart)),
        method: file.compressionMethod,
        encrypted: (file.flags & FLAG_ENCRYPTED) !== 0,
        checksum: file.crc32,
        size: file.uncompressedSize,
        data: zip.subarray(dataStart, dataStart + file.compressedSize),
        isLink: (mode & FILE_TYPE) === SYMBOLIC_LINK,
        executable: (mode & OWNER_EXECUTE) !== 0,
      });
    }
    const used = files.reduce(
      (sum, file) => sum + CENTRAL.size + file.fileNameLength + file.extraFieldLength + file.fileCommentLength,
      0,
    );
    if (used !== size) throw new Error('The directory holds more entries than it declares');
  } catch (error) {
    throw damaged('its table of contents cannot be read', error);
  }
  return entries;
}

/** `shift` is the length of whatever stands before the archive, such as a launcher script. */
function locateDirectory(zip: Bytes): { count: number; start: number; size: number; shift: number } {
  let end = findEnd(zip);
  if (end === -1) {
    throw new PluginError(
      'BAD_ARCHIVE',
      'the zip is incomplete, perhaps still being copied. Wait for the copy to finish, or download it again.',
    );
  }
  if (![0, 0xffff].includes(zip.readUInt16LE(end + END.disk))) {
    throw new PluginError('BAD_ARCHIVE', 'the zip is one part of a split archive. Pack the bundle as a single zip.');
  }
  let count = zip.readUInt16LE(end + END.entries);
  let size = zip.readUInt32LE(end + END.directorySize);
  let declaredStart = zip.readUInt32LE(end + END.directoryStart);
  const end64 = end - LOCATOR64.size - END64.size;
  if (
    end64 >= 0 &&
    zip.readUInt32LE(end - LOCATOR64.size) === LOCATOR64.signature &&
    zip.readUInt32LE(end64) === END64.signature
  ) {
    count = Number(zip.readBigUInt64LE(end64 + END64.entries));
    size = Number(zip.readBigUInt64LE(end64 + END64.directorySize));
    declaredStart = Number(zip.readBigUInt64LE(end64 + END64.directoryStart));
    end = end64;
  }
  checkEntryCount(count);
  const start = end - size;
  if (start < declaredStart) throw damaged('a part of it is missing');
  return { count, start, size, shift: start - declaredStart };
}

/** Some tools write the two copies of a name with different slashes or code pages. */
function isSameName(a: Bytes, b: Bytes): boolean {
  const skeleton = (name: Bytes): string =>
    name
      .toString('latin1')
      .replace(/[\x80-\xff]+/g, '?')
      .replaceAll('\\', '/');
  return a.equals(b) || skeleton(a) === skeleton(b);
}

/** Many tools write UTF-8 without saying so, so the bytes decide and the flag does not. */
function decodeName(raw: Bytes, extra: Bytes): string {
  for (let at = 0; at + 4 <= extra.length; at += 4 + extra.readUInt16LE(at + 2)) {
    if (extra.readUInt16LE(at) !== UNICODE_PATH.id) continue;
    const field = extra.subarray(at + 4, at + 4 + extra.readUInt16LE(at + 2));
    if (field.length > UNICODE_PATH.name && field.readUInt32LE(UNICODE_PATH.checksum) === crc32(raw)) {
      return field.toString('utf8', UNICODE_PATH.name);
    }
  }
  if (isUtf8(raw)) return raw.toString();
  return Array.from(raw, (byte) => (byte < 0x80 ? String.fromCharCode(byte) : CP437_UPPER_HALF[byte - 0x80])).join('');
}
