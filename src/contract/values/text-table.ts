import { PluginError } from '../errors.js';

/** A text of this many characters counts once against the limits on a state, however often the state holds it. */
export const SHARED_TEXT_LENGTH = 32;

/** V8 hashes a longer string by its length alone, so a `Map` of many such strings would take quadratic time. */
export const LONGEST_HASHED = 16_383;
const MAX_STEPS = 2 ** 25;

/** Once another text of the same length has been added, it is found among the forks, by where the two first differ. */
interface Entry<Value> {
  readonly text: string;
  readonly value: Value;
  readonly forks: { readonly at: number; readonly code: number; readonly entry: Entry<Value> }[];
}

/** A map by text that compares a huge text in full with one other at most. */
export class TextTable<Value> {
  readonly #hashed = new Map<string, Value>();
  readonly #byLength = new Map<number, Entry<Value>>();
  #steps = 0;

  get(text: string): Value | undefined {
    if (text.length <= LONGEST_HASHED) return this.#hashed.get(text);
    const nearest = this.#nearest(text);
    return nearest?.text === text ? nearest.value : undefined;
  }

  /** Adds a text that `get` has not found, and gives the value. */
  add(text: string, value: Value): Value {
    if (text.length <= LONGEST_HASHED) {
      this.#hashed.set(text, value);
      return value;
    }
    const entry = { text, value, forks: [] };
    const nearest = this.#nearest(text);
    if (nearest) {
      let at = 0;
      while (text.charCodeAt(at) === nearest.text.charCodeAt(at)) at++;
      nearest.forks.push({ at, code: text.charCodeAt(at), entry });
    } else this.#byLength.set(text.length, entry);
    return value;
  }

  /** The only entry that can hold this text. */
  #nearest(text: string): Entry<Value> | undefined {
    let nearest = this.#byLength.get(text.length);
    for (let index = 0; nearest && index < nearest.forks.length; this.#steps++) {
      const { at, code, entry } = nearest.forks[index++];
      if (text.charCodeAt(at) !== code) continue;
      nearest = entry;
      index = 0;
    }
    if (this.#steps <= MAX_STEPS) return nearest;
    throw new PluginError(
      'LIMIT_EXCEEDED',
      'a state repeats too many long texts of the same length. Keep each once, and refer to it by a number.',
    );
  }
}
