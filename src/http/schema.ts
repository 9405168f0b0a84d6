import { Ajv2020, type ErrorObject } from 'ajv/dist/2020.js';
import { runBounded } from '../sandbox/index.js';
import { asObject, isObject, type Json } from './json.js';
import { restoreMaps } from './schema-parts.js';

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

let checker: Ajv2020 | undefined;

/** Compiles the schema of schemas, which is slow, so that no plugin's time limit pays for it. */
export function prepareSchemas(): Ajv2020 {
  checker ??= new Ajv2020({ strict: false, logger: false, validateFormats: false });
  checker.validateSchema({});
  return checker;
}

/** A route's JSON Schema, made ready. The constructor throws an `Error` that says what is wrong with it. */
export class Schema {
  readonly json: Json;
  readonly #validate: ((value: unknown) => boolean) & { errors?: ErrorObject[] | null };
  readonly #isQuick: boolean;
  readonly #isForText: boolean;

  /** `isForText` turns the texts of a path or a query into the types that the schema asks for. */
  constructor(given: unknown, isForText: boolean) {
    const checked = mapKeywords(given, checkKeyword);
    if (!isObject(checked)) throw new Error('it is not an object');
    const json = mapKeywords(checked, (keyword, value, owner) =>
      keyword === 'default' ? restoreMaps(value, owner, checked) : value,
    ) as Json;
    const meta = prepareSchemas();
    if (!meta.validateSchema(json)) throw new Error(meta.errorsText(meta.errors?.slice(0, 1), { dataVar: '' }).trim());
    const ajv = new Ajv2020({
      meta: false,
      validateSchema: false,
      validateFormats: false,
      strictSchema: 'log',
      logger: { log() {}, warn: refuseMisspelling, error() {} },
      keywords: ['example'],
      useDefaults: true,
      ownProperties: true,
      inlineRefs: false,
      coerceTypes: isForText && 'array',
    });
    const text = JSON.stringify(json);
    this.json = json;
    this.#isForText = isForText;
    this.#isQuick = text.length <= MAX_QUICK_LENGTH && !MAY_BE_SLOW.test(text);
    this.#validate = runBounded(
      () => ajv.compile(json),
      MAX_COMPILE_MS,
      () => new Error('it takes too long to compile'),
    );
  }

  /** Fills in defaults. Gives what is wrong with the value, which is called `name`, if anything is. */
  check(value: unknown, name: string): string | undefined {
    const late = (): Error =>
      new Error(`its schema took more than ${MAX_CHECK_MS} ms to check ${name}. Simplify its patterns.`);
    const texts = this.#isForText
      ? Object.entries(value as Json).map(([key, text]) => [key, [text].flat()] as const)
      : [];
    if (this.#isQuick ? this.#validate(value) : runBounded(() => this.#validate(value), MAX_CHECK_MS, late)) {
      const misread = texts.find(([key, given]) =>
        [(value as Json)[key]].flat(Infinity).some((taken, index) => !isFaithful(String(given[index]), taken)),
      );
      return (
        misread && `${name}.${misread[0].slice(0, 200)} must be a finite decimal number, and below 2^53 if it is whole`
      );
    }
    const { instancePath, message, params } = (this.#validate.errors as ErrorObject[]).at(-1) as ErrorObject;
    const named = params.additionalProperty ?? params.allowedValues;
    return `${name}${instancePath.replaceAll('/', '.')} ${message}${named === undefined ? '' : `: ${JSON.stringify(named)}`}`.slice(
      0,
      500,
    );
  }
}

function checkKeyword(keyword: string, value: unknown): unknown {
  if (keyword === '$schema') return undefined;
  if (GLOBAL.test(keyword)) throw new Error(`${keyword} cannot be used here; refer to "#/$defs/<name>"`);
  if (keyword === '$ref' && !/^#(\/|$)/.test(String(value))) throw new Error('a $ref must start with "#/"');
  // Tools that read the document follow a $ref wherever it stands.
  if (typeof value === 'object' && /"\$(ref|id|anchor|dynamicRef|dynamicAnchor)":/.test(JSON.stringify(value)))
    throw new Error(`${keyword} holds a $ref or the like`);
  return value;
}

/** The validator's other complaints are about schemas that are valid. */
function refuseMisspelling(complaint: unknown): void {
  if (/unknown keyword: "(?!x-)/.test(String(complaint))) throw new Error(String(complaint));
}

/** The validator takes any text that `Number` does, such as a blank or "Infinity", and holds no infinity to its bounds. */
function isFaithful(text: string, taken: unknown): boolean {
  if (typeof taken !== 'number') return true;
  return (
    /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) &&
    (/^[+-]?\d+$/.test(text) ? Number.isSafeInteger(taken) : Number.isFinite(taken))
  );
}
