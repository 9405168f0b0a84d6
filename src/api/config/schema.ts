import type { BundleFiles } from '../../contract/bundle.js';
import { messageOf, PluginError } from '../../contract/errors.js';
import { reuse } from '../../contract/reuse.js';
import type { Verdict } from '../../contract/values/json-schema.js';
import { type Check, withBigIntegers } from './integers.js';
import { loadValidator } from './validator.js';

type Table = Record<string, unknown>;

/** A schema is the plugin's text: its patterns and references run under this limit. */
const MAX_SCHEMA_MS = 1000;

interface Prepared {
  readonly schema: Table;
  readonly check: Check;
}

async function prepare({ $schema, ...schema }: Table): Promise<Prepared> {
  const late = (): Error =>
    new Error(`checking the settings took more than ${MAX_SCHEMA_MS} ms, as a pattern or $ref can`);
  return { schema, check: await loadValidator(/draft-0\d/.test(String($schema)), MAX_SCHEMA_MS, late) };
}

/** Checks `settings` against the schema of the plugin with these `files`, and fills in its defaults. */
export async function applySchema(given: Table, settings: Table, files: BundleFiles): Promise<Verdict> {
  // A manager that reads manifests itself may give another schema each time.
  const known = reuse(files, 'schemas', () => new WeakMap<Table, Promise<Prepared>>());
  const prepared = known.get(given) ?? prepare(given);
  known.set(given, prepared);
  prepared.catch(() => known.delete(given));
  const { schema, check } = await prepared;
  try {
    return withBigIntegers(schema, settings, check);
  } catch (error) {
    const reason = error instanceof RangeError ? 'a $ref leads back to itself without end' : messageOf(error);
    throw new PluginError(
      'BAD_MANIFEST',
      `the [config] schema in config.toml cannot be used: ${reason}. Correct or simplify the schema.`,
    );
  }
}
