import { PluginError } from '../errors.js';
import { LONGEST_HASHED, TextTable } from './text-table.js';
import { MAX_BYTES } from './values.js';

const START_LENGTH = 64;
const MAX_COMPARED = 2 ** 32;

/** For a key that a plugin has the host keep. `what` names it in the error. */
export function checkKeyLength(key: unknown, what: string): void {
  if (typeof key !== 'string' || key.length <= LONGEST_HASHED) return;
  throw new PluginError('LIMIT_EXCEEDED', `${what} has more than ${LONGEST_HASHED} characters. Use a shorter one.`);
}

/**
 * Counts the characters that V8 may compare for keys which it hashes by length alone. It compares such a key with all
 * the others at each use: in full if they start alike. The count does not depend on the order of the uses, so the
 * reader of a save accepts what its writer did.
 */
export class LongKeys {
  readonly #seen = new TextTable<true>();
  readonly #byStart = new Map<string, { keys: number; uses: number }>();
  #keys = 0;
  #uses = 0;
  #characters = 0;
  #comparedInFull = 0;

  /** Counts one use, and says whether all so far are within the limits. */
  admit(key: string): boolean {
    const start = `${key.length} ${key.slice(0, START_LENGTH)}`;
    const alike = this.#byStart.get(start) ?? { keys: 0, uses: 0 };
    this.#byStart.set(start, alike);
    const before = alike.keys * alike.uses;
    if (!this.#seen.get(key)) {
      this.#seen.add(key, true);
      alike.keys++;
      this.#keys++;
    }
    alike.uses++;
    this.#uses++;
    this.#comparedInFull += (alike.keys * alike.uses - before) * key.length;
    // QuickJS reads the whole of a key at each use.
    this.#characters += key.length;
    const compared = this.#comparedInFull + this.#keys * this.#uses * START_LENGTH;
    return this.#characters <= MAX_BYTES && compared <= MAX_COMPARED;
  }
}
