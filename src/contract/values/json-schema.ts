// How ajv is set up, for a plugin's settings and for its routes. Nothing is imported but types, so this can run wherever ajv does.
import type { Ajv, ErrorObject, Options } from 'ajv';

type Table = Record<string, unknown>;

/** ajv's class for one dialect of JSON Schema. */
export type Dialect = new (options: Options) => Ajv;

/** Fills in defaults, and gives what is wrong with the value: nothing if it fits. */
export type Validate = (value: unknown) => readonly ErrorObject[];

export interface Verdict {
  readonly errors: readonly ErrorObject[];
  /** The `writeOnly` values, by JSON pointer. */
  readonly secrets: ReadonlyMap<string, unknown>;
}

/** What OpenAPI adds to JSON Schema. They describe a value, and check nothing. */
const OPEN_API_KEYWORDS = ['example', 'discriminator', 'externalDocs', 'xml'];

/** Checks schemas. The schema of schemas is compiled now, so that no plugin's time limit pays for that or interrupts it. */
export function createSchemaChecker(Validator: Dialect): Ajv {
  const checker = new Validator({ strict: false, logger: false, validateFormats: false });
  checker.validateSchema({});
  return checker;
}

/** Throws an `Error` that says what is wrong with the schema, which is called `name`. */
export function checkSchema(checker: Ajv, schema: Table, name: string): void {
  if (!checker.validateSchema(schema))
    throw new Error(checker.errorsText(checker.errors?.slice(0, 1), { dataVar: name }).trim());
}

/** Refuses a keyword that it does not know. */
export function compileForRoute(
  Validator: Dialect,
  schema: Table,
  options: Pick<Options, 'coerceTypes' | 'allErrors'>,
): Validate {
  const logger = { log() {}, warn: refuseMisspelling, error() {} };
  return compile(create(Validator, { strictSchema: 'log', logger, keywords: OPEN_API_KEYWORDS, ...options }), schema);
}

/** `digits` has the true value of each number that stands for a 64-bit integer. */
export function compileSettings(
  Validator: Dialect,
  schema: Table,
  digits: Readonly<Record<number, string>>,
): (settings: Table) => Verdict {
  if (schema.$async) throw new Error('$async is not supported');
  let secrets = new Map<string, unknown>();
  const ajv = create(Validator, { strict: false, logger: false, allErrors: true, verbose: true }, digits);
  ajv.removeKeyword('writeOnly').addKeyword({
    keyword: 'writeOnly',
    errors: false,
    validate(marked: unknown, value: unknown, _schema: unknown, place?: { instancePath: string }): boolean {
      if (marked) secrets.set(place?.instancePath ?? '', value);
      return true;
    },
  });
  const validate = compile(ajv, schema);
  return (settings) => {
    secrets = new Map();
    return { errors: validate(settings), secrets };
  };
}

/** One validator for each schema, so that no plugin's `$id` can reach another's. */
function create(Validator: Dialect, options: Options, digits: Readonly<Record<number, string>> = {}): Ajv {
  const ajv = new Validator({
    meta: false,
    validateSchema: false,
    validateFormats: false,
    useDefaults: true,
    ownProperties: true,
    inlineRefs: false,
    ...options,
  });
  const written = (number: number): string => digits[number] ?? String(number);
  return ajv.removeKeyword('multipleOf').addKeyword({
    keyword: 'multipleOf',
    type: 'number',
    errors: false,
    error: { message: ({ schema }) => `must be multiple of ${schema}` },
    validate: (step: number, value: number) =>
      isComputedMultiple(value, step) || isDecimalMultiple(written(value), written(step)),
  });
}

function compile(ajv: Ajv, schema: Table): Validate {
  const validate = ajv.compile(schema);
  return (value) => (validate(value) ? [] : (validate.errors ?? []));
}

/** The validator's other complaints are about schemas that are valid. */
function refuseMisspelling(complaint: unknown): void {
  if (/unknown keyword: "(?!x-)/.test(String(complaint))) throw new Error(String(complaint));
}

/** As `35 * 0.01` is, which a program gets as 0.35000000000000003. A large quotient is whole only for want of digits. */
function isComputedMultiple(value: number, step: number): boolean {
  return Number.isInteger(value / step) && Math.abs(value) < 2 ** 53 && Math.abs(value / step) < 2 ** 40;
}

/** JSON's numbers are decimal, so 0.07 is a multiple of 0.01, though the nearest binary fractions are not. */
function isDecimalMultiple(value: string, step: string): boolean {
  const [a, b] = [value, step].map((text) => {
    const [, whole, fraction = '', power = 0] = /^-?(\d+)(?:\.(\d+))?(?:e(.+))?$/.exec(text) ?? [];
    return whole && { digits: BigInt(whole + fraction), power: Number(power) - fraction.length };
  });
  if (!a || !b) return false;
  const least = Math.min(a.power, b.power);
  return (a.digits * 10n ** BigInt(a.power - least)) % (b.digits * 10n ** BigInt(b.power - least)) === 0n;
}
