import { messageOf, PluginError } from '../../contract/errors.js';
import type { Verdict } from '../../contract/values/json-schema.js';
import { withBigIntegers } from './integers.js';
import { loadValidator } from './validator.js';

type Table = Record<string, unknown>;

/** A schema is the plugin's text: its patterns and references run under this limit. */
const MAX_SCHEMA_MS = 1000;

/** Checks `settings` against a plugin's schema, and fills in its defaults. */
export async function applySchema({ $schema, ...schema }: Table, settings: Table): Promise<Verdict> {
  const late = (): Error =>
    new Error(`checking the settings took more than ${MAX_SCHEMA_MS} ms, as a pattern or $ref can`);
  const check = await loadValidator(/draft-0\d/.test(String($schema)), MAX_SCHEMA_MS, late);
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
