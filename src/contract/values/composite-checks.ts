// The checks of lists, records, dictionaries and choices. A value is copied only if a part of it has to change.
import { isMap } from '../../platform/bytes/bytes.js';
import { listOf, nearest, quote } from '../text.js';
import { isTextKey } from './composites.js';
import { listAsMap, notesOf } from './notes.js';
import type { Choice, DictionaryType, RecordType, Type } from './types.js';
import { describeValue, isPlainObject, setKey } from './values.js';

/** Gives the value as its declared type has it, or throws `BAD_VALUE`. With `hasTables`, it was read from Lua. */
export type Check = (value: unknown, hasTables?: boolean) => unknown;

/** Compiles the check of one part of a type. `name` says which part, as in "an item". */
export type CompilePart = (type: Type, name: string) => Check;

/** Thrown by the check of a part. Each container that it passes adds its key, so a value that fits pays nothing for paths. */
export class Mismatch {
  /** The rest of a sentence whose subject is the part, and a remedy. */
  readonly problem: string;
  readonly path: (string | number)[] = [];

  constructor(problem: string) {
    this.problem = problem;
  }
}

export function mustBe(expected: string, value: unknown, hint = ''): string {
  return `must be ${expected}, but is ${describeValue(value)}.${hint} Correct the value or the signature.`;
}

function checkMember(check: Check, value: unknown, key: string | number, hasTables: boolean | undefined): unknown {
  try {
    return check(value, hasTables);
  } catch (error) {
    if (error instanceof Mismatch) error.path.unshift(key);
    throw error;
  }
}

function suggest(given: unknown, names: readonly string[]): string {
  const near = typeof given === 'string' ? nearest(given, names, Math.ceil(given.length / 2)) : undefined;
  return near === undefined ? '' : ` Did you mean ${quote(near)}?`;
}

export function listCheck(checkItem: Check): Check {
  return (value, hasTables) => {
    if (!Array.isArray(value)) {
      if (hasTables && isPlainObject(value) && Object.keys(value).length === 0) return [];
      throw new Mismatch(mustBe('a list', value));
    }
    let checked = value;
    for (let index = 0; index < value.length; index++) {
      const item = checkMember(checkItem, value[index], index, hasTables);
      if (Object.is(item, value[index])) continue;
      if (checked === value) checked = [...value];
      checked[index] = item;
    }
    return checked;
  };
}

/** A Lua table arrives as a list if it is empty, or has the keys 1, 2, 3 … */
function asObject(value: unknown, hasTables: boolean | undefined, expected: string): Record<string, unknown> {
  if (isPlainObject(value)) return value;
  if (hasTables && Array.isArray(value)) return listAsMap(value);
  throw new Mismatch(mustBe(expected, value));
}

export function recordCheck({ fields }: RecordType, compile: CompilePart): Check {
  const names = Object.keys(fields);
  const checks = names.map((name) => compile(fields[name], `the key ${name}`));
  const expected = names.length > 0 ? `a record with ${listOf(names)}` : 'an empty record';
  const remedy = names.length > 0 ? `Use only ${listOf(names, 30)}.` : 'Pass an empty one.';
  return (value, hasTables) => {
    const given = asObject(value, hasTables, expected);
    for (const key of Object.keys(given)) {
      if (Object.hasOwn(fields, key)) continue;
      throw new Mismatch(`has the key ${quote(key)}, which its type does not list.${suggest(key, names)} ${remedy}`);
    }
    let checked = given;
    for (let index = 0; index < names.length; index++) {
      const name = names[index];
      const member = Object.hasOwn(given, name) ? given[name] : undefined;
      const accepted = checkMember(checks[index], member, name, hasTables);
      if (Object.is(accepted, member)) continue;
      if (checked === given) checked = { ...given };
      setKey(checked, name, accepted);
    }
    return checked;
  };
}

export function dictionaryCheck({ key, value }: DictionaryType, compile: CompilePart): Check {
  const check = compile(key, 'a key');
  const checkKey: Check = (given, hasTables) => {
    try {
      return check(given, hasTables);
    } catch (error) {
      throw error instanceof Mismatch ? new Mismatch(`has a key that ${error.problem}`) : error;
    }
  };
  return (isTextKey(key) ? objectCheck : mapCheck)(checkKey, compile(value, 'a value'));
}

function objectCheck(checkKey: Check, checkValue: Check): Check {
  return (value, hasTables) => {
    const given = asObject(value, hasTables, 'a plain object');
    let checked = given;
    for (const key of Object.keys(given)) {
      checkKey(key);
      const accepted = checkMember(checkValue, given[key], key, hasTables);
      if (Object.is(accepted, given[key])) continue;
      if (checked === given) checked = { ...given };
      setKey(checked, key, accepted);
    }
    return checked;
  };
}

function mapCheck(checkKey: Check, checkValue: Check): Check {
  return (value, hasTables) => {
    const isTable = hasTables && (Array.isArray(value) || isPlainObject(value));
    if (!isTable && !isMap(value)) throw new Mismatch(mustBe('a Map', value));
    const pairs = isMap(value) ? value : pairsOfTable(value as object, checkKey);
    const checked = new Map();
    let isChanged = pairs !== value;
    for (const [key, member] of pairs) {
      const step = typeof key === 'string' || typeof key === 'number' ? key : checked.size;
      const acceptedKey = checkKey(key, hasTables);
      const accepted = checkMember(checkValue, member, step, hasTables);
      if (checked.has(acceptedKey))
        throw new Mismatch(`has ${describeValue(acceptedKey)} as a key twice. Use one kind of key.`);
      checked.set(acceptedKey, accepted);
      isChanged ||= !Object.is(acceptedKey, key) || !Object.is(accepted, member);
    }
    return isChanged ? checked : value;
  };
}

/** A Lua table's number keys arrive as text. Each is a number again, if the type of the keys takes that number. */
function* pairsOfTable(table: object, checkKey: Check): Generator<[unknown, unknown]> {
  const numberKeys = Array.isArray(table) ? undefined : notesOf(table)?.numberKeys;
  const fits = (key: unknown): boolean => {
    try {
      checkKey(key, true);
      return true;
    } catch {
      return false;
    }
  };
  for (const [text, member] of Object.entries(Array.isArray(table) ? listAsMap(table) : table)) {
    const number = numberKeys ? numberKeys.get(text) : numberIn(text);
    yield [number !== undefined && (fits(number) || !fits(text)) ? number : text, member];
  }
}

function numberIn(text: string): number | bigint | undefined {
  const number = Number(text);
  if (!Number.isSafeInteger(number) && /^-?[1-9]\d{15,18}$/.test(text)) return BigInt(text);
  return String(number) === text && !Number.isNaN(number) ? number : undefined;
}

export function oneOfCheck(values: readonly Choice[]): Check {
  const allowed = new Set<unknown>(values);
  const names = values.filter((value) => typeof value === 'string');
  const expected = `one of ${listOf(values.map((value) => JSON.stringify(value)))}`;
  return (value) => {
    if (allowed.has(value)) return value;
    throw new Mismatch(mustBe(expected, value, suggest(value, names)));
  };
}
