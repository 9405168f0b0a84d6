import { Ajv2020, type ErrorObject } from 'ajv/dist/2020.js';
import { checkSchema, compileForRoute, createSchemaChecker, type Validate } from '../contract/values/json-schema.js';
import { setKey } from '../contract/values/values.js';
import { runBounded } from '../sandbox/index.js';
import { asObject, isObject, type Json } from './json.js';
import { restoreMaps } from './schema-parts.js';
import { type Reading, readTexts, readTextsInBranches } from './texts.js';

/** A schema is the plugin's text and a value is a stranger's, so a pattern or a reference can take any time. */
const MAX_COMPILE_MS = 1000;
const MAX_CHECK_MS = 250;
const ONE_SCHEMA =
  /^(items|contains|not|if|then|else|additionalProperties|propertyNames|contentSchema|unevaluated(Items|Properties))$/;
const SCHEMA_LIST = /^(allOf|anyOf|oneOf|prefixItems)$/;
const SCHEMA_MAP = /^(properties|patternProperties|dependentSchemas|\$defs|definitions)$/;
/** These would let one plugin's schema stand for another's in the merged document. */
const GLOBAL = /^\$(id|anchor|dynamicAnchor|dynamicRef|recursiveAnchor|recursiveRef|vocabulary|async)$/;
/** Checking any other keyword takes time in proportion to the value. */
const MAY_BE_SLOW = /"(pattern|patternProperties|\$ref|uniqueItems)":/;
const MAX_QUICK_LENGTH = 2048;
const BRANCHES = /"(anyOf|oneOf|not|if|contains)":/;

/** A copy, in which `change` has had each keyword that holds no schema, at every level. */
export function mapKeywords(
  given: unknown,
  change: (keyword: string, value: unknown, owner: Json) => unknown,
): unknown {
  const schema = asObject(given);
  if (!isObject(schema)) return schema;
  const inner = (part: unknown): unknown => mapKeywords(part, change);
  const mapped = Object.entries(schema).map(([keyword, value]) => {
    const table = asObject(value);
    if (ONE_SCHEMA.test(keyword)) return [keyword, inner(value)];
    if (SCHEMA_LIST.test(keyword) && Array.isArray(value)) return [keyword, value.map(inner)];
    if (SCHEMA_MAP.test(keyword) && isObject(table))
      return [keyword, Object.fromEntries(Object.entries(table).map(([name, part]) => [name, inner(part)]))];
    return [keyword, change(keyword, value, schema)];
  });
  return Object.fromEntries(mapped.filter(([, value]) => value !== undefined));
}

let checker: ReturnType<typeof createSchemaChecker> | undefined;

/** Compiles the schema of schemas, which is slow, so that no plugin's time limit pays for it. */
export function prepareSchemas(): NonNullable<typeof checker> {
  checker ??= createSchemaChecker(Ajv2020);
  return checker;
}

/** A route's JSON Schema, made ready. The constructor throws an `Error` that says what is wrong with it. */
export class Schema {
  readonly json: Json;
  readonly #validate: Validate;
  readonly #isQuick: boolean;

  /** `isForText` turns the texts of a path or a query into the types that the schema asks for. */
  constructor(given: unknown, isForText: boolean) {
    const checked = mapKeywords(given, checkKeyword);
    if (!isObject(checked)) throw new Error('it is not an object');
    const json = mapKeywords(checked, (keyword, value, owner) =>
      keyword === 'default' ? restoreMaps(value, owner, checked) : value,
    ) as Json;
    checkSchema(prepareSchemas(), json, '');
    const text = JSON.stringify(json);
    const hasBranches = isForText && BRANCHES.test(text);
    this.json = json;
    this.#isQuick = text.length <= MAX_QUICK_LENGTH && !MAY_BE_SLOW.test(text);
    this.#validate = runBounded(
      () => (isForText ? compileForTexts(json, hasBranches) : compileForRoute(Ajv2020, json, {})),
      MAX_COMPILE_MS,
      () => new Error('it takes too long to compile'),
    );
  }

  /** Fills in defaults. Gives what is wrong with the value, which is called `name`, if anything is. */
  check(value: unknown, name: string): string | undefined {
    const late = (): Error =>
      new Error(`its schema took more than ${MAX_CHECK_MS} ms to check ${name}. Simplify its patterns.`);
    const errors = this.#isQuick ? this.#validate(value) : runBounded(() => this.#validate(value), MAX_CHECK_MS, late);
    if (errors.length === 0) return undefined;
    const { instancePath, message, params } = clearest(errors);
    const named = params.additionalProperty ?? params.allowedValues;
    return `${name}${instancePath.replaceAll('/', '.')} ${message}${named === undefined ? '' : `: ${JSON.stringify(named)}`}`.slice(
      0,
      500,
    );
  }
}

function compileForTexts(json: Json, hasBranches: boolean): Validate {
  const convert = compileForRoute(Ajv2020, json, { coerceTypes: 'array' });
  const validate = hasBranches && compileForRoute(Ajv2020, json, { allErrors: true });
  const read = (texts: Json): Reading =>
    validate ? readTextsInBranches(texts, convert, validate) : readTexts(texts, convert);
  return (texts) => {
    const { value, errors } = read(texts as Json);
    for (const [key, member] of Object.entries(value)) setKey(texts as Json, key, member);
    return errors;
  };
}

/** If only one branch of an `anyOf` is of the value's type, what that branch says is more use than that none fits. */
function clearest(errors: readonly ErrorObject[]): ErrorObject {
  const last = errors.at(-1) as ErrorObject;
  const telling = errors.filter((error) => error !== last && error.keyword !== 'type');
  return last.keyword === 'anyOf' && telling.length === 1 ? telling[0] : last;
}

function checkKeyword(keyword: string, value: unknown): unknown {
  if (keyword === '$schema') return undefined;
  if (GLOBAL.test(keyword)) throw new Error(`${keyword} cannot be used here; refer to "#/$defs/<name>"`);
  if (keyword === '$ref' && !/^#(\/|$)/.test(String(value))) throw new Error('a $ref must start with "#/"');
  // Tools that read the document follow a $ref wherever it stands.
  if (typeof value === 'object' && /"\$(ref|id|anchor|dynamicRef|dynamicAnchor)":/.test(JSON.stringify(value)))
    throw new Error(`${keyword} holds a $ref or the like`);
  if (keyword === 'discriminator') return checkDiscriminator(value);
  if (keyword === 'externalDocs') return checkExternalDocs(value);
  if (keyword === 'xml' && !isObject(asObject(value))) throw new Error('xml must be an object');
  return keyword === 'xml' ? asObject(value) : value;
}

/** Tools follow a mapping as they follow a `$ref`. A bare name in it is that of one of the schema's `$defs`. */
function checkDiscriminator(value: unknown): Json {
  const mapping = isObject(value) ? asObject(value.mapping ?? {}) : undefined;
  if (!isObject(value) || typeof value.propertyName !== 'string' || !isObject(mapping))
    throw new Error('discriminator must be { propertyName, mapping }, with the mapping optional');
  const targets = Object.entries(mapping).map(([name, target]) => {
    if (typeof target !== 'string' || !/^(#\/|[\w.-]+$)/.test(target))
      throw new Error('a discriminator must map to "#/$defs/<name>"');
    return [name, target.startsWith('#') ? target : `#/$defs/${target}`];
  });
  return value.mapping === undefined ? value : { ...value, mapping: Object.fromEntries(targets) };
}

/** The address becomes a link in a page of the host's, so it may have no scheme that runs code. */
function checkExternalDocs(value: unknown): Json {
  const { url, description = '' } = isObject(value) ? value : ({} as Json);
  const base = 'http://localhost';
  const isLink = typeof url === 'string' && URL.canParse(url, base) && /^https?:$/.test(new URL(url, base).protocol);
  if (isLink && typeof description === 'string') return value as Json;
  throw new Error(
    'externalDocs must be { url, description }, with an http or https address and the description optional',
  );
}
