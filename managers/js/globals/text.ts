// Decodes text for guest/text.js. Hosts agree only on UTF-8 and on whole units of UTF-16LE, so the rest is turned into those.

/** What windows-1252 has for the bytes 0x80 to 0x9F. Every other byte is its own code point. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';
const LEAD_SURROGATE_BITS = 0xd8;

function decodeNatively(bytes: Uint8Array, encoding: string, fatal: boolean): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

function fromWindows1252(bytes: Uint8Array): Uint8Array {
  const units = new Uint16Array(bytes);
  for (let at = 0; at < units.length; at++) {
    if (units[at] >= 0x80 && units[at] <= 0x9f) units[at] = WINDOWS_1252.charCodeAt(units[at] - 0x80);
  }
  return new Uint8Array(units.buffer);
}

function swapPairs(bytes: Uint8Array): Uint8Array {
  const swapped = new Uint8Array(bytes.length);
  for (let at = 0; at + 1 < bytes.length; at += 2) {
    swapped[at] = bytes[at + 1];
    swapped[at + 1] = bytes[at];
  }
  return swapped;
}

function decodeUtf16(bytes: Uint8Array, fatal: boolean): string | undefined {
  if (bytes.length % 2 === 0) return decodeNatively(bytes, 'utf-16le', fatal);
  if (fatal) return undefined;
  // A lead surrogate and the half of a unit after it are one error, not two.
  const cut = (bytes[bytes.length - 2] & 0xfc) === LEAD_SURROGATE_BITS ? 3 : 1;
  return `${decodeNatively(bytes.subarray(0, -cut), 'utf-16le', false)}\ufffd`;
}

/** Keeps a byte order mark. If `fatal`, gives `undefined` for bytes that are not valid. */
export function decodeText(bytes: Uint8Array, encoding: unknown, fatal: boolean): string | undefined {
  if (encoding === 'windows-1252') return decodeUtf16(fromWindows1252(bytes), false);
  if (encoding === 'utf-16be') return decodeUtf16(swapPairs(bytes), fatal);
  if (encoding === 'utf-16le') return decodeUtf16(bytes, fatal);
  return decodeNatively(bytes, 'utf-8', fatal);
}
