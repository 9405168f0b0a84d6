import type { Bundle, Manifest } from '../contract/bundle.js';
import { messageOf, PluginError } from '../contract/errors.js';
import { didYouMean, quote } from '../contract/text.js';
import { describeValue, isPlainObject } from '../contract/values/values.js';
import { ownModule } from '../platform/embedded.js';
import type { FileTable } from './files.js';
import { MAX_MANIFEST_BYTES } from './limits.js';
import { normalizePath } from './paths.js';
import { VersionRange } from './versions.js';

const FILE = 'config.toml';
const MAX_LIST = 10_000;
const MAX_PROBLEMS = 20;
const TEXT_KEYS = ['name', 'description', 'author', 'license', 'version', 'main', 'host'] as const;
const DEPENDS = ['depends', 'dependencies'];
const OPTIONAL_DEPENDS = ['optional_depends', 'optional_dependencies', 'optionalDepends'];
const OWN_KEYS = ['edition', 'shares', 'conflicts', 'compat'];
const EDITIONS: readonly unknown[] = [1, 2];
const KEYS = [...TEXT_KEYS, 'permissions', 'config', ...DEPENDS, ...OPTIONAL_DEPENDS];

function refuse(problem: string, cause?: unknown): never {
  throw new PluginError('BAD_MANIFEST', problem, { cause });
}

/** Parses `config.toml`, if the bundle has one. */
export async function readManifest(files: FileTable, warn: (message: string) => void): Promise<unknown> {
  if (!files.has(FILE)) {
    const near = files.nearMatch(FILE) ?? files.nearMatch(`${FILE}.txt`);
    return near ? refuse(`its manifest is named ${quote(near)}. Rename it to ${FILE}.`) : {};
  }
  if (files.view(FILE).length > MAX_MANIFEST_BYTES) {
    throw new PluginError(
      'LIMIT_EXCEEDED',
      `${FILE} is larger than ${MAX_MANIFEST_BYTES >> 20} MiB. Move data into files of its own.`,
    );
  }
  const { parse, TomlError } = await ownModule(import('smol-toml'));
  let table: Record<string, unknown>;
  try {
    table = parse(files.readText(FILE).replace(/\r\n?/g, '\n'), { maxDepth: 64, integersAsBigInt: 'asNeeded' });
  } catch (error) {
    if (!(error instanceof TomlError)) refuse(messageOf(error), error);
    const reason = error.message.split('\n')[0].replace('Invalid TOML document: ', '');
    const line = files.readText(FILE).split(/\r\n?|\n/, error.line)[error.line - 1] ?? '';
    const remedy = /[“”‘’]/.test(line)
      ? 'Use straight quotes'
      : /[\u00a0\u200b]/.test(line)
        ? 'Retype the spaces'
        : 'Correct the TOML';
    // The parser's own error quotes the lines around, raw, so it is not kept as the cause.
    throw new PluginError('BAD_MANIFEST', `${FILE}, line ${error.line}: ${reason}. ${remedy} in ${quote(line)}.`, {
      location: { file: FILE, line: error.line },
    });
  }
  // Other keys belong to other tools, unless they look like a slip.
  for (const key of Object.keys(table).slice(0, 100)) {
    const isMisplaced = key === 'shares' || key === 'conflicts';
    const hint = isMisplaced
      ? ' For plugbay to use it, put it under [plugbay].'
      : KEYS.includes(key)
        ? ''
        : didYouMean(key, KEYS);
    if (hint) warn(`${FILE} has the unknown key ${quote(key)}, which is ignored.${hint}`);
  }
  for (const key of Object.keys(isPlainObject(table.plugbay) ? table.plugbay : {}).slice(0, 100))
    if (!OWN_KEYS.includes(key))
      warn(`${FILE} has the unknown key ${quote(key)} under [plugbay], which is ignored.${didYouMean(key, OWN_KEYS)}`);
  return table;
}

/** Checks what `config.toml` or a manager says about a bundle. The error has a line for each problem. */
export function checkManifest(table: unknown, bundle: Bundle): Manifest {
  if (!isPlainObject(table))
    refuse(`its manager gave ${describeValue(table)} as the manifest. Have registerPlugin return an object.`);
  const problems: string[] = [];
  const text: Record<string, string> = {};
  for (const key of TEXT_KEYS) {
    const value = key === 'author' && isTextList(table.author) ? table.author.join(', ') : table[key];
    if (typeof value === 'string') text[key] = value;
    else if (value !== undefined)
      problems.push(`${key} in ${FILE} is ${describeValue(value)}. Write it as text, in quotes.`);
  }
  if (text.version !== undefined && text.version !== bundle.version) {
    problems.push(
      `${FILE} says version ${quote(text.version)}, but the bundle's name says ${bundle.version}. Make them agree, or remove the key.`,
    );
  }
  if (text.main !== undefined) {
    const main = normalizePath(text.main);
    if (main) text.main = main;
    else problems.push(`main in ${FILE} is ${quote(text.main)}. Name a file inside the bundle.`);
  }
  if (text.host !== undefined) checkRange(text.host, 'host', problems);
  const { permissions = [], config } = table;
  if (!isTextList(permissions))
    problems.push(`permissions in ${FILE} must be a list of texts. Write it as permissions = ["shared"].`);
  if (config !== undefined && !isPlainObject(config))
    problems.push(`config in ${FILE} must be a JSON Schema. Write it as a [config] table.`);
  const depends = dependencies(table, DEPENDS, problems);
  const optionalDepends = dependencies(table, OPTIONAL_DEPENDS, problems);
  const both = Object.keys(depends).find((id) => Object.hasOwn(optionalDepends, id));
  if (both) problems.push(`${FILE} lists ${quote(both)} as both required and optional. Remove one.`);
  // Before there was a [plugbay] table, a key of that name could hold anything.
  const plugbay = isPlainObject(table.plugbay) ? ownTable(table.plugbay, problems) : undefined;
  const extra = Object.entries(table).filter(([key]) => !KEYS.includes(key) && !(plugbay && key === 'plugbay'));
  if (problems.length > 0) refuse(problems.slice(0, MAX_PROBLEMS).join('\n'));
  return Object.freeze({
    ...text,
    permissions: Object.freeze([...(permissions as string[])]),
    depends,
    optionalDepends,
    ...(isPlainObject(config) && { config }),
    ...(plugbay && { plugbay }),
    extra: Object.freeze(Object.fromEntries(extra)),
  });
}

function ownTable(table: Record<string, unknown>, problems: string[]): Manifest['plugbay'] {
  const { edition = 1, shares = [], compat } = table;
  if (compat !== undefined && compat !== '5.1')
    problems.push(
      `plugbay.compat in ${FILE} is ${describeValue(compat)}. Write compat = "5.1", with the quotes, or remove it.`,
    );
  if (!EDITIONS.includes(edition))
    problems.push(
      `plugbay.edition in ${FILE} is ${describeValue(edition)}, which this plugbay does not know. Write ${EDITIONS.join(' or ')}, or update plugbay.`,
    );
  const paths = isTextList(shares) ? shares.map(normalizePath) : [undefined];
  if (paths.includes(undefined))
    problems.push(
      `plugbay.shares in ${FILE} must list folders or files inside the bundle. Write it as shares = ["lib"].`,
    );
  const conflicts = dependencies(table, ['conflicts'], problems);
  return Object.freeze({
    edition: edition as 1 | 2,
    shares: Object.freeze(paths as string[]),
    conflicts,
    ...(compat === '5.1' && { compat }),
  });
}

function isTextList(value: unknown): value is string[] {
  return Array.isArray(value) && value.length <= MAX_LIST && value.every((item) => typeof item === 'string');
}

function checkRange(range: unknown, key: string, problems: string[]): void {
  if (typeof range === 'string' && VersionRange.parse(range)) return;
  const hint = isPlainObject(range) ? ' An id with a dot in it needs quotes.' : '';
  problems.push(
    `${key} in ${FILE} is ${describeValue(range)}, which is no version range. Write one such as "1.0.0" or ">=1.2, <3".${hint}`,
  );
}

function dependencies(
  table: Record<string, unknown>,
  spellings: readonly string[],
  problems: string[],
): Readonly<Record<string, string>> {
  const ranges = new Map<string, string>();
  for (const key of spellings) {
    const listed = table[key] ?? {};
    if (!isPlainObject(listed)) {
      problems.push(
        `${key} in ${FILE} is ${describeValue(listed)}. Write a [${key === 'conflicts' ? 'plugbay.conflicts' : key}] table with lines such as circle = "1.0.0".`,
      );
      continue;
    }
    for (const [name, range] of Object.entries(listed)) {
      const id = name.normalize('NFC');
      if (ranges.has(id) && ranges.get(id) !== range)
        problems.push(`${FILE} gives two ranges for ${quote(id)}. Remove one.`);
      if (ranges.size === MAX_LIST) refuse(`${FILE} lists more than ${MAX_LIST} dependencies. Remove some.`);
      checkRange(range, `${key}.${id}`, problems);
      ranges.set(id, range as string);
    }
  }
  return Object.freeze(Object.fromEntries(ranges));
}
