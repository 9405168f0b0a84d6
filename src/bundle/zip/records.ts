import { type Bytes, joinBytes, newBytes } from '../../platform/bytes/bytes.js';
import { bringIn, loadPackage } from '../../platform/package.js';
import { END, END64, LOCATOR64, type ZipRecord } from './layout.js';

interface Unzipper {
  Open: { buffer(zip: Bytes, options: { tailSize: number }): Promise<{ files: ZipRecord[] }> };
}

/** Gives the function that splits a zip's central directory into `count` records. */
export async function loadRecordReader(): Promise<(directory: Bytes, count: number) => Promise<ZipRecord[]>> {
  await bringIn(() => import('embedded:unzipper'));
  const { Open } = loadPackage<Unzipper>('unzipper');
  return async (directory, count) => {
    // unzipper trusts the end records, and misses them behind a comment. It gets the checked
    // directory alone, closed by records that are known to be right.
    const closed = joinBytes([directory, closingRecords(count, directory.length)]);
    return (await Open.buffer(closed, { tailSize: END.size })).files;
  };
}

/** Zip64 end records for a directory of `size` bytes at offset 0. */
function closingRecords(count: number, size: number): Bytes {
  const records = newBytes(END64.size + LOCATOR64.size + END.size);
  const end = END64.size + LOCATOR64.size;
  records.writeUInt32LE(END64.signature, 0);
  records.writeUInt32LE(count, END64.entries);
  records.writeUInt32LE(LOCATOR64.signature, END64.size);
  records.writeUInt32LE(size, END64.size + 8);
  records.writeUInt32LE(END.signature, end);
  records.writeUInt16LE(0xffff, end + END.entries);
  return records;
}
