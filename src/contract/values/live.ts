// The mark that `live` puts on the host's data, and the search for live data in a value.
import { isMap } from '../../platform/bytes/bytes.js';
import { PluginError } from '../errors.js';
import { checkOptions } from '../options.js';
import { swapParts } from './copy-data.js';
import { describeValue, isPlainObject } from './values.js';

/** An array, a plain object or a `Map`. */
export type LiveKind = 'list' | 'map' | 'pairs';

export function liveKindOf(value: unknown): LiveKind | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  return Array.isArray(value) ? 'list' : isPlainObject(value) ? 'map' : isMap(value) ? 'pairs' : undefined;
}

/** Stands for an array, a plain object or a `Map` of the host's that crosses by reference. */
export abstract class Live {
  abstract readonly data: object;
}

/** Under this key, what native code has for live data gives the `Live` behind it. */
export const BEHIND = Symbol('the live data');

let marks = 0;
const collected = new FinalizationRegistry(() => marks--);

/** What `live` gives. */
export class LiveMark extends Live {
  readonly data: object;
  readonly isWritable: boolean;

  constructor(data: object, isWritable: boolean) {
    super();
    this.data = data;
    this.isWritable = isWritable;
    marks++;
    collected.register(this, undefined);
  }
}

/** While no mark exists, no value needs to be searched for one. */
export const isLiveInUse = (): boolean => marks > 0;

/**
 * Marks an array, a plain object or a `Map` to reach a plugin by reference, at any depth, until the call ends. The result
 * has the data's type so that it fits a signature, but it is only for passing to plugins.
 */
export function live<Data extends object>(data: Data, options: { write?: boolean } = {}): Data {
  if (!isPlainObject(options))
    throw new PluginError('BAD_CONFIG', `The options of live are ${describeValue(options)}. Pass an object.`);
  checkOptions("live's ", options, { write: ['true or false', (value) => typeof value === 'boolean'] });
  if (liveKindOf(data)) return new LiveMark(data, options.write !== false) as Data;
  throw new PluginError('BAD_VALUE', `live was given ${describeValue(data)}. Pass a plain object, an array or a Map.`);
}

export function liveBehind(value: object): Live | undefined {
  return value instanceof Live ? value : (value as { [BEHIND]?: Live })[BEHIND];
}

/** Gives the value with `swap`'s choice in the place of all live data in it. A value without any is given as it is. */
export function swapLive<T>(value: T, swap: (found: Live) => unknown): T {
  if (!(value instanceof Live) && !liveKindOf(value) && !(value as { [BEHIND]?: Live } | undefined)?.[BEHIND])
    return value;
  return swapParts(
    value,
    (part) => liveBehind(part) !== undefined,
    (part) => swap(liveBehind(part) as Live),
  );
}
