import { PluginError } from '../../../src/index.js';
import { fillRandomly } from '../../../src/platform/crypto/crypto.js';
import { readAsset } from '../../../src/platform/package.js';
import { Guest, type Operation } from '../../../src/sandbox/index.js';
import { serveIntl } from './intl.js';

/** The guest's scripts that are compiled on first use. */
const SCRIPTS = ['web', 'url', 'events', 'crypto', 'intl', 'console', 'messages', 'navigator'];
const ENCODINGS = ['utf-8', 'utf-16le', 'latin1'];
const MAX_RANDOM_BYTES = 65536;
/** The host cannot be stopped while it parses, and a long name of a server takes quadratic time. */
const MAX_URL = 32 * 1024;
const MAX_DATA_URL = 2 * 1024 * 1024;
const URL_PARTS = [
  'href',
  'protocol',
  'username',
  'password',
  'host',
  'hostname',
  'port',
  'pathname',
  'search',
  'hash',
] as const;

const sources = new Map<string, string>();

export function guestSource(name: string): string {
  return readAsset(`guest/${name}.js`).toString();
}

function orNothing<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

function urlText(value: unknown): string {
  const text = typeof value === 'string' ? value : '';
  const limit = text.startsWith('data:') ? MAX_DATA_URL : MAX_URL;
  if (text.length > limit) throw new PluginError('BAD_VALUE', `a URL has more than ${limit} characters. Shorten it.`);
  return text;
}

function partsOf(url: URL): Record<string, string> {
  return { origin: url.origin, ...Object.fromEntries(URL_PARTS.map((name) => [name, url[name]])) };
}

/** The host's share of the web's globals. Each gives nothing for input that the guest should refuse. */
export const WEB_OPERATIONS: Record<string, Operation['run']> = {
  webSource(_, [name]) {
    if (!SCRIPTS.includes(name)) return undefined;
    if (!sources.has(name)) sources.set(name, `'use strict';${guestSource(name)}`);
    return sources.get(name);
  },
  encodeText: (_, [text]) => new TextEncoder().encode(typeof text === 'string' ? text : ''),
  decodeText(_, [bytes, encoding, fatal]) {
    if (!(bytes instanceof Uint8Array) || !ENCODINGS.includes(encoding))
      throw new PluginError('BAD_VALUE', 'TextDecoder was given no bytes. Pass a typed array.');
    return orNothing(() => new TextDecoder(encoding, { fatal: fatal === true, ignoreBOM: true }).decode(bytes));
  },
  atob: (_, [text]) => orNothing(() => atob(typeof text === 'string' ? text : '!')),
  btoa: (_, [text]) => orNothing(() => btoa(typeof text === 'string' ? text : '\u0100')),
  parseUrl(_, [url, base]) {
    const text = urlText(url);
    const baseText = typeof base === 'string' ? urlText(base) : undefined;
    return orNothing(() => partsOf(new URL(text, baseText)));
  },
  changeUrl(_, [href, part, value]) {
    const text = urlText(href);
    const change = urlText(value);
    if (!URL_PARTS.includes(part)) return undefined;
    return orNothing(() => partsOf(Object.assign(new URL(text), { [part]: change })));
  },
  randomBytes(_, [count]) {
    if (!Number.isInteger(count) || count < 0 || count > MAX_RANDOM_BYTES) return undefined;
    const bytes = new Uint8Array(count);
    const seeded = Guest.current?.seeded;
    if (seeded) seeded.fill(bytes);
    else fillRandomly(bytes);
    return bytes;
  },
  intl: (_, request) => serveIntl(request, Guest.current?.seeded !== undefined),
};
