// Text to bytes and back, with the results of Node's Buffer. Short text is done by hand, which is quicker than a call of the browser's.

export type Encoding = 'utf8' | 'latin1' | 'utf16le' | 'hex' | 'base64';

const SHORT = 32;
const CHARACTERS_AT_ONCE = 8192;
const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const strictDecoder = new TextDecoder('utf-8', { fatal: true });

/** A plain view, which is quicker to make than one of a subclass. */
function part(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

function fromCodes(codes: Uint8Array | Uint16Array): string {
  let text = '';
  for (let at = 0; at < codes.length; at += CHARACTERS_AT_ONCE)
    text += Reflect.apply(String.fromCharCode, undefined, codes.subarray(at, at + CHARACTERS_AT_ONCE));
  return text;
}

export function decode(bytes: Uint8Array, encoding: Encoding, start: number, end: number): string {
  if (end - start <= SHORT && (encoding === 'utf8' || encoding === 'latin1')) {
    let text = '';
    let at = start;
    while (at < end && bytes[at] < 0x80) text += String.fromCharCode(bytes[at++]);
    if (at === end) return text;
  }
  const chosen = part(bytes, start, end);
  switch (encoding) {
    case 'utf8':
      return decoder.decode(chosen);
    case 'latin1':
      return fromCodes(chosen);
    case 'utf16le':
      // TextDecoder would replace lone surrogates.
      return fromCodes(new Uint16Array(chosen.slice().buffer, 0, chosen.length >> 1));
    case 'hex':
      return Array.from(chosen, (byte) => byte.toString(16).padStart(2, '0')).join('');
    case 'base64':
      return btoa(fromCodes(chosen));
  }
}

/** Writes as many whole characters as fit before `end`, and gives the count of bytes. */
export function encodeInto(bytes: Uint8Array, text: string, encoding: Encoding, start: number, end: number): number {
  if (encoding === 'utf8') {
    if (text.length <= Math.min(SHORT, end - start)) {
      let at = 0;
      for (; at < text.length && text.charCodeAt(at) < 0x80; at++) bytes[start + at] = text.charCodeAt(at);
      if (at === text.length) return at;
    }
    return encoder.encodeInto(text, part(bytes, start, end)).written;
  }
  const isWide = encoding === 'utf16le';
  const units = isWide ? text : asLatin1(text, encoding);
  const count = Math.min(units.length, isWide ? (end - start) >> 1 : end - start);
  for (let index = 0, at = start; index < count; index++) {
    const unit = units.charCodeAt(index);
    bytes[at++] = unit;
    if (isWide) bytes[at++] = unit >> 8;
  }
  return isWide ? count * 2 : count;
}

/** The bytes that `text` spells, one to a character. As on Node, what does not belong in the spelling is passed over. */
export function asLatin1(text: string, encoding: Exclude<Encoding, 'utf8' | 'utf16le'>): string {
  if (encoding === 'latin1') return text;
  if (encoding === 'hex')
    return (/^(?:[\da-f]{2})*/i.exec(text)?.[0] ?? '').replace(/../g, (pair) => String.fromCharCode(+`0x${pair}`));
  const digits = text
    .split('=', 1)[0]
    .replaceAll('-', '+')
    .replaceAll('_', '/')
    .replace(/[^\dA-Za-z+/]/g, '');
  return atob(digits.length % 4 === 1 ? digits.slice(0, -1) : digits);
}

export function utf8Length(text: string): number {
  let { length } = text;
  if (length > SHORT && !/[^\0-\x7f]/.test(text)) return length;
  for (let at = 0; at < text.length; at++) {
    const point = text.codePointAt(at) as number;
    if (point >= 0x80) length += point < 0x800 ? 1 : 2;
    if (point > 0xffff) at++;
  }
  return length;
}

export function isUtf8(bytes: Uint8Array): boolean {
  let at = 0;
  while (at < bytes.length && bytes[at] < 0x80) at++;
  try {
    if (at < bytes.length) strictDecoder.decode(part(bytes, at, bytes.length));
    return true;
  } catch {
    return false;
  }
}
