import type { BundleFiles } from '../../../src/index.js';
import { textOf, toBytes } from '../../../src/platform/bytes/bytes.js';

const BYTE_ORDER_MARK = /^(efbbbf|fffe|feff)/;
const HASH = 35;
const NEWLINE = 10;

/** A file as Lua should compile it: any encoding without a byte-order mark as the bytes that it is, and no `#!` line. */
export function readLuaSource(files: BundleFiles, path: string): Uint8Array {
  let source = files.read(path);
  const [mark] = BYTE_ORDER_MARK.exec(textOf(source.subarray(0, 3), 'hex')) ?? [];
  if (mark === 'efbbbf') source = source.subarray(3);
  // No Lua starts with a zero byte: that is UTF-16 without its mark, which `readText` reports.
  else if (mark || source[0] === 0 || source[1] === 0) source = toBytes(files.readText(path));
  if (source[0] !== HASH) return source;
  const lineEnd = source.indexOf(NEWLINE);
  return source.subarray(lineEnd === -1 ? source.length : lineEnd);
}

/** Nothing if the bundle has the file; else what to add to the news that it has not. */
export function missingFileHint(files: BundleFiles, path: string): string | undefined {
  if (files.has(path)) return undefined;
  try {
    files.read(path);
  } catch (error) {
    const near = /There is (".*"): letter case/.exec((error as Error).message)?.[1];
    if (near) return ` (there is ${near}: letter case counts)`;
  }
  return '';
}
