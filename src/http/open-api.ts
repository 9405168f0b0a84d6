import { STATUS_CODES } from 'node:http';
import type { SimpleLoader } from '../index.js';
import type { Json } from './json.js';
import { checkBasePath, currentRoutes, prepareLoader, type Route } from './route.js';
import { mapKeywords, type Schema } from './schema.js';
import { partsOf, propertiesOf } from './schema-parts.js';

export interface OpenApiOptions {
  title?: string;
  version?: string;
  /** As given to `createHandler`. */
  basePath?: string;
}

const PROBLEM = {
  description: 'An error',
  content: {
    'application/problem+json': {
      schema: {
        type: 'object',
        properties: { title: { type: 'string' }, status: { type: 'integer' }, detail: { type: 'string' } },
      },
    },
  },
};

/** Gives an OpenAPI 3.1 document for the routes that are served now. */
export function openApi(loader: SimpleLoader, options: OpenApiOptions = {}): Json {
  prepareLoader(loader, options, 'openApi');
  loader.optionWarnings.check('openApi', options, { title: true, version: true, basePath: true });
  const { title = 'Plugin routes', version = '1.0.0', basePath } = options;
  const base = checkBasePath(basePath);
  const names = new Names();
  const schemas: Json = {};
  const paths: Record<string, Json> = {};
  const tags: Json[] = [];
  for (const [plugin, routes] of currentRoutes(loader)) {
    const { bundle, manifest } = plugin.info;
    if (routes.length > 0) tags.push({ name: bundle.id, description: asMarkdown(manifest.description) });
    // Paths that differ only in their parameters' names are one path, which has the first one's.
    const firsts = new Map<string, Route>();
    for (const route of routes) {
      const { segments } = firsts.get(route.pattern) ?? route;
      if (!firsts.has(route.pattern)) firsts.set(route.pattern, route);
      const parts = segments.map((segment) =>
        'text' in segment ? encodeURIComponent(segment.text) : `{${segment.parameter}}`,
      );
      const path = `${base}/${encodeURIComponent(bundle.id)}/${parts.join('/')}`;
      const operationId = names.unique(`${bundle.id}.${route.handler}`);
      paths[path] ??= {};
      paths[path][route.method.toLowerCase()] ??= {
        operationId,
        tags: [bundle.id],
        ...describe(route, segments, (schema, part) => embed(schema, `${operationId}-${part}`, schemas)),
      };
    }
  }
  // Through JSON, to drop what is undefined and to share nothing with the routes.
  return JSON.parse(
    JSON.stringify({
      openapi: '3.1.0',
      info: { title, version },
      tags,
      paths,
      components: { schemas, responses: { Problem: PROBLEM } },
    }),
  );
}

function describe(route: Route, shown: Route['segments'], place: (schema: Schema, part: string) => Embedded): Json {
  const [params, query, body, response] = (['params', 'query', 'body', 'response'] as const).map((part) => {
    const schema = route.schemas[part];
    return schema && place(schema, part);
  });
  const inPath = route.segments.flatMap((segment, index) =>
    'parameter' in segment
      ? {
          name: (shown[index] as typeof segment).parameter,
          in: 'path',
          required: true,
          schema: params?.properties.get(segment.parameter) ?? { type: 'string' },
        }
      : [],
  );
  const inQuery = Array.from(query?.properties ?? [], ([name, schema]) => ({
    name,
    in: 'query',
    required: query?.required.has(name),
    schema,
  }));
  const status = route.status ?? 200;
  const asJson = (part: Embedded | undefined): Json | undefined =>
    part && { 'application/json': { schema: part.schema } };
  // Without it, a generated client would accept only the type of the errors.
  const unknownContent = status === 204 || status === 205 ? undefined : { '*/*': {} };
  return {
    summary: route.summary,
    description: asMarkdown(route.description),
    parameters: [...inPath, ...inQuery],
    requestBody: body && { required: true, content: asJson(body) },
    responses: {
      [status]: { description: STATUS_CODES[status] ?? 'Success', content: asJson(response) ?? unknownContent },
      default: { $ref: '#/components/responses/Problem' },
    },
  };
}

interface Embedded {
  readonly schema: unknown;
  readonly properties: ReadonlyMap<string, unknown>;
  readonly required: ReadonlySet<unknown>;
}

/** A schema as the document has it. One that refers to its own parts is also kept in `components`, for them to be found. */
function embed({ json }: Schema, name: string, components: Json): Embedded {
  let refers = false;
  const moved = (reference: unknown): string => {
    refers = true;
    return `#/components/schemas/${name}${(reference as string).slice(1)}`;
  };
  const rewrite = (part: unknown): unknown =>
    mapKeywords(part, (keyword, value) => {
      if (keyword === 'description') return asMarkdown(value as string);
      const table = value as Json;
      if (keyword === 'externalDocs') return { ...table, description: asMarkdown(table.description as string) };
      if (keyword === 'discriminator' && table.mapping) {
        const targets = Object.entries(table.mapping).map(([key, target]) => [key, moved(target)]);
        return { ...table, mapping: Object.fromEntries(targets) };
      }
      return keyword === '$ref' ? moved(value) : value;
    });
  const schema = rewrite(json);
  if (refers) components[name] = schema;
  return {
    schema,
    properties: new Map(Array.from(propertiesOf(json, json), ([key, part]) => [key, rewrite(part)])),
    required: new Set(partsOf(json, json).flatMap(({ required }) => required)),
  };
}

/** OpenAPI's descriptions are Markdown, with HTML. A plugin's are plain text. */
function asMarkdown(text: string | undefined): string | undefined {
  return text?.replace(/[\\`*_[\]<>&#|~!@]|:(?=\/\/)|(?<=www)\./gi, (mark) => `&#${mark.charCodeAt(0)};`) || undefined;
}

/** Names that can be keys of `components`, and hold no dash that a part's name could be taken for. */
class Names {
  readonly #uses = new Map<string, number>();

  unique(wanted: string): string {
    const name = wanted.replace(/[^\w.]/g, '_').replace(/\.(?=\d+$)/, '_');
    const uses = (this.#uses.get(name) ?? 0) + 1;
    this.#uses.set(name, uses);
    return uses === 1 ? name : `${name}.${uses}`;
  }
}
