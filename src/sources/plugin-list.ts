import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { didYouMean, listOf, nearest, quote } from '../contract/text.js';
import { PluginError, type PluginOptions, parseBundleName, SimpleLoader } from '../index.js';
import { Document, isTable, type Table } from './document.js';
import { parseReference, type Reference } from './oci-reference.js';

const FORMAT_VERSION = 1;
const VARIABLE = /\$\$\{|\$\{[^}]*\}?/g;
/** The user and password of an address, as it is written. */
const USER_PART = /^(https?:\/\/)([^/]*@)?/i;

export type Place = { kind: 'local'; path: string } | { kind: 'web'; url: URL } | { kind: 'oci'; reference: Reference };

/** One `[plugins.<id>]` table. */
export interface Declared {
  readonly id: string;
  /** As it is written, with its variables, so that it can be shown and recorded. */
  readonly source: string;
  /** The error for a variable that is not set, which counts only if the plugin is enabled. There is then no `place`. */
  readonly unset: PluginError | undefined;
  readonly place: Place | undefined;
  readonly sha256: string | undefined;
  /** The bundle's name, for a source that does not tell it. */
  readonly bundle: string | undefined;
  readonly options: PluginOptions;
}

/** What other tools call the same things. */
const OTHER_NAMES = new Map(
  Object.entries({ url: 'source', path: 'source', permissions: 'grants', settings: 'config', digest: 'sha256' }),
);

type Rule = readonly [expected: string, test: (value: unknown) => boolean];

const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';
const oneOf = (...names: string[]): Rule => [
  `one of ${listOf(names.map(quote))}`,
  (value) => names.includes(value as string),
];
const TABLE: Rule = ['a table', isTable];
const POSITIVE: Rule = ['a number above 0', (value) => typeof value === 'number' && value > 0];
const TOP_RULES: Record<string, Rule> = {
  plugins: ['a table for each plugin, as in [plugins.paint]', isTable],
  version: [`${FORMAT_VERSION}, or else a newer plugbay is needed`, (value) => value === FORMAT_VERSION],
};
const PLUGIN_RULES: Record<string, Rule> = {
  source: ['a path, an https:// address or an oci:// reference', isText],
  sha256: ['64 hexadecimal digits', (value) => isText(value) && /^(sha256:)?[\da-f]{64}$/i.test(value)],
  bundle: ["a bundle's name", isText],
  enabled: ['true or false', (value) => typeof value === 'boolean'],
  load_order: ['a number', Number.isFinite],
  isolation: oneOf('none', 'worker', 'process'),
  log_level: oneOf('debug', 'info', 'warn', 'error', 'silent'),
  grants: ['a list of permissions', (value) => Array.isArray(value) && value.every(isText)],
  limits: TABLE,
  restart: TABLE,
  config: TABLE,
};
const LIMIT_RULES: Record<string, Rule> = {
  timeout_ms: POSITIVE,
  memory_mb: POSITIVE,
  fuel: POSITIVE,
  load_ms: POSITIVE,
  load_fuel: POSITIVE,
  wait_ms: POSITIVE,
};
const RESTART_RULES: Record<string, Rule> = {
  max: ['a whole number from 0', (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= 0)],
  hold: ['true or false', (value) => typeof value === 'boolean'],
};

/** Reads `plugins.toml`, or the same in JSON. Any mistake in it is an error, with its line. */
export async function readPluginList(path: string): Promise<Declared[]> {
  const document = await Document.read(path);
  if (!document)
    throw new PluginError(
      'NOT_FOUND',
      `There is no ${path}. Check the path; a relative one starts at the working folder.`,
    );
  checkKeys(document, [], document.root, TOP_RULES);
  return Object.entries(document.root.plugins ?? {}).map(([id, table]) => new Entry(document, id).read(table));
}

/** Values are never shown, since they may be secrets. */
function checkKeys(document: Document, at: readonly string[], table: Table, rules: Record<string, Rule>): void {
  const known = Object.keys(rules);
  for (const [key, value] of Object.entries(table)) {
    const keys = [...at, key];
    if (!known.includes(key)) {
      const inner =
        rules === PLUGIN_RULES && didYouMean(`${key}_`, Object.keys(LIMIT_RULES))
          ? ' A limit goes in limits = { … }.'
          : '';
      const dotted =
        rules === PLUGIN_RULES && isTable(value) && 'source' in value ? ' An id with a dot in it needs quotes.' : '';
      const near = nearest(key, known, Math.ceil(key.length / 2)) ?? OTHER_NAMES.get(key);
      const hint = inner || dotted || (near && known.includes(near) ? ` Did you mean ${quote(near)}?` : '');
      throw document.error(keys, `${keys.join('.')} is no key.${hint} The keys there are ${listOf(known)}.`);
    }
    if (!rules[key][1](value)) throw document.error(keys, `${keys.join('.')} must be ${rules[key][0]}. Correct it.`);
  }
}

class Entry {
  readonly #document: Document;
  readonly #id: string;
  #unset: PluginError | undefined;

  constructor(document: Document, id: string) {
    this.#document = document;
    this.#id = id;
  }

  read(written: unknown): Declared {
    if (!isTable(written)) throw this.#error([], 'must be a table. Write [plugins.<id>], and source = "…" under it.');
    const table = this.#expand([], written) as Table;
    const at = ['plugins', this.#id];
    checkKeys(this.#document, at, table, this.#unset ? { ...PLUGIN_RULES, sha256: ['text', isText] } : PLUGIN_RULES);
    const { limits, restart, grants } = table as { limits?: Table; restart?: Table; grants?: string[] };
    checkKeys(this.#document, [...at, 'limits'], limits ?? {}, LIMIT_RULES);
    checkKeys(this.#document, [...at, 'restart'], restart ?? {}, RESTART_RULES);
    if (!isText(table.source)) throw this.#error([], 'has no source. Add source = "…".');
    const options = {
      enabled: table.enabled,
      loadOrder: table.load_order,
      isolation: table.isolation,
      logLevel: table.log_level,
      grants: grants?.map((grant) =>
        grant.replace(/^(fs\.[^=]+=)(.+)$/s, (_, name, folder) => name + this.#beside(folder)),
      ),
      limits: limits && {
        timeoutMs: limits.timeout_ms,
        memoryMb: limits.memory_mb,
        fuel: limits.fuel,
        loadMs: limits.load_ms,
        loadFuel: limits.load_fuel,
        waitMs: limits.wait_ms,
      },
      restart,
      config: table.config,
    } as PluginOptions;
    const [start = '', scheme = '', user = ''] = USER_PART.exec(written.source as string) ?? [];
    const source =
      scheme +
      this.#fill(['source'], user, encodeURIComponent) +
      this.#fill(['source'], (written.source as string).slice(start.length));
    const place = this.#unset ? undefined : this.#attempt('source', () => this.#place(source));
    if (table.bundle && place?.kind === 'local')
      throw this.#error(['bundle'], 'is only for downloads. Rename the file or folder itself.');
    if (!this.#unset)
      this.#attempt('grants', () => new SimpleLoader({ plugins: { [this.#id]: { grants: options.grants } } }));
    if (table.bundle && !this.#unset) this.#attempt('bundle', () => parseBundleName(table.bundle as string));
    return {
      id: this.#id.normalize('NFC'),
      source: written.source as string,
      unset: this.#unset,
      place,
      sha256: (table.sha256 as string | undefined)?.slice(-64).toLowerCase(),
      bundle: table.bundle as string | undefined,
      options,
    };
  }

  #place(source: string): Place {
    const scheme = /^([a-z][a-z\d+.-]+):\/\//i.exec(source)?.[1].toLowerCase();
    // A tag and a digest both have a colon. An @ alone is a path's, as in node_modules/@scope.
    if (scheme === undefined && /^[\w-]+(\.[\w-]+)*(:\d+)?\/.*:/.test(source))
      throw new Error('it looks like a registry. Put oci:// before it.');
    if (scheme === undefined) return { kind: 'local', path: this.#beside(source) };
    if (scheme === 'file') return { kind: 'local', path: fileURLToPath(source) };
    if (scheme === 'oci') return { kind: 'oci', reference: parseReference(source) };
    if (/^https?$/.test(scheme) && URL.canParse(source)) return { kind: 'web', url: new URL(source) };
    throw new Error('it is not a path, an https:// address or an oci:// reference. Correct it.');
  }

  /** With either kind of slash, so that one file serves on every system. */
  #beside(path: string): string {
    return resolve(dirname(this.#document.path), path.replaceAll('\\', '/'));
  }

  #expand(keys: readonly string[], value: unknown): unknown {
    if (typeof value === 'string') return this.#fill(keys, value);
    if (Array.isArray(value)) return value.map((item) => this.#expand(keys, item));
    // A sandbox takes no Date.
    if (value instanceof Date) return value.toISOString();
    if (!isTable(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, member]) => [key, this.#expand([...keys, key], member)]),
    );
  }

  #fill(keys: readonly string[], text: string, encode = (value: string): string => value): string {
    return text.replace(VARIABLE, (written) => (written === '$${' ? '${' : encode(this.#variable(keys, written))));
  }

  #variable(keys: readonly string[], written: string): string {
    const [, name, fallback] = /^\$\{([A-Za-z_]\w*)(?::-((?:(?!\$\{).)*))?\}$/s.exec(written) ?? [];
    if (!name)
      throw this.#error(
        keys,
        `has a \${ that starts no variable, or one inside another. Write \${NAME}, \${NAME:-default}, or $\${ for the characters themselves.`,
      );
    const set = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
    const value = fallback === undefined ? set : set || fallback;
    if (value !== undefined) return value;
    const near = nearest(name, Object.keys(process.env), Math.ceil(name.length / 4));
    this.#unset ??= this.#error(
      keys,
      `needs the environment variable ${name}, which is not set.${near ? ` Did you mean ${near}?` : ''} Set it, or write \${${name}:-default}.`,
    );
    return name;
  }

  #attempt<T>(key: string, work: () => T): T {
    try {
      return work();
    } catch (error) {
      const { message } = error as Error;
      throw message.startsWith('plugins.')
        ? this.#document.error(['plugins', this.#id, key], message)
        : this.#error([key], `is wrong: ${message}`);
    }
  }

  #error(keys: readonly string[], problem: string): PluginError {
    const whole = ['plugins', this.#id, ...keys];
    return this.#document.error(whole, `${whole.join('.')} ${problem}`);
  }
}
