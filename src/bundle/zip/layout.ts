// Signatures, sizes and field offsets, from PKWARE's APPNOTE.

export const END = {
  signature: 0x06054b50,
  size: 22,
  disk: 4,
  entries: 10,
  directorySize: 12,
  directoryStart: 16,
  commentSize: 20,
};
export const LOCATOR64 = { signature: 0x07064b50, size: 20 };
export const END64 = { signature: 0x06064b50, size: 56, entries: 32, directorySize: 40, directoryStart: 48 };
export const CENTRAL = {
  size: 46,
  flags: 8,
  method: 10,
  checksum: 16,
  packedSize: 20,
  unpackedSize: 24,
  nameSize: 28,
  extraSize: 30,
  commentSize: 32,
  attributes: 38,
  localHeader: 42,
};
export const LOCAL = { signature: 0x04034b50, size: 30, nameSize: 26, extraSize: 28 };
export const UNICODE_PATH = { id: 0x7075, checksum: 1, name: 5 };

/** One record of the central directory, by unzipper's names. Nothing in it has been checked. */
export interface ZipRecord {
  readonly pathBuffer: Uint8Array;
  readonly flags: number;
  readonly compressionMethod: number;
  readonly crc32: number;
  readonly compressedSize: number;
  readonly uncompressedSize: number;
  readonly fileNameLength: number;
  readonly extraFieldLength: number;
  readonly fileCommentLength: number;
  readonly externalFileAttributes: number;
  readonly offsetToLocalFileHeader: number;
}
