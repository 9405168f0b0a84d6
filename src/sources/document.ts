import { readFile } from 'node:fs/promises';
import { parse as parseToml, TomlError } from 'smol-toml';
import { decodeText } from '../contract/decode-text.js';
import { quote } from '../contract/text.js';
import { PluginError } from '../index.js';

const MAX_BYTES = 4 * 1024 * 1024;
const MAX_DEPTH = 64;
const MARK = /__line(\d+)_\d+$/;

export type Table = Record<string, unknown>;

export function isTable(value: unknown): value is Table {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

/** A TOML or JSON file that people edit, which can say on which line a key is. */
export class Document {
  readonly path: string;
  readonly root: Table;
  readonly #text: string;
  readonly #isJson: boolean;

  /** Gives nothing if there is no such file. */
  static async read(path: string): Promise<Document | undefined> {
    let text: string;
    try {
      const bytes = await readFile(path);
      if (bytes.length > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES >> 20} MiB`);
      text = decodeText(bytes, path);
    } catch (cause) {
      const { code, message } = cause as NodeJS.ErrnoException;
      if (code === 'ENOENT') return undefined;
      throw new PluginError(
        'BAD_CONFIG',
        cause instanceof PluginError ? message : `${path} cannot be read: ${message}. Check the path.`,
        { cause },
      );
    }
    return new Document(path, text.replace(/\r\n?/g, '\n'));
  }

  private constructor(path: string, text: string) {
    this.path = path;
    this.#text = text;
    // No TOML starts with a brace.
    this.#isJson = /\.json$/i.test(path) || /^\s*\{/.test(text);
    let root: unknown;
    try {
      root = /^\s*$/.test(text) ? {} : this.#parse(text);
    } catch (error) {
      throw this.#syntaxError(error as Error);
    }
    if (!isTable(root) || isDeeperThan(root, MAX_DEPTH))
      throw new PluginError(
        'BAD_CONFIG',
        `${path} is not a table of at most ${MAX_DEPTH} levels. Write it as the manual shows.`,
      );
    this.root = root;
  }

  /** The error for a problem with the key at `keys`. */
  error(keys: readonly string[], problem: string): PluginError {
    const line = this.#lineOf(keys);
    return new PluginError('BAD_CONFIG', `${this.path}${line ? `, line ${line}` : ''}: ${problem}`);
  }

  #parse(text: string): unknown {
    return this.#isJson ? JSON.parse(text) : parseToml(text, { maxDepth: MAX_DEPTH, integersAsBigInt: 'asNeeded' });
  }

  /** The parsers keep no positions. So every use of the last key is renamed after its line, and the text parsed again. */
  #lineOf(keys: readonly string[]): number | undefined {
    const name = keys.at(-1)?.replace(/[^\w]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
    if (!name) return undefined;
    const asKey = new RegExp(`(?<![\\w-])${name}(?=["']?\\s*[=:.\\]])`, 'g');
    const marked = this.#text
      .split('\n')
      .map((line, index) => line.replace(asKey, (key, at) => `${key}__line${index + 1}_${at}`));
    const linesIn = (table: unknown, [wanted, ...rest]: readonly string[]): number[] =>
      [table]
        .flat()
        .flatMap((each) => Object.entries(isTable(each) ? each : {}))
        .filter(([key]) => key.replace(MARK, '') === wanted)
        .flatMap(([key, value]) => (rest.length > 0 ? linesIn(value, rest) : Number(MARK.exec(key)?.[1])));
    try {
      return linesIn(this.#parse(marked.join('\n')), keys)[0];
    } catch {
      return undefined;
    }
  }

  /** The line is not quoted, since it may hold a secret. */
  #syntaxError(error: Error): PluginError {
    const lines = this.#text.split('\n');
    const line = error instanceof TomlError ? error.line : jsonErrorLine(this.#text);
    const reason =
      error instanceof TomlError
        ? error.message.split('\n')[0].replace('Invalid TOML document: ', '')
        : 'this is not JSON';
    const [odd] = /[“”‘’\u00a0\u200b]/.exec(lines[line - 1] ?? '') ?? [];
    let remedy = `Correct the ${this.#isJson ? 'JSON, which takes no comments or trailing commas' : 'TOML'}`;
    if (odd) remedy = /\s|\u200b/.test(odd) ? 'Retype the spaces' : `Use straight quotes, not ${quote(odd)}`;
    else if (/escape/.test(reason)) remedy = "Write a Windows path with forward slashes, or in 'single quotes'";
    return new PluginError('BAD_CONFIG', `${this.path}, line ${line}: ${reason}. ${remedy}.`);
  }
}

/** V8 gives no position for some errors. But a start of valid JSON only ever fails at its end. */
function jsonErrorLine(text: string): number {
  const lines = text.split('\n');
  const isWrongBy = (count: number): boolean => {
    const start = `${lines.slice(0, count).join('\n')}\n`;
    try {
      JSON.parse(start);
      return false;
    } catch (error) {
      const { message } = error as Error;
      return !message.includes('end of JSON input') && !new RegExp(`position ${start.length}\\b`).test(message);
    }
  };
  let low = 1;
  let high = lines.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isWrongBy(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

function isDeeperThan(value: unknown, depth: number): boolean {
  return (
    typeof value === 'object' &&
    value !== null &&
    (depth === 0 || Object.values(value).some((member) => isDeeperThan(member, depth - 1)))
  );
}
