import type { FetchOptions, FetchResult } from '../contract/api.js';
import { messageOf, PluginError } from '../contract/errors.js';
import { type OptionNames, OptionWarnings } from '../contract/options.js';
import { redirectOf } from '../contract/redirects.js';
import { quote } from '../contract/text.js';
import { describeValue, isPlainObject } from '../contract/values/values.js';
import { isUint8Array, isUtf8, joinBytes } from '../platform/bytes/bytes.js';
import type { Permissions } from './permissions.js';

const MAX_BODY_BYTES = 16 * 1024 * 1024;
const MAX_REDIRECTS = 5;
const MAX_AT_ONCE = 16;
const MAX_TIME_MS = 30_000;
/** Headers that could name another site behind the permitted address, or desynchronize the connection. */
const CONNECTION_HEADERS = ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade'];
/** All that goes on to another origin, since any other header may be a credential. */
const HARMLESS_HEADERS =
  /^(accept(-language)?|content-(type|encoding|language)|if-(range|(none-)?match|(un)?modified-since)|range|user-agent)$/;
/** They describe the body, and are dropped with it. */
const BODY_HEADERS = ['content-encoding', 'content-language', 'content-location', 'content-type'];

const OPTIONS: OptionNames<FetchOptions> = { method: true, headers: true, body: true, bytes: true };

/** `api.fetch` for one plugin. */
export class Fetcher {
  readonly #permissions: Permissions;
  #underWay = 0;
  readonly #warnings: OptionWarnings;

  constructor(permissions: Permissions, warn: (message: string) => void) {
    this.#warnings = new OptionWarnings(warn);
    this.#permissions = permissions;
  }

  /** Gives up shortly before `timeLeftMs`, so that a slow server is an error that the plugin can still catch. */
  async fetch(
    address: string,
    options: FetchOptions | undefined,
    timeLeftMs: number,
    unwanted: AbortSignal,
  ): Promise<FetchResult> {
    const url = this.#permitted(address);
    const request = checkRequest(options);
    this.#warnings.check('api.fetch', options, OPTIONS);
    if (this.#underWay >= MAX_AT_ONCE) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `it has ${MAX_AT_ONCE} fetches under way. Wait for some before starting more.`,
      );
    }
    const control = new AbortController();
    const ms = Math.floor(Math.min(MAX_TIME_MS, timeLeftMs * 0.9));
    const timer = setTimeout(() => control.abort(new Error(`no full answer within ${ms} ms`)), Math.max(ms, 1));
    unwanted.addEventListener('abort', () => control.abort(unwanted.reason));
    this.#underWay++;
    try {
      const result = await this.#follow(url, request, control.signal);
      // The host may have revoked the grant meanwhile.
      this.#permitted(result.url);
      return result;
    } catch (error) {
      if (error instanceof PluginError) throw error;
      const reason = messageOf((error as Error).cause ?? error);
      throw new PluginError(
        'FETCH_FAILED',
        `fetching from ${url.origin} failed: ${reason}. Check the address, or try again later.`,
        { cause: error },
      );
    } finally {
      clearTimeout(timer);
      this.#underWay--;
    }
  }

  #permitted(address: unknown, base?: URL): URL {
    const url = typeof address === 'string' && URL.canParse(address, base?.href) ? new URL(address, base) : undefined;
    if (!url || !['http:', 'https:'].includes(url.protocol) || url.username || url.password) {
      throw new PluginError(
        'BAD_VALUE',
        `api.fetch cannot go to ${describeValue(address)}. Use a whole http or https address, with any credentials in a header.`,
      );
    }
    const use = base ? `following a redirect to ${url.origin}` : `fetching from ${url.origin}`;
    this.#permissions.require(
      use,
      `net:${url.hostname}:${url.port || (url.protocol === 'https:' ? 443 : 80)}`,
      `net:${url.hostname}`,
    );
    return url;
  }

  async #follow(first: URL, { method, headers, body, asBytes }: Outgoing, signal: AbortSignal): Promise<FetchResult> {
    let url = first;
    for (let hop = 0; hop <= MAX_REDIRECTS; hop++) {
      const response = await fetch(url, {
        method,
        headers,
        body: body as BodyInit | undefined,
        signal,
        redirect: 'manual',
        // In a browser, a plugin must not act as the user, nor learn the page's address.
        credentials: 'omit',
        referrerPolicy: 'no-referrer',
      });
      if (response.type === 'opaqueredirect')
        throw new Error('it redirects, and a browser hides where to, so the permission cannot be checked');
      const { status, ok } = response;
      const location = redirectOf(response);
      if (location === undefined)
        return {
          status,
          ok,
          url: url.href,
          headers: Object.fromEntries(headerList(response.headers)),
          body: await readBody(response, asBytes),
        };
      await response.body?.cancel();
      const next = this.#permitted(location, url);
      if (next.origin !== url.origin)
        headers = new Headers(headerList(headers).filter(([name]) => HARMLESS_HEADERS.test(name)));
      if ((status === 303 && method !== 'HEAD' && method !== 'GET') || (status < 303 && method === 'POST')) {
        method = 'GET';
        body = undefined;
        for (const name of BODY_HEADERS) headers.delete(name);
      }
      url = next;
    }
    throw new Error(`more than ${MAX_REDIRECTS} redirects`);
  }
}

interface Outgoing {
  method: string;
  headers: Headers;
  body: string | Uint8Array | undefined;
  asBytes: boolean;
}

/** Each name once. Iteration gives `set-cookie` once for each cookie, where `get` joins them. */
function headerList(headers: Headers): [string, string][] {
  const names = new Set<string>();
  headers.forEach((_, name) => {
    names.add(name);
  });
  return Array.from(names, (name) => [name, headers.get(name) as string]);
}

function checkRequest(options: FetchOptions | undefined): Outgoing {
  try {
    if (options !== undefined && !isPlainObject(options) && !Array.isArray(options))
      throw new Error(`they are ${describeValue(options)}`);
    const given = (options ?? {}) as FetchOptions;
    const body = given.body ?? undefined;
    if (body !== undefined && typeof body !== 'string' && !isUint8Array(body))
      throw new Error(`the body is ${describeValue(body)}`);
    const headers = new Headers(given.headers ?? undefined);
    const reserved = CONNECTION_HEADERS.find((name) => headers.has(name));
    if (reserved) throw new Error(`the header ${quote(reserved)} is not the plugin's to set`);
    return { method: (given.method ?? 'GET').toUpperCase(), headers, body, asBytes: given.bytes === true };
  } catch (error) {
    throw new PluginError(
      'BAD_VALUE',
      `the options of api.fetch are wrong: ${messageOf(error)}. Pass { method, headers, body }, with a string or bytes as the body.`,
    );
  }
}

async function readBody(response: Response, asBytes: boolean): Promise<string | Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  const reader = response.body?.getReader();
  for (let chunk = (await reader?.read())?.value; chunk; chunk = (await reader?.read())?.value) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) {
      await reader?.cancel();
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `the answer to api.fetch is larger than ${MAX_BODY_BYTES >> 20} MiB. Ask for it in ranges.`,
      );
    }
    chunks.push(chunk);
  }
  const body = joinBytes(chunks);
  return !asBytes && isUtf8(body) ? body.toString().replace(/^\ufeff/, '') : new Uint8Array(body);
}
