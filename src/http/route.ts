import { type LoaderContext, type Plugin, PluginError, type SimpleLoader } from '../index.js';
import { checkData, isObject, type Json } from './json.js';
import { prepareSchemas, Schema } from './schema.js';
import { propertiesOf } from './schema-parts.js';

const POINT = 'routes';
const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];
const TEXTS = ['method', 'path', 'handler', 'summary', 'description'];
const SCHEMAS = ['params', 'query', 'body', 'response'] as const;
const KEYS = [...TEXTS, ...SCHEMAS, 'status'];
const PARAMETER = /^(?:\{([A-Za-z_]\w*)\}|:([A-Za-z_]\w*))$/;
const LITERAL = /^(?!\.\.?$|:)[^\p{C}\s{}?#%\\*]+$/u;
const MAX_PATH = 512;

type Segment = { readonly text: string } | { readonly parameter: string };

/** What a plugin has contributed, checked and made ready. The constructor throws an `Error` that says what is wrong. */
export class Route {
  readonly method: string;
  readonly path: string;
  readonly segments: readonly Segment[];
  readonly handler: string;
  /** The status of an answer that names none. */
  readonly status: number | undefined;
  readonly summary: string | undefined;
  readonly description: string | undefined;
  readonly schemas: Partial<Record<(typeof SCHEMAS)[number], Schema>> = {};

  constructor(item: unknown) {
    if (!isObject(item)) throw new Error('a route is a table with a method, a path and a handler');
    const unknown = Object.keys(item).find((key) => !KEYS.includes(key));
    if (unknown !== undefined)
      throw new Error(`a route has no key ${JSON.stringify(unknown)}, only ${KEYS.join(', ')}`);
    const { method = 'GET', path, handler, summary, description } = item as Record<string, string | undefined>;
    const wrong = TEXTS.find((key) => item[key] !== undefined && typeof item[key] !== 'string');
    if (wrong || !handler || !path)
      throw new Error(`${wrong ?? (path ? 'handler' : 'path')} must be text; a handler is the name of a function`);
    this.method = method.toUpperCase();
    if (!METHODS.includes(this.method)) throw new Error(`method must be one of ${METHODS.join(', ')}`);
    this.status = item.status as number | undefined;
    if (this.status !== undefined && !(Number.isInteger(this.status) && this.status >= 200 && this.status < 300))
      throw new Error('status must be from 200 to 299');
    this.path = path;
    this.segments = parsePath(path);
    this.handler = handler;
    this.summary = summary;
    this.description = description;
    for (const key of SCHEMAS.filter((each) => item[each] !== undefined)) this.#addSchema(key, item[key]);
  }

  /** Gives the parameters, if a path's decoded parts match. */
  match(parts: readonly string[]): Json | undefined {
    const { segments } = this;
    if (
      parts.length !== segments.length ||
      !segments.every((segment, index) => ('text' in segment ? segment.text === parts[index] : parts[index] !== ''))
    )
      return undefined;
    return Object.fromEntries(
      segments.flatMap((segment, index) => ('parameter' in segment ? [[segment.parameter, parts[index]]] : [])),
    );
  }

  /** Equal for routes that match the same paths. Of two that match one path, the greater has the first literal part. */
  get pattern(): string {
    return this.segments.map((segment) => ('text' in segment ? `/t${segment.text}` : '/p')).join('');
  }

  #addSchema(key: (typeof SCHEMAS)[number], given: unknown): void {
    const isForText = key === 'params' || key === 'query';
    try {
      const schema = new Schema(given, isForText);
      const { type = 'object' } = schema.json;
      const stray = [...propertiesOf(schema.json, schema.json).keys()].find(
        (name) => !this.segments.some((segment) => 'parameter' in segment && segment.parameter === name),
      );
      if (isForText && type !== 'object') throw new Error('its type must be "object"');
      if (key === 'params' && stray !== undefined)
        throw new Error(`the path has no parameter ${JSON.stringify(stray)}`);
      if (key === 'body' && this.method === 'GET') throw new Error('a GET has no body');
      this.schemas[key] = schema;
    } catch (error) {
      throw new Error(
        `the ${key} schema of ${this.path} is wrong: ${(error as Error).message.replace('strict mode: ', '')}`,
      );
    }
  }
}

function parsePath(path: string): Segment[] {
  const parts = path.replace(/\/$/, '').split('/');
  const segments = parts.slice(1).map((part): Segment => {
    const [, braced, parameter = braced] = PARAMETER.exec(part) ?? [];
    return parameter ? { parameter } : { text: part };
  });
  const names = segments.flatMap((segment) => ('parameter' in segment ? segment.parameter : []));
  const isSound =
    segments.every((segment) => 'parameter' in segment || LITERAL.test(segment.text)) &&
    new Set(names).size === names.length;
  if (parts[0] === '' && path.length <= MAX_PATH && isSound) return segments;
  throw new Error(
    'path must be like "/items/{id}": from the plugin\'s own prefix down, with each parameter a whole part, named once, in letters, digits and _',
  );
}

const ROUTE_TYPE = {
  '~standard': {
    validate(item: unknown) {
      try {
        // A schema is published, so an object of the host's in one would be given away whole.
        checkData(item, 'a route');
        return { value: new Route(item) };
      } catch (error) {
        return { issues: [{ message: (error as Error).message }] };
      }
    },
    // For `plugbay types`.
    jsonSchema: {
      input: () => ({
        type: 'object',
        required: ['path', 'handler'],
        properties: Object.fromEntries(
          KEYS.map((key) => [key, { type: key === 'status' ? 'integer' : TEXTS.includes(key) ? 'string' : 'object' }]),
        ),
      }),
    },
  },
};

function checkRoutes(routes: readonly Route[], functions: readonly string[]): void {
  const names = new Set(functions);
  const seen = new Map<string, Route>();
  for (const route of routes) {
    const { method, path, pattern, handler } = route;
    if (!names.has(handler))
      throw new Error(
        `the handler of ${method} ${path} is ${JSON.stringify(handler)}, but it has no such function. Correct the name, or export the function; in Lua it may not be local.`,
      );
    const twin = seen.get(method + pattern);
    if (twin)
      throw new Error(`${method} ${path} would never be reached, since ${twin.path} matches the same. Remove one.`);
    seen.set(method + pattern, route);
  }
}

/** Lets plugins call `api.contribute('routes', …)`. `createHandler` does the same. Call one of the two before the plugins load. */
export function registerRoutes(context: LoaderContext): void {
  prepareSchemas();
  try {
    context.registerExtensionPoint(POINT, { type: ROUTE_TYPE, check: checkRoutes });
  } catch (error) {
    if (!(error instanceof PluginError && error.code === 'ALREADY_REGISTERED')) throw error;
  }
}

/** What `createHandler` and `openApi` both do first. */
export function prepareLoader(loader: SimpleLoader, options: unknown, caller: string): void {
  if (typeof loader?.context !== 'function' || !isObject(options))
    throw new PluginError(
      'BAD_CONFIG',
      `${caller} was given something else than it takes. Pass a SimpleLoader, and options as an object.`,
    );
  loader.context(registerRoutes);
}

/** The routes of each id's newest loaded version, in plugin order. With an `id`, only of that. */
export function currentRoutes(loader: SimpleLoader, id?: string): Map<Plugin, Route[]> {
  const newest = (wanted: string): Plugin | undefined =>
    loader.getPluginsById(wanted).find(({ state }) => state === 'loaded');
  const plugins =
    id === undefined ? loader.plugins.filter((plugin) => plugin === newest(plugin.info.bundle.id)) : [newest(id)];
  const routes = new Map(plugins.flatMap((plugin): [Plugin, Route[]][] => (plugin ? [[plugin, []]] : [])));
  for (const { plugin, item } of loader.extensions(POINT, id))
    if (item instanceof Route) routes.get(plugin)?.push(item);
  return routes;
}

/** Without its last slash. */
export function checkBasePath(basePath = '/api'): string {
  if (typeof basePath === 'string' && /^(\/(?!\.\.?(\/|$))[\w.~-]+)*\/?$/.test(basePath))
    return basePath.replace(/\/$/, '');
  throw new PluginError('BAD_CONFIG', 'basePath must be a plain path from the root. Pass one such as "/api".');
}
