// Runs inside a tool sandbox, for `validator.browser.ts`.
import { Ajv } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { checkSchema, compileSettings, createSchemaChecker, type Dialect } from '../../contract/values/json-schema.js';
import type { Findings } from './validator.browser.js';

type Table = Record<string, unknown>;

/** More than a message lists. */
const MAX_ERRORS = 20;

export const SCHEMA_TOOLS = { draft7: toolFor(Ajv), draft2020: toolFor(Ajv2020) };

function toolFor(
  Validator: Dialect,
): () => (schema: Table, settings: Table, digits: Record<number, string>) => Findings {
  let known: Ajv | undefined;
  return () => {
    const checker = known ?? createSchemaChecker(Validator);
    known = checker;
    return (schema, settings, digits) => {
      checkSchema(checker, schema, 'config');
      const { errors, secrets } = compileSettings(Validator, schema, digits)(settings);
      return { errors: errors.slice(0, MAX_ERRORS), secrets: [...secrets], filled: settings };
    };
  };
}
