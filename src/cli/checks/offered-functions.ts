// Reads from a bundle's main file which functions it offers, without running it, and warns of those that no host will find.
import { DEFAULT_CLASS, DEFAULT_FUNCTION, HOOKS, howToOffer, nearMisses, spellHook } from '../../contract/advice.js';
import { findMainFile, type LoadContext, type Request } from '../../index.js';
import { textOf } from '../problems.js';
import { luaTokens, scriptTokens } from './tokens.js';

type Contents = Pick<LoadContext, 'manifest' | 'files'>;

interface Outline {
  /** The names that the host would see. */
  readonly offered: string[];
  /** Functions that are defined, and then neither offered nor used. */
  readonly unused: string[];
  defaultExport?: 'class' | 'function' | undefined;
}

const ENDINGS = new Map([
  ['lua', ['lua']],
  ['js', ['js', 'mjs', 'ts', 'cjs', 'mts', 'cts']],
  ['node', ['js', 'mjs', 'ts', 'cjs', 'mts', 'node']],
  ['wasm', ['wasm']],
]);
const NAME = /^[A-Za-z_$][\w$]*$/;

/** `willRun` says that the code is loaded too. The loader then warns of near misses itself, from the real names. */
export async function warningsOnFunctions(
  contents: Contents,
  format: string,
  requests: readonly Request[],
  willRun: boolean,
): Promise<string[]> {
  const outline = await outlineOf(contents, format).catch(() => undefined);
  if (!outline) return [];
  const { offered, unused, defaultExport } = outline;
  const hooks = HOOKS.map((hook) => spellHook(hook, format));
  const asked = requests.map(({ name }) => name);
  const lacks = (name: string): boolean => !offered.includes(name);
  const warnings = unused
    .filter((name) => [...hooks, ...asked, 'main'].includes(name) && lacks(name))
    .map((name) => `${name} is defined, but the host cannot call it. ${howToOffer(format)}`);
  if (defaultExport === 'function' && offered.length === 0 && !asked.includes('default'))
    warnings.push(DEFAULT_FUNCTION);
  if (willRun) return warnings;
  if (defaultExport === 'class') warnings.push(DEFAULT_CLASS);
  const others = offered.filter((name) => !hooks.includes(name) && !asked.includes(name));
  return [...warnings, ...nearMisses(others, hooks.filter(lacks), asked.filter(lacks))];
}

/** It rejects for a main file that is missing or cannot be read, which the manager reports. */
async function outlineOf(contents: Contents, format: string): Promise<Outline | undefined> {
  const endings = ENDINGS.get(format);
  if (!endings) return undefined;
  const main = findMainFile(contents, endings);
  if (format === 'wasm') return outlineOfModule(contents.files.read(main));
  const source = textOf(contents.files, main);
  const words = (format === 'lua' ? luaTokens(source) : await scriptTokens(source)).map(({ text }) => text);
  return format === 'lua' ? outlineOfLua(words) : outlineOfScript(words, format);
}

async function outlineOfModule(binary: Uint8Array): Promise<Outline> {
  const exported = WebAssembly.Module.exports(await WebAssembly.compile(binary as Uint8Array<ArrayBuffer>));
  // A module may spell a hook either way.
  const asHook = (name: string): string => HOOKS.find((hook) => spellHook(hook, 'lua') === name) ?? name;
  return { offered: exported.filter(({ kind }) => kind === 'function').map(({ name }) => asHook(name)), unused: [] };
}

function mentionedOnce(names: readonly string[], words: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  return names.filter((name) => counts.get(name) === 1);
}

/** Global functions, and those of the table that the file's last statement returns. */
function outlineOfLua(words: readonly string[]): Outline {
  const offered = [] as string[];
  const locals = [] as string[];
  const declared = new Set<string>();
  const returned = words.at(-2) === 'return' ? words.at(-1) : undefined;
  /** For each block or table that is open, whether it is the returned table. */
  const open: boolean[] = [];
  for (const [index, word] of words.entries()) {
    const near = (offset: number): string => words[index + offset] ?? '';
    if (word === '{')
      open.push(open.length === 0 && (near(-1) === 'return' || (near(-1) === '=' && near(-2) === returned)));
    else if (/^(function|do|if|repeat)$/.test(word)) open.push(false);
    else if (/^(\}|end|until)$/.test(word)) open.pop();
    else if (NAME.test(word)) {
      const isMember = /^[.:]$/.test(near(-1));
      const start = isMember ? -3 : -1;
      if (near(-1) === 'local' || (near(-1) === ',' && open.length === 0)) declared.add(word);
      const isAssigned = near(1) === '=' && near(2) === 'function' && open.length === 0;
      const isDefined = isAssigned || (near(start) === 'function' && near(1) === '(' && open.length === 1);
      if (open.length === 1 && open[0]) {
        if (near(1) === '=' && NAME.test(near(2)) && !/^(true|false|nil)$/.test(near(2))) offered.push(word);
      } else if (isDefined && isMember) {
        if (near(-2) === returned) offered.push(word);
      } else if (isDefined) {
        if (near(-2) === 'local' && near(-1) === 'function') declared.add(word);
        (declared.has(word) ? locals : offered).push(word);
      }
    }
  }
  return { offered, unused: mentionedOnce(locals, words) };
}

/** Named exports, the members of a default object or instance, and the same in CommonJS. */
function outlineOfScript(words: readonly string[], format: string): Outline {
  const offered = [] as string[];
  const defined = [] as string[];
  /** Where the value of each top-level name starts. */
  const values = new Map<string, number>();
  let depth = 0;
  let defaultAt = -1;
  for (const [index, word] of words.entries()) {
    const near = (offset: number): string => words[index + offset] ?? '';
    depth += nesting(word);
    if (depth > 0) continue;
    if (word === 'export' && near(1) === 'default') defaultAt = index + 2;
    else if (word === 'exports' && near(-2) === 'module' && near(1) === '=') defaultAt = index + 2;
    else if (word === 'exports' && near(1) === '.' && near(3) === '=') offered.push(near(2));
    else if (word === 'export' && near(1) === '{') {
      for (let at = index + 2; at < words.length && words[at] !== '}'; at++) {
        if (!/^[,}]$/.test(words[at + 1])) continue;
        if (words[at] === 'default') defaultAt = at - 2;
        else offered.push(words[at]);
      }
    } else if (/^(function|class|const|let|var)$/.test(word) && NAME.test(near(1))) {
      const isVariable = word !== 'function' && word !== 'class';
      const value = isVariable ? index + 3 : index;
      const before = near(near(-1) === 'async' ? -2 : -1);
      values.set(near(1), value);
      // A variable with a type may be a function too, but one that starts as a literal is not.
      if (word === 'class' || (isVariable && near(2) === '=' && !startsFunction(words, value))) continue;
      if (before === 'export') offered.push(near(1));
      else if (before !== 'default' && before !== '=') defined.push(near(1));
    }
  }
  const outline: Outline = { offered, unused: mentionedOnce(defined, words) };
  if (defaultAt < 0) return outline;
  const follow = (at: number): number => values.get(words[at]) ?? at;
  const at = follow(defaultAt);
  if (words[at] === '{') offered.push(...membersAt(words, at));
  else if (words[at] === 'new' && words[follow(at + 1)] === 'class')
    offered.push(...membersAt(words, words.indexOf('{', follow(at + 1))));
  else if (words[at] === 'class') {
    // The Node manager takes a class's static methods.
    const statics = format === 'node' ? membersAt(words, words.indexOf('{', at), 'static') : [];
    if (statics.length === 0) outline.defaultExport = 'class';
    offered.push(...statics);
  } else if (startsFunction(words, at)) outline.defaultExport = 'function';
  return outline;
}

const nesting = (word: string): number => (/^(\$?\{|[([])$/.test(word) ? 1 : /^[})\]]$/.test(word) ? -1 : 0);

function startsFunction(words: readonly string[], at: number): boolean {
  if (words[at] !== '(') return /^(async|function)$/.test(words[at]) || words[at + 1] === '=>';
  let end = at;
  for (let depth = 1; depth > 0 && ++end < words.length; ) depth += nesting(words[end]);
  return /^(=>|:)$/.test(words[end + 1]);
}

/** The names in the object or class body that opens at `start`, leaving out those whose value is plainly data. */
function membersAt(words: readonly string[], start: number, modifier?: string): string[] {
  const names: string[] = [];
  let depth = 1;
  for (let at = start + 1; depth > 0 && at < words.length; depth += nesting(words[at++])) {
    const before = words[at - 1];
    const word = words[at];
    const after = words[at + 1];
    if (depth > 1 || !NAME.test(word) || /^([:=.]|=>|new|function)$/.test(before)) continue;
    if (modifier && before !== modifier && words[at - 2] !== modifier) continue;
    if (/^[(,}]$/.test(after) || (/^[:=]$/.test(after) && startsFunction(words, at + 2))) names.push(word);
  }
  return names;
}
