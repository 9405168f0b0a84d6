import type { Call } from '../../../src/index.js';
import { parse } from './parse.js';
import type { Parse, Parser } from './parsers.js';

/** How much source has its results kept, in characters. */
const MAX_KEPT_LENGTH = 16 * 1024 * 1024;
/** What one result counts as, beside its source. */
const ENTRY_LENGTH = 256;

/** Keeps what the parsers have made of an opened bundle's sources, for all the loaders that run it. */
export class ParseCache {
  /** By the source, and then by the parser and its other arguments. */
  readonly #results = new Map<unknown, Map<string, unknown>>();
  #keptLength = 0;

  readonly parse = <Name extends Parser>(
    call: Call,
    name: Name,
    ...args: Parameters<Parse<Name>>
  ): ReturnType<Parse<Name>> => {
    const [source, ...options] = args;
    const key = JSON.stringify([name, options]);
    const known = this.#results.get(source) ?? new Map<string, unknown>();
    if (known.has(key)) return known.get(key) as ReturnType<Parse<Name>>;
    const result = parse(call, name, ...args);
    this.#keptLength += String(source).length + key.length + ENTRY_LENGTH;
    if (this.#keptLength <= MAX_KEPT_LENGTH) this.#results.set(source, known.set(key, result));
    return result;
  };
}
