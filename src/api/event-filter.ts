// The third argument of `api.on`.
import { PluginError } from '../contract/errors.js';
import type { HostEvent } from '../contract/event.js';
import { didYouMean, listOf, quote } from '../contract/text.js';
import type { Classes } from '../contract/values/kinds.js';
import { checkKeyLength } from '../contract/values/long-keys.js';
import { describeValue, isPlainObject } from '../contract/values/values.js';

/** What the host keeps for a value of a filter, beside its text. */
const BYTES_PER_VALUE = 256;
const MAX_BYTES = 32 * 1024 * 1024;

/** For each key, the values that a listener wants. An event must match under every key. */
export interface Filter {
  readonly wanted: ReadonlyMap<string, ReadonlySet<unknown>>;
  readonly bytes: number;
}

export const NO_FILTER: Filter = { wanted: new Map(), bytes: 0 };

/** Lua has one kind of integer, so a `bigint` equals the number of the same value. */
export function comparable(value: unknown): unknown {
  return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** `bytesInUse` is what the plugin's other filters take. */
export function readFilter(
  name: string,
  { filters }: HostEvent,
  given: unknown,
  classes: Classes,
  bytesInUse: number,
): Filter {
  const refuse = (problem: string): never => {
    throw new PluginError('BAD_VALUE', `the filter for ${quote(name)} ${problem}`);
  };
  const keys = [...filters.keys()];
  const remedy = keys.length > 0 ? `The event's keys are ${listOf(keys)}.` : 'The event has no keys, so leave it out.';
  // An empty Lua table arrives as a list.
  if (Array.isArray(given) && given.length === 0) return NO_FILTER;
  if (!isPlainObject(given)) return refuse(`is ${describeValue(given)}. Give values by key. ${remedy}`);
  const wanted = new Map<string, Set<unknown>>();
  let bytes = 0;
  for (const [key, choice] of Object.entries(given)) {
    if (!filters.has(key)) refuse(`has the unknown key ${quote(key)}.${didYouMean(key, keys)} ${remedy}`);
    if (choice === undefined) continue;
    const values = new Set();
    for (const value of Array.isArray(choice) ? choice : [choice]) {
      if (!canBeCompared(value, classes))
        refuse(
          `has ${describeValue(value)} under ${quote(key)}. Pass a string, a number, a boolean or one of the host's objects, or a list of those.`,
        );
      checkKeyLength(value, 'a value in a filter');
      values.add(comparable(value));
      bytes += BYTES_PER_VALUE + (typeof value === 'string' ? value.length : 0);
      if (bytesInUse + bytes > MAX_BYTES) throw tooLarge();
    }
    wanted.set(key, values);
  }
  return { wanted, bytes };
}

function canBeCompared(value: unknown, classes: Classes): boolean {
  if (typeof value !== 'object') return ['string', 'number', 'boolean', 'bigint'].includes(typeof value);
  const known = value && classes.classOf(value);
  return !!known && !known.copied && !known.live;
}

function tooLarge(): PluginError {
  const message = `its filters would take more than ${MAX_BYTES >> 20} MiB, at ${BYTES_PER_VALUE} bytes for each value beside its text. Remove listeners, or test the data in the listener.`;
  return new PluginError('LIMIT_EXCEEDED', message);
}
