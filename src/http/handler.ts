import { checkOptions, FUNCTION, type OptionRules } from '../contract/options.js';
import { type Plugin, PluginError, type SimpleLoader } from '../index.js';
import { checkData, type Json } from './json.js';
import { describeRequest, Refusal, readBody } from './request.js';
import { problem, toResponse } from './response.js';
import { checkBasePath, currentRoutes, prepareLoader, type Route } from './route.js';

const DEFAULT_MAX_BODY_BYTES = 1024 * 1024;
const STATUS_FOR: Partial<Record<PluginError['code'], number>> = { TIMEOUT: 504, WAIT_TIMEOUT: 504, NOT_LOADED: 503 };

export interface HandlerOptions {
  /** What comes before `/<plugin id>/`. Default: `/api`. */
  basePath?: string;
  /** The largest request body that is accepted. Default: 1 MiB. */
  maxBodyBytes?: number;
  /** Further headers that a plugin may read and set, such as `authorization`, `cookie` and `set-cookie`. */
  sharedHeaders?: readonly string[] | ((plugin: Plugin) => readonly string[] | undefined);
  /** Gives the value that a plugin's handler gets as `context`, such as the user who is logged in. */
  context?(request: Request, plugin: Plugin): unknown;
  /** Gets each failure whose details are hidden from the client. By default, such failures go to standard error. */
  onError?(error: PluginError, request: Request): void;
}

const isHeaderList = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((name) => typeof name === 'string' && /^[\w-]+$/.test(name));

const OPTIONS: Record<keyof HandlerOptions, OptionRules[string]> = {
  basePath: ['a path', (value: unknown) => typeof value === 'string'],
  maxBodyBytes: ['a number of bytes', (value: unknown) => typeof value === 'number' && value >= 0],
  sharedHeaders: [
    'a list of header names, or a function that gives one',
    (value: unknown) => typeof value === 'function' || isHeaderList(value),
  ],
  context: FUNCTION,
  onError: FUNCTION,
};

interface Found {
  readonly plugin: Plugin;
  readonly route: Route;
  readonly params: Json;
}

/** Makes a handler for the routes that plugins contribute, under `/api/<plugin id>/`. Call this function before the plugins load. */
export function createHandler(
  loader: SimpleLoader,
  options: HandlerOptions = {},
): (request: Request) => Promise<Response> {
  prepareLoader(loader, options, 'createHandler');
  checkOptions("createHandler's ", options, OPTIONS);
  const router = new Router(loader, options);
  return async (request) => {
    const response = await router.serve(request).catch((error) => {
      if (error instanceof Refusal) return problem(error.status, error.message, error.headers);
      throw error;
    });
    return request.method === 'HEAD'
      ? new Response(null, { status: response.status, headers: response.headers })
      : response;
  };
}

class Router {
  readonly #loader: SimpleLoader;
  readonly #options: HandlerOptions;
  readonly #basePath: string;

  constructor(loader: SimpleLoader, options: HandlerOptions) {
    this.#loader = loader;
    this.#options = options;
    this.#basePath = checkBasePath(options.basePath);
  }

  /** Throws a `Refusal`, or what the host's own `context` or `sharedHeaders` throws. */
  async serve(request: Request): Promise<Response> {
    const { maxBodyBytes: maxBytes = DEFAULT_MAX_BODY_BYTES, sharedHeaders: share = [] } = this.#options;
    const url = new URL(request.url);
    const [id, ...parts] = this.#partsOf(url);
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    const first = this.#find(id, method, parts);
    const context = await this.#options.context?.(request, first.plugin);
    const bytes = await readBody(request, maxBytes);
    const shared = (typeof share === 'function' ? share(first.plugin) : share) ?? [];
    if (!isHeaderList(shared))
      throw new PluginError(
        'BAD_CONFIG',
        'The sharedHeaders function gave something else than header names. Give a list of them.',
      );
    const sharedHeaders = shared.map((name) => name.toLowerCase());
    // Found again, since a reload may have come in between. From here to the call, nothing waits.
    for (let found = this.#find(id, method, parts); ; ) {
      const { plugin, route, params } = found;
      try {
        const prefix = `${this.#basePath}/${encodeURIComponent(id)}/`;
        const described = describeRequest(route, { request, params, bytes, maxBytes, sharedHeaders });
        const path = `/${parts.map(encodeURIComponent).join('/')}`;
        const answer = await plugin.callFunctionAsync(route.handler, [{ method, path, ...described, context }], {
          timed: true,
        });
        // The host's own objects must not reach a client, with all that they hold.
        if (plugin.info.enforces.includes('sandbox')) checkData(answer, route.handler);
        const { format } = plugin.info.bundle;
        const setting = { url, prefix, sharedHeaders, isLua: format === 'lua' };
        return toResponse(route, format === 'wasm' ? fromJson(answer) : answer, setting);
      } catch (error) {
        if (error instanceof Refusal) throw error;
        // A call that a reload has held back reaches the new code, which may have renamed the handler.
        const wasNotCalled =
          error instanceof PluginError && error.code === 'UNKNOWN_FUNCTION' && !plugin.implements(route.handler);
        if (wasNotCalled) found = this.#find(id, method, parts);
        if (found.route === route) return this.#failed(error, found, request);
      }
    }
  }

  #partsOf({ pathname }: URL): string[] {
    if (!pathname.startsWith(`${this.#basePath}/`)) throw new Refusal(404, 'There is no such route.');
    try {
      return pathname
        .slice(this.#basePath.length + 1)
        .replace(/\/$/, '')
        .split('/')
        .map(decodeURIComponent);
    } catch {
      throw new Refusal(400, 'The path is not encoded as UTF-8.');
    }
  }

  #find(id: string, method: string, parts: readonly string[]): Found {
    const [[plugin, routes] = []] = currentRoutes(this.#loader, id);
    if (!plugin || !routes) {
      const isDown = this.#loader.getPluginsById(id).some(({ state }) => state === 'failed' || state === 'loading');
      throw isDown ? new Refusal(503, 'The plugin is not running.') : new Refusal(404, 'There is no such route.');
    }
    const matches = routes.flatMap((route) => {
      const params = route.match(parts);
      return params ? { plugin, route, params } : [];
    });
    const fitting = matches.filter(({ route }) => route.method === method);
    if (fitting.length > 0)
      return fitting.reduce((best, other) => (other.route.pattern > best.route.pattern ? other : best));
    if (matches.length === 0) throw new Refusal(404, 'There is no such route.');
    const allow = [
      ...new Set(matches.flatMap(({ route }) => (route.method === 'GET' ? ['GET', 'HEAD'] : route.method))),
    ].join(', ');
    throw new Refusal(405, `This route takes ${allow}.`, { allow });
  }

  #failed(thrown: unknown, { plugin, route }: Found, request: Request): Response {
    const { bundle } = plugin.info;
    const error =
      thrown instanceof PluginError
        ? thrown
        : new PluginError(
            'BAD_VALUE',
            `${bundle} failed in ${route.method} ${route.path}: ${(thrown as Error).message}`,
            { bundle, cause: thrown },
          );
    if (this.#options.onError) this.#options.onError(error, request);
    else
      console.error(
        '%s',
        `error: ${[error.message, error.guestStack ?? ''].join('\n').trim().replaceAll('\n', '\n  ')}`,
      );
    return problem(STATUS_FOR[error.code] ?? 500, 'The plugin failed to answer.');
  }
}

/** An Extism plugin's output is text. */
function fromJson(output: unknown): unknown {
  try {
    return typeof output === 'string' ? JSON.parse(output || '{}') : output;
  } catch {
    throw new Error('its output is not JSON. Give { status, headers, body } as JSON.');
  }
}
