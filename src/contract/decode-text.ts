import { isUtf8, toBytes, viewOf } from '../platform/bytes/bytes.js';
import { PluginError } from './errors.js';

function startsWith(bytes: Uint8Array, ...mark: number[]): boolean {
  return mark.every((byte, index) => bytes[index] === byte);
}

/** Decodes UTF-8, with or without a byte-order mark, or UTF-16 with one. */
export function decodeText(
  bytes: Uint8Array,
  path: string,
  toError = (message: string): Error => new PluginError('BAD_VALUE', message),
): string {
  const refuse = (encoding: string): never => {
    throw toError(`${path} is encoded as ${encoding}. Save it as UTF-8.`);
  };
  const buffer = viewOf(bytes);
  if (startsWith(bytes, 0xff, 0xfe, 0, 0) || startsWith(bytes, 0, 0, 0xfe, 0xff)) refuse('UTF-32');
  const bigEndian = startsWith(bytes, 0xfe, 0xff);
  if (bigEndian || startsWith(bytes, 0xff, 0xfe)) {
    if (bytes.length % 2 !== 0) refuse('UTF-16 that is cut short');
    return (bigEndian ? toBytes(buffer).swap16() : buffer).toString('utf16le', 2);
  }
  if (looksLikeUtf16(bytes)) refuse('UTF-16 without a byte-order mark');
  if (!isUtf8(bytes)) {
    const text = buffer.toString();
    const line = text.slice(0, text.indexOf('\ufffd')).split('\n').length;
    refuse(`a legacy code page such as Windows-1252 or Latin-1 (line ${line} is not UTF-8)`);
  }
  return buffer.toString('utf8', startsWith(bytes, 0xef, 0xbb, 0xbf) ? 3 : 0);
}

/** Latin text in UTF-16 has a zero in every other byte. */
function looksLikeUtf16(bytes: Uint8Array): boolean {
  const head = bytes.subarray(0, 16);
  const zeroAt = head[0] === 0 ? 0 : 1;
  return head.length >= 8 && head.every((byte, index) => (byte === 0) === (index % 2 === zeroAt));
}
