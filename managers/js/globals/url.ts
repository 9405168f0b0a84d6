// Parses URLs for guest/url.js. Hosts' own parsers differ, so a deterministic plugin gets the package whatwg-url.
import { PluginError } from '../../../src/index.js';
import { loadPackage } from '../../../src/platform/package.js';
import { Guest } from '../../../src/sandbox/index.js';
import { loadUncharged } from '../load-uncharged.js';

/** The host cannot be stopped while it parses, and a long host name takes quadratic time. */
const MAX_URL = 32 * 1024;
const MAX_DATA_URL = 2 * 1024 * 1024;
/** For whatwg-url, which is slower. DNS allows 253 characters. */
const MAX_HOST_NAME = 1024;

const SETTERS = ['protocol', 'username', 'password', 'host', 'hostname', 'port', 'pathname', 'search', 'hash'] as const;
const PARTS = ['href', 'origin', ...SETTERS] as const;
type Parts = Record<(typeof PARTS)[number], string>;

/** Captures the user, host and port of a URL whose host may be a domain. */
const AUTHORITY = /^(?:(?:https?|wss?|ftp):[/\\]*|file:[/\\]{2}|[/\\]{2,})([^/\\?#]*)/i;
/** Captures the start of a `data:` URL's path, for as long as it has only characters that a parser leaves as they are. */
const PLAIN_DATA = /^data:(?!\/)([ -"$->@-~]*[!"$->@-~])/;

let portableUrl: typeof URL | undefined;

function parserFor(isDeterministic: boolean): typeof URL {
  if (!isDeterministic) return URL;
  portableUrl ??= loadUncharged(Guest.current?.call, () => {
    const { URL: Url } = loadPackage<{ URL: typeof URL }>('whatwg-url');
    // The first URL has the host compile the parser.
    void new Url('https://a/b?c#d').origin;
    return Url;
  });
  return portableUrl;
}

function checkLength(what: string, text: string, limit: number): void {
  if (text.length > limit) throw new PluginError('BAD_VALUE', `${what} has more than ${limit} characters. Shorten it.`);
}

function checkHostName(url: string): void {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: a parser skips these.
  const authority = AUTHORITY.exec(url.replace(/^[\x00- ]+|[\t\n\r]/g, ''))?.[1] ?? '';
  checkLength("a URL's host name", authority.slice(authority.lastIndexOf('@') + 1), MAX_HOST_NAME);
}

function checkUrl(url: string, isDeterministic: boolean): void {
  checkLength('a URL', url, url.startsWith('data:') && !isDeterministic ? MAX_DATA_URL : MAX_URL);
  if (isDeterministic) checkHostName(url);
}

function partsOf(url: URL, isDeterministic: boolean): Parts {
  if (isDeterministic) {
    // Encoding lengthens a name, and the origin of a blob is parsed from its path.
    checkHostName(url.protocol === 'blob:' ? url.pathname : url.href);
  }
  return Object.fromEntries(PARTS.map((name) => [name, url[name]])) as Parts;
}

/** `make` parses the text that it is given. The result is `undefined` if that is no URL. */
function readUrl(
  text: string,
  isDeterministic: boolean,
  make: (Url: typeof URL, text: string) => URL,
): Parts | undefined {
  checkLength('a URL', text, text.startsWith('data:') ? MAX_DATA_URL : MAX_URL);
  // whatwg-url would take seconds for a long payload, so one letter stands in for it.
  const payload = isDeterministic ? PLAIN_DATA.exec(text)?.[1] : undefined;
  const shortened = payload ? `data:x${text.slice('data:'.length + payload.length)}` : text;
  checkUrl(shortened, isDeterministic);
  const Url = parserFor(isDeterministic);
  let url: URL;
  try {
    url = make(Url, shortened);
  } catch {
    return undefined;
  }
  const parts = partsOf(url, isDeterministic);
  if (!payload) return parts;
  const { protocol, pathname, href } = parts;
  const restore = (rest: string): string => payload + rest.slice(1);
  return { ...parts, pathname: restore(pathname), href: protocol + restore(href.slice(protocol.length)) };
}

export function parseUrl(text: string, base: string | undefined, isDeterministic: boolean): Parts | undefined {
  if (base !== undefined) checkUrl(base, isDeterministic);
  return readUrl(text, isDeterministic, (Url, url) => new Url(url, base));
}

export function changeUrl(href: string, part: unknown, value: string, isDeterministic: boolean): Parts | undefined {
  const setter = SETTERS.find((name) => name === part);
  if (!setter) return undefined;
  checkLength('a URL', value, MAX_URL);
  if (isDeterministic && (setter === 'host' || setter === 'hostname'))
    checkLength("a URL's host name", value, MAX_HOST_NAME);
  return readUrl(href, isDeterministic, (Url, text) => {
    const url = new Url(text);
    // Node's setters abort the process if the URL's own text does not parse. This throws for such a URL.
    if (url.href !== text) new Url(url.href);
    url[setter] = value;
    return url;
  });
}
