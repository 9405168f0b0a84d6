/** A text of this many characters counts once against the limits on a state, however often the state holds it. */
export const SHARED_TEXT_LENGTH = 32;

/** V8 hashes a longer string by its length alone, so a `Map` of many such strings would take quadratic time. */
const LONGEST_HASHED = 16_383;
const SAMPLES = 64;
const MAX_COMPARED = 2 ** 32;

function sampleOf(text: string): string {
  const step = Math.floor(text.length / SAMPLES);
  let sample = `${text.length} ${text.slice(0, SAMPLES)}${text.slice(-SAMPLES)}`;
  for (let at = step; at < text.length; at += step) sample += text[at];
  return sample;
}

/** A map by text whose time is bounded for texts of any length. It stops finding huge texts that are made to look alike. */
export class TextTable<Value> {
  readonly #hashed = new Map<string, Value>();
  readonly #bySample = new Map<string, { text: string; value: Value }[]>();
  #compared = 0;

  get(text: string): Value | undefined {
    if (text.length <= LONGEST_HASHED) return this.#hashed.get(text);
    for (const entry of this.#bySample.get(sampleOf(text)) ?? []) {
      if (this.#compared > MAX_COMPARED) break;
      if (entry.text === text) return entry.value;
      this.#compared += text.length;
    }
    return undefined;
  }

  /** Adds a text that `get` has not found, and gives the value. */
  add(text: string, value: Value): Value {
    if (text.length <= LONGEST_HASHED) this.#hashed.set(text, value);
    else {
      const sample = sampleOf(text);
      const alike = this.#bySample.get(sample) ?? [];
      alike.push({ text, value });
      this.#bySample.set(sample, alike);
    }
    return value;
  }
}
