// Converts between bytes and base64 or hex, for guest/base64.js. Decoding follows ECMAScript's FromBase64 and FromHex.
import { newBytes } from '../../../src/platform/bytes/bytes.js';

/** `bytes` are those that precede the `problem`, if there is one. `read` counts the characters that gave them. */
interface Decoded {
  readonly bytes: Uint8Array;
  readonly read: number;
  readonly problem: string | undefined;
}

const LETTERS_AND_DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
const ALPHABETS = { hex: '0123456789abcdef', base64: `${LETTERS_AND_DIGITS}+/`, base64url: `${LETTERS_AND_DIGITS}-_` };
const NO_DIGIT = -1;
const SPACE = -2;

/** By a character's code: its value as a digit, or `SPACE`, or `NO_DIGIT`. */
function digitTable(...alphabets: string[]): Int8Array {
  const table = new Int8Array(128).fill(NO_DIGIT);
  for (const space of '\t\n\f\r ') table[space.charCodeAt(0)] = SPACE;
  for (const digits of alphabets) {
    for (let value = 0; value < digits.length; value++) table[digits.charCodeAt(value)] = value;
  }
  return table;
}

const HEX = digitTable(ALPHABETS.hex, ALPHABETS.hex.toUpperCase());
const BASE64 = digitTable(ALPHABETS.base64);
const BASE64URL = digitTable(ALPHABETS.base64url);

function strayCharacter(text: string, at: number, alphabet: string): string {
  return `The text is not ${alphabet}: it has ${JSON.stringify(text[at])} at index ${at}`;
}

function decodeHex(text: string, room: number): Decoded {
  if (text.length % 2 === 1) return { bytes: new Uint8Array(), read: 0, problem: 'The hex text has an odd length' };
  const bytes = new Uint8Array(Math.min(room, text.length / 2));
  for (let at = 0; at < bytes.length * 2; at++) {
    const value = HEX[text.charCodeAt(at)] ?? NO_DIGIT;
    if (value < 0) return { bytes: bytes.subarray(0, at >> 1), read: at, problem: strayCharacter(text, at, 'hex') };
    bytes[at >> 1] = (bytes[at >> 1] << 4) | value;
  }
  return { bytes, read: bytes.length * 2, problem: undefined };
}

function decodeBase64(text: string, alphabet: string, lastChunk: unknown, room: number): Decoded {
  const table = alphabet === 'base64' ? BASE64 : BASE64URL;
  const bytes = new Uint8Array(Math.min(room, Math.ceil(text.length * 0.75)));
  let written = 0;
  let read = 0;
  /** The bits of the chunk so far, and how many of its four digits they are. */
  let bits = 0;
  let digits = 0;
  const stop = (problem?: string): Decoded => ({ bytes: bytes.subarray(0, written), read, problem });
  const skipSpaces = (from: number): number => {
    let next = from;
    while (table[text.charCodeAt(next)] === SPACE) next++;
    return next;
  };

  let at = 0;
  for (; at < text.length && written < room && text[at] !== '='; at++) {
    const value = table[text.charCodeAt(at)] ?? NO_DIGIT;
    if (value === SPACE) continue;
    if (value === NO_DIGIT) return stop(strayCharacter(text, at, alphabet));
    // With this digit, the chunk would have as many bytes as it has digits now.
    if (digits > room - written) return stop();
    bits = (bits << 6) | value;
    if (++digits < 4) continue;
    bytes[written++] = bits >> 16;
    bytes[written++] = bits >> 8;
    bytes[written++] = bits;
    bits = 0;
    digits = 0;
    read = at + 1;
  }
  if (written === room) return stop();

  let padding = 0;
  for (; text[at] === '=' && digits >= 2 && digits + padding < 4; at = skipSpaces(at + 1)) padding++;
  if (at < text.length) return stop(strayCharacter(text, at, alphabet));
  if (digits > 0 && digits + padding < 4) {
    if (lastChunk === 'stop-before-partial') return stop();
    if (digits === 1 || padding > 0 || lastChunk === 'strict') return stop(`The ${alphabet} text is cut short`);
  }
  const spareBits = (digits * 6) % 8;
  if (lastChunk === 'strict' && bits % (1 << spareBits) !== 0)
    return stop(`The ${alphabet} text has stray bits in its last digit`);
  for (let left = digits - 2; left >= 0; left--) bytes[written++] = bits >> (spareBits + 8 * left);
  read = text.length;
  return stop();
}

/** Gives at most `room` bytes. `lastChunk` is the option `lastChunkHandling`. */
export function decodeBytes(text: string, alphabet: unknown, lastChunk: unknown, room: unknown): Decoded {
  const most = Number.isInteger(room) ? Math.max(room as number, 0) : Infinity;
  if (alphabet === 'hex') return decodeHex(text, most);
  return decodeBase64(text, alphabet === 'base64url' ? alphabet : 'base64', lastChunk, most);
}

/** Base64 comes without its padding. */
export function encodeBytes(bytes: Uint8Array, alphabet: unknown): string {
  const digits = ALPHABETS[alphabet === 'hex' || alphabet === 'base64url' ? alphabet : 'base64'];
  const bitsPerDigit = Math.log2(digits.length);
  const mask = digits.length - 1;
  const text = newBytes(Math.ceil((bytes.length * 8) / bitsPerDigit));
  let written = 0;
  let bits = 0;
  let unwritten = 0;
  for (let at = 0; at < bytes.length; at++) {
    bits = (bits << 8) | bytes[at];
    unwritten += 8;
    while (unwritten >= bitsPerDigit) {
      unwritten -= bitsPerDigit;
      text[written++] = digits.charCodeAt((bits >> unwritten) & mask);
    }
  }
  if (unwritten > 0) text[written] = digits.charCodeAt((bits << (bitsPerDigit - unwritten)) & mask);
  return text.toString('latin1');
}

/** Gives what `btoa` or `atob` gives, or `undefined` where that throws. */
export function convertLatin1(text: string, isToBase64: boolean): string | undefined {
  try {
    return isToBase64 ? btoa(text) : atob(text);
  } catch {
    return undefined;
  }
}
