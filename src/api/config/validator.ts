import type { Ajv } from 'ajv';
import { checkSchema, compileSettings, createSchemaChecker, type Dialect } from '../../contract/values/json-schema.js';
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
  let last: { schema: object; check: ReturnType<typeof compileSettings> } | undefined;
  return (schema, settings, digits) =>
    runBounded(
      () => {
        if (last?.schema !== schema) {
          checkSchema(checker, schema, 'config');
          last = { schema, check: compileSettings(Validator, schema, digits) };
        }
        return last.check(settings);
      },
      ms,
      late,
    );
}
