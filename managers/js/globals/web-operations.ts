import { fillRandomly } from '../../../src/platform/crypto/crypto.js';
import { readAsset } from '../../../src/platform/package.js';
import { Guest, type HostOperation } from '../../../src/sandbox/index.js';
import { convertLatin1, decodeBytes, encodeBytes } from './base64.js';
import { serveIntl } from './intl.js';
import { decodeText } from './text.js';
import { changeUrl, parseUrl } from './url.js';

/** The guest's scripts that are compiled on first use. */
export const SCRIPTS =
  'arrays base64 clone console crypto dom-exception evaluate events inspect intl live messages navigator text url webidl'.split(
    ' ',
  );
const MAX_RANDOM_BYTES = 65536;

const sources = new Map<string, string>();

export function guestSource(name: string): string {
  return readAsset(`guest/${name}.js`).toString();
}

function isDeterministic(): boolean {
  return Guest.current?.seeded !== undefined;
}

/** The guest's scripts pass only strings and bytes, unless the plugin has replaced a built-in that they use. */
function asText(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

function asBytes(value: unknown): Uint8Array {
  return value instanceof Uint8Array ? value : new Uint8Array();
}

/** The host's share of the web's globals. Each gives nothing for input that the guest should refuse. */
export const WEB_OPERATIONS: Record<string, HostOperation['run']> = {
  webSource(_, [name]) {
    if (!SCRIPTS.includes(name)) return undefined;
    if (!sources.has(name)) sources.set(name, `'use strict';${guestSource(name)}`);
    return sources.get(name);
  },
  encodeText: (_, [text]) => new TextEncoder().encode(asText(text)),
  decodeText: (_, [bytes, encoding, fatal]) => decodeText(asBytes(bytes), encoding, fatal === true),
  encodeBytes: (_, [bytes, alphabet]) => encodeBytes(asBytes(bytes), alphabet),
  decodeBytes: (_, [text, alphabet, lastChunk, room]) => decodeBytes(asText(text), alphabet, lastChunk, room),
  convertLatin1: (_, [text, isToBase64]) => convertLatin1(asText(text), isToBase64 === true),
  parseUrl: (_, [url, base]) => parseUrl(asText(url), base === undefined ? base : asText(base), isDeterministic()),
  changeUrl: (_, [href, part, value]) => changeUrl(asText(href), part, asText(value), isDeterministic()),
  randomBytes(_, [count]) {
    if (!Number.isInteger(count) || count < 0 || count > MAX_RANDOM_BYTES) return undefined;
    const bytes = new Uint8Array(count);
    const seeded = Guest.current?.seeded;
    if (seeded) seeded.fill(bytes);
    else fillRandomly(bytes);
    return bytes;
  },
  intl: (_, request) => serveIntl(request, isDeterministic()),
};
