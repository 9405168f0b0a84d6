// unzipper needs Node's streams. All that it does for plugbay is done here; the checks are in zip-directory.ts and zip.ts.
import type { Bytes } from '../../platform/bytes/bytes.js';
import { CENTRAL, type ZipRecord } from './layout.js';

const ZIP64_FIELD = 1;
/** In a field of four bytes, this says that the value is in the Zip64 field. */
const TOO_LARGE = 0xffffffff;

export async function loadRecordReader(): Promise<(directory: Bytes, count: number) => Promise<ZipRecord[]>> {
  return async (directory, count) => {
    let rest = directory;
    return Array.from({ length: count }, () => {
      const record = readRecord(rest);
      rest = rest.subarray(CENTRAL.size + record.fileNameLength + record.extraFieldLength + record.fileCommentLength);
      return record;
    });
  };
}

function readRecord(bytes: Bytes): ZipRecord {
  const fileNameLength = bytes.readUInt16LE(CENTRAL.nameSize);
  const extraFieldLength = bytes.readUInt16LE(CENTRAL.extraSize);
  const nameEnd = CENTRAL.size + fileNameLength;
  const extra = bytes.subarray(nameEnd, nameEnd + extraFieldLength);
  let at = 0;
  while (at + 4 <= extra.length && extra.readUInt16LE(at) !== ZIP64_FIELD) at += 4 + extra.readUInt16LE(at + 2);
  // The Zip64 field has only the values that are too large, in this order.
  const [uncompressedSize, compressedSize, offsetToLocalFileHeader] = [
    CENTRAL.unpackedSize,
    CENTRAL.packedSize,
    CENTRAL.localHeader,
  ].map((field) => {
    const value = bytes.readUInt32LE(field);
    if (value !== TOO_LARGE || at + 12 > extra.length) return value;
    at += 8;
    return Number(extra.readBigUInt64LE(at - 4));
  });
  return {
    ...{ fileNameLength, extraFieldLength, uncompressedSize, compressedSize, offsetToLocalFileHeader },
    pathBuffer: bytes.subarray(CENTRAL.size, nameEnd),
    flags: bytes.readUInt16LE(CENTRAL.flags),
    compressionMethod: bytes.readUInt16LE(CENTRAL.method),
    crc32: bytes.readUInt32LE(CENTRAL.checksum),
    fileCommentLength: bytes.readUInt16LE(CENTRAL.commentSize),
    externalFileAttributes: bytes.readUInt32LE(CENTRAL.attributes),
  };
}
