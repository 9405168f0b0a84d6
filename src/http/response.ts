import { STATUS_CODES } from 'node:http';
import { toJson } from '../contract/values/json.js';
import { asObject, isObject } from './json.js';
import type { Route } from './route.js';
import { restoreMaps } from './schema-parts.js';

const MAX_HEADER_BYTES = 8192;
const WITHOUT_BODY = [204, 205, 304];
/** These speak of this answer alone. Any other may speak for the host's whole origin, or to a proxy in front of it. */
const OWN_HEADERS = [
  'accept-ranges',
  'cache-control',
  'content-disposition',
  'content-language',
  'content-range',
  'content-type',
  'etag',
  'expires',
  'last-modified',
  'location',
  'retry-after',
  'vary',
];
/** Not even the host can hand these over, since they frame the message. */
const FRAMING = /^(connection|content-length|keep-alive|trailer|transfer-encoding|upgrade)$/;
/** A page from a plugin gets an origin of its own and no scripts, so it cannot use the host's cookies elsewhere. */
const CONFINING = { 'content-security-policy': "sandbox; default-src 'none'", 'x-content-type-options': 'nosniff' };

/** An error, as RFC 9457 has it. */
export function problem(status: number, detail: string, headers: Record<string, string> = {}): Response {
  return new Response(JSON.stringify({ title: STATUS_CODES[status], status, detail }), {
    status,
    headers: { ...CONFINING, ...headers, 'content-type': 'application/problem+json' },
  });
}

interface Setting {
  readonly url: URL;
  readonly isLua: boolean;
  /** The path that all of the plugin's routes start with, with its last slash. */
  readonly prefix: string;
  readonly sharedHeaders: readonly string[];
}

/** Turns what a handler returned into a response. Throws an `Error` that tells the plugin's author what is wrong with it. */
export function toResponse(route: Route, returned: unknown, setting: Setting): Response {
  const answer = asObject(returned ?? {});
  if (!isObject(answer) || Object.keys(answer).some((key) => !['status', 'headers', 'body'].includes(key)))
    throw new Error('it must return { status, headers, body }, each optional. Put the data under body.');
  const status = (answer.status ?? route.status ?? (answer.body === undefined ? 204 : 200)) as number;
  if (!Number.isInteger(status) || status < 200 || status > 599)
    throw new Error('its status must be a number from 200 to 599. Correct it.');
  const headers = toHeaders(asObject(answer.headers ?? {}), setting);
  if (WITHOUT_BODY.includes(status)) return new Response(null, { status, headers });

  const schema = status < 300 ? route.schemas.response : undefined;
  const body = schema && setting.isLua ? restoreMaps(answer.body, schema.json, schema.json) : answer.body;
  const isJson =
    schema !== undefined || !(body === undefined || typeof body === 'string' || body instanceof Uint8Array);
  let content = isJson ? toJson(body) : (body as string | Uint8Array | undefined);
  if (schema) {
    // What is checked is what is sent, and a native plugin's own objects get no defaults written into them.
    const sent = content === undefined ? undefined : JSON.parse(content as string);
    const fault = schema.check(sent, 'body');
    if (fault) throw new Error(`its answer does not fit its response schema: ${fault}. Correct either.`);
    content = JSON.stringify(sent);
  }
  if (content !== undefined && !headers.has('content-type'))
    headers.set(
      'content-type',
      isJson
        ? 'application/json'
        : typeof content === 'string'
          ? 'text/plain; charset=utf-8'
          : 'application/octet-stream',
    );
  return new Response(content as BodyInit | undefined, { status, headers });
}

function toHeaders(given: unknown, { url, prefix, sharedHeaders }: Setting): Headers {
  if (!isObject(given)) throw new Error('its headers must be a table of texts. Correct them.');
  const headers = new Headers();
  let size = 0;
  for (const [spelled, values] of Object.entries(given)) {
    const name = spelled.toLowerCase();
    const isShared = sharedHeaders.includes(name);
    if (FRAMING.test(name) || !(isShared || OWN_HEADERS.includes(name)))
      throw new Error(
        `it may not set the header ${JSON.stringify(name)}. Leave it out, or have the host list it in sharedHeaders.`,
      );
    for (const value of [values ?? []].flat()) {
      const text = typeof value === 'number' ? String(value) : value;
      size += name.length + String(text).length;
      if (typeof text !== 'string' || /[^\t\x20-\x7e]/.test(text) || size > MAX_HEADER_BYTES)
        throw new Error(
          `its header ${name} must be one line of ASCII, and all at most ${MAX_HEADER_BYTES} bytes. Encode or shorten it.`,
        );
      headers.append(name, text);
    }
  }
  const location = headers.get('location');
  if (location !== null && !sharedHeaders.includes('location'))
    headers.set('location', withinPrefix(location, url, prefix));
  for (const [name, value] of Object.entries(CONFINING)) if (!headers.has(name)) headers.set(name, value);
  return headers;
}

/** A browser repeats its request, cookies and all, wherever a redirect leads. */
function withinPrefix(location: string, url: URL, prefix: string): string {
  const target = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
  // Some proxies decode a path before they resolve its dots.
  if (
    target?.origin === url.origin &&
    `${target.pathname}/`.startsWith(prefix) &&
    !/(\.|%2e){2}(%2f|%5c|;)|(%2f|%5c)(\.|%2e){2}/i.test(target.pathname)
  )
    return target.pathname + target.search + target.hash;
  throw new Error(
    `its location leads outside ${prefix}. Stay inside, or have the host list location in sharedHeaders.`,
  );
}
