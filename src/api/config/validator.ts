import type { Ajv } from 'ajv';
import { checkSchema, checkSettings, createSchemaChecker, type Dialect } from '../../contract/values/json-schema.js';
import { bringIn, loadPackage } from '../../platform/package.js';
import { runBounded } from '../../platform/time/bounded.js';
import type { Check } from './integers.js';

const checkers = new Map<Dialect, Ajv>();

/** Gives a check that throws what `late` gives if it takes more than `ms`. `isOlder` picks draft 7 of JSON Schema. */
export async function loadValidator(isOlder: boolean, ms: number, late: () => Error): Promise<Check> {
  await bringIn(() => import('embedded:ajv'));
  const Validator: Dialect = loadPackage(isOlder ? 'ajv' : 'ajv/dist/2020.js');
  const checker = checkers.get(Validator) ?? createSchemaChecker(Validator);
  checkers.set(Validator, checker);
  return (schema, settings, digits) =>
    runBounded(
      () => {
        checkSchema(checker, schema, 'config');
        return checkSettings(Validator, schema, settings, digits);
      },
      ms,
      late,
    );
}
