import { messageOf } from '../contract/errors.js';
import { isPlainObject } from '../contract/values/values.js';
import { inspect } from '../platform/inspect.js';

const MASK = '[hidden]';
/** Hiding a shorter text would garble every message, and give it away besides. */
const MIN_LENGTH = 4;
/** Deep enough for every error that a sandbox's can lead to. */
const MAX_CAUSES = 40;
const MAX_SECRETS = 256;
const MAX_THROWN_PARTS = 10_000;
const MAX_THROWN_DEPTH = 64;

/** The values of a plugin's `writeOnly` settings, to be kept out of its errors and logs. */
export class Secrets {
  #texts: string[] = [];
  /** The lists of keys that lead to those settings, as JSON. */
  readonly #paths = new Set<string>();

  addSetting(path: readonly string[], value: unknown): void {
    this.#paths.add(JSON.stringify(path));
    this.add(value);
  }

  /** A copy of the settings without the secret ones, however short those are. Nothing if `value` is itself secret. */
  leaveOutOf(value: unknown, path: readonly string[] = []): unknown {
    if (this.#paths.size === 0) return value;
    if (this.#paths.has(JSON.stringify(path))) return undefined;
    if (!Array.isArray(value) && !isPlainObject(value)) return this.hideIn(value);
    const kept = Object.entries(value)
      .map(([key, member]) => [this.hide(key), this.leaveOutOf(member, [...path, key])])
      .filter(([, member]) => member !== undefined);
    return Array.isArray(value) ? kept.map(([, member]) => member) : Object.fromEntries(kept);
  }

  add(value: unknown): void {
    if (typeof value === 'object' && value !== null) {
      for (const member of Object.values(value)) this.add(member);
    } else if (['string', 'number', 'bigint'].includes(typeof value) && String(value).length >= MIN_LENGTH) {
      const text = String(value);
      const spellings = [text, JSON.stringify(text).slice(1, -1), encodeURIComponent(text.toWellFormed())];
      this.#texts = [...new Set([...this.#texts, ...spellings])].slice(-MAX_SECRETS);
    }
  }

  hide(text: string): string {
    if (this.#texts.length === 0) return text;
    const longestFirst = this.#texts.toSorted((a, b) => b.length - a.length);
    return longestFirst.reduce((hidden, secret) => hidden.replaceAll(secret, MASK), text);
  }

  /** An error that shows a secret is replaced by one that does not. */
  hideInError(error: unknown): unknown {
    if (this.#texts.length === 0) return error;
    const shown = inspect(error, { depth: MAX_CAUSES, maxArrayLength: MAX_THROWN_PARTS, maxStringLength: null });
    return this.hide(shown) === shown
      ? error
      : Object.assign(new Error(this.hide(messageOf(error))), { stack: this.hide(shown) });
  }

  /** A raised value with parts that `hideIn` cannot search is left out. */
  hideInThrown(value: unknown): unknown {
    if (this.#texts.length === 0) return value;
    let parts = 0;
    const isSearchable = (part: unknown, depth: number): boolean => {
      if (++parts > MAX_THROWN_PARTS || depth > MAX_THROWN_DEPTH) return false;
      if (Object(part) !== part) return true;
      return (
        (Array.isArray(part) || isPlainObject(part)) &&
        Object.values(part).every((member) => isSearchable(member, depth + 1))
      );
    };
    return isSearchable(value, 0) ? this.hideIn(value) : undefined;
  }

  hideIn(value: unknown): unknown {
    if (this.#texts.length === 0) return value;
    if (typeof value === 'string') return this.hide(value);
    if (typeof value === 'number' || typeof value === 'bigint')
      return this.#texts.includes(String(value)) ? MASK : value;
    if (Array.isArray(value)) return value.map((item) => this.hideIn(item));
    if (!isPlainObject(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, member]) => [this.hide(key), this.hideIn(member)]));
  }
}
