import type { Ajv, ErrorObject, Options } from 'ajv';
import { messageOf, PluginError } from '../contract/errors.js';
import { runBounded } from '../platform/bounded.js';

type Table = Record<string, unknown>;

/** A schema is the plugin's text: its patterns and references run under this limit. */
const MAX_SCHEMA_MS = 1000;

export interface Verdict {
  readonly errors: readonly ErrorObject[];
  /** The `writeOnly` values, by JSON pointer. */
  readonly secrets: ReadonlyMap<string, unknown>;
}

interface Dialect {
  readonly create: (options: Options) => Ajv;
  readonly checker: Ajv;
}

const dialects = new Map<boolean, Promise<Dialect>>();

async function loadDialect(older: boolean): Promise<Dialect> {
  const Validator = older ? (await import('ajv')).Ajv : (await import('ajv/dist/2020.js')).Ajv2020;
  const create = (options: Options): Ajv =>
    new Validator({ strict: false, logger: false, validateFormats: false, ...options }) as Ajv;
  const checker = create({});
  // Compiles the meta-schema now, so that no plugin's time limit pays for it or interrupts it.
  checker.validateSchema({});
  return { create, checker };
}

/** Checks `settings` against a plugin's schema, and fills in its defaults. */
export async function applySchema({ $schema, ...schema }: Table, settings: Table): Promise<Verdict> {
  const older = /draft-0\d/.test(String($schema));
  if (!dialects.has(older)) dialects.set(older, loadDialect(older));
  const { create, checker } = await (dialects.get(older) as Promise<Dialect>);
  const secrets = new Map<string, unknown>();
  // One validator for each use, so that no plugin's `$id` can reach another's schema.
  const ajv = create({
    meta: false,
    validateSchema: false,
    useDefaults: true,
    allErrors: true,
    ownProperties: true,
    verbose: true,
    inlineRefs: false,
  });
  ajv.removeKeyword('writeOnly').addKeyword({
    keyword: 'writeOnly',
    errors: false,
    validate(marked: unknown, value: unknown, _schema: unknown, place?: { instancePath: string }): boolean {
      if (marked) secrets.set(place?.instancePath ?? '', value);
      return true;
    },
  });
  const validate = (): Verdict => {
    if (!checker.validateSchema(schema))
      throw new Error(checker.errorsText(checker.errors?.slice(0, 1), { dataVar: 'config' }));
    if (schema.$async) throw new Error('$async is not supported');
    const check = ajv.compile(schema);
    return { errors: check(settings) ? [] : (check.errors ?? []), secrets };
  };
  try {
    return runBounded(
      validate,
      MAX_SCHEMA_MS,
      () => new Error(`checking the settings took more than ${MAX_SCHEMA_MS} ms, as a pattern or $ref can`),
    );
  } catch (error) {
    const reason = error instanceof RangeError ? 'a $ref leads back to itself without end' : messageOf(error);
    throw new PluginError(
      'BAD_MANIFEST',
      `the [config] schema in config.toml cannot be used: ${reason}. Correct or simplify the schema.`,
    );
  }
}
