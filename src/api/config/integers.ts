import type { Verdict } from '../../contract/values/json-schema.js';
import { isPlainObject, setKey } from '../../contract/values/values.js';

type Table = Record<string, unknown>;
export type Check = (schema: Table, settings: Table, digits: Record<number, string>) => Verdict;

/** A copy, in which `change` has had all but the lists and tables. */
function mapLeaves(value: unknown, change: (leaf: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, change));
  if (!isPlainObject(value)) return change(value);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, mapLeaves(member, change)]));
}

/** Copies into `settings` what only `filled` has. */
export function takeDefaults(settings: unknown, filled: unknown, restore: (value: unknown) => unknown): void {
  if (!Array.isArray(settings) && !isPlainObject(settings)) return;
  for (const [key, member] of Object.entries(filled as Table)) {
    const given = Object.hasOwn(settings, key) ? (settings as Table)[key] : undefined;
    if (given === undefined) setKey(settings as Table, key, restore(member));
    else takeDefaults(given, member, restore);
  }
}

/**
 * TOML's integers have 64 bits, and the validator knows no `bigint`. So it is given a number in the place of each.
 * Those numbers differ and lie in order just as the integers do, which keeps bounds and `enum` exact.
 */
export function withBigIntegers(schema: Table, settings: Table, check: Check): Verdict {
  const found = new Set<bigint>();
  mapLeaves([schema, settings], (leaf) => typeof leaf === 'bigint' && found.add(leaf));
  if (found.size === 0) return check(schema, settings, {});
  const numbers = new Map<unknown, number>();
  const digits: Record<number, string> = {};
  let last = -Number.MAX_VALUE;
  for (const integer of [...found].sort((a, b) => (a < b ? -1 : 1))) {
    last = Number(integer) > last ? Number(integer) : last + Math.abs(last) * Number.EPSILON;
    numbers.set(integer, last);
    if (!Number.isSafeInteger(last)) digits[last] = String(integer);
  }
  const [rules, values] = mapLeaves([schema, settings], (leaf) => numbers.get(leaf) ?? leaf) as Table[];
  const { errors, secrets } = check(rules, values, digits);
  const restore = (value: unknown): unknown =>
    mapLeaves(value, (leaf) => (typeof leaf === 'number' && leaf in digits ? BigInt(digits[leaf]) : leaf));
  takeDefaults(settings, values, restore);
  return {
    errors: errors.map((error) => ({
      ...error,
      data: restore(error.data),
      params: restore(error.params) as Table,
      message: error.message?.replace(/-?\d{16,}$/, (number) => digits[Number(number)] ?? number),
    })),
    secrets: new Map(Array.from(secrets, ([pointer, value]) => [pointer, restore(value)])),
  };
}
