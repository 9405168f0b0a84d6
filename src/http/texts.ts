// A path and a query hold only texts, which are read as the types that their schema asks for.
import type { ErrorObject } from 'ajv';
import type { Validate } from '../contract/values/json-schema.js';

type Table = Record<string, unknown>;

export interface Reading {
  readonly value: Table;
  readonly errors: readonly ErrorObject[];
}

const MAX_READINGS = 32;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

const copy = (value: Table): Table => JSON.parse(JSON.stringify(value));

/** Gives nothing if the text spells no value of that type. */
function readAs(text: string, type: string): unknown {
  if (type === 'string') return text;
  if (type === 'array') return [text];
  if (type === 'null') return text === '' ? null : undefined;
  if (type === 'boolean') return text === 'true' || text === 'false' ? text === 'true' : undefined;
  if ((type !== 'number' && type !== 'integer') || !DECIMAL.test(text)) return undefined;
  const number = Number(text);
  return (/^[+-]?\d+$/.test(text) ? Number.isSafeInteger(number) : Number.isFinite(number)) ? number : undefined;
}

/** The first key whose value is not what its text spells. The validator takes a blank or "Infinity" for a number, and 0 for null. */
function misreadKey(texts: Table, value: Table): string | undefined {
  return Object.keys(texts).find((key) => {
    const given = [texts[key]].flat() as string[];
    return [value[key]]
      .flat(Infinity)
      .some(
        (taken, index) =>
          index < given.length && readAs(given[index], taken === null ? 'null' : typeof taken) !== taken,
      );
  });
}

/** For a schema without branches. `convert` is a validator that converts types as it goes. */
export function readTexts(texts: Table, convert: Validate): Reading {
  const value = copy(texts);
  const errors = convert(value);
  const key = errors.length === 0 ? misreadKey(texts, value) : undefined;
  if (key === undefined) return { value, errors };
  const message = 'must be a finite decimal number, and below 2^53 if it is whole';
  return {
    value,
    errors: [{ keyword: 'type', instancePath: `/${key.slice(0, 200)}`, schemaPath: '', params: {}, message }],
  };
}

/**
 * For a schema with branches, where `convert` hands each branch what the last one made of the value. So its result is only
 * a first guess. `validate`, which converts nothing and gives every error, has the last word.
 */
export function readTextsInBranches(texts: Table, convert: Validate, validate: Validate): Reading {
  const guess = readTexts(texts, convert);
  const untried = [texts];
  // A default may have been converted too, so the guess is first tried without those.
  if (guess.errors.length === 0)
    untried.push(guess.value, Object.fromEntries(Object.keys(texts).map((key) => [key, guess.value[key]])));
  const tried = new Set<string>();
  const wrongTypes = ({ errors }: Reading): number => errors.filter(({ keyword }) => keyword === 'type').length;
  let best: Reading | undefined;
  for (let next = untried.pop(); next && tried.size < MAX_READINGS; next = untried.pop()) {
    const json = JSON.stringify(next);
    if (tried.has(json)) continue;
    tried.add(json);
    const value = JSON.parse(json);
    const reading = { value, errors: validate(value) };
    if (reading.errors.length === 0) return reading;
    if (!best || wrongTypes(reading) < wrongTypes(best)) best = reading;
    untried.push(...otherReadings(texts, next, reading.errors).reverse());
  }
  return best as Reading;
}

/** What the errors ask for: first with every key changed, then with one key changed to one type. */
function otherReadings(texts: Table, value: Table, errors: readonly ErrorObject[]): Table[] {
  const changes = new Map<string, [key: string, member: unknown]>();
  for (const { keyword, instancePath, params } of errors) {
    const [, step = '', index, deeper] = instancePath.split('/');
    const key = step.replaceAll('~1', '/').replaceAll('~0', '~');
    if (keyword !== 'type' || deeper !== undefined || !Object.hasOwn(texts, key)) continue;
    const text = Array.isArray(texts[key]) ? texts[key][Number(index)] : texts[key];
    for (const type of typeof text === 'string' ? [params.type].flat() : []) {
      const read = readAs(text, type);
      if (read === undefined) continue;
      const name = `${index === undefined} ${type} ${key}`;
      if (index === undefined) changes.set(name, [key, read]);
      else {
        const items = (changes.get(name)?.[1] ?? [...(value[key] as unknown[])]) as unknown[];
        items[Number(index)] = read;
        changes.set(name, [key, items]);
      }
    }
  }
  const each = [...changes.values()];
  return [each.toReversed(), ...each.slice(0, MAX_READINGS).map((change) => [change])].map((changed) => ({
    ...value,
    ...Object.fromEntries(changed),
  }));
}
