import type { Unchecked } from './api.js';
import type { Bundle } from './bundle.js';
import { PluginError } from './errors.js';
import { clip, listOf, nearest, quote } from './text.js';
import { describeValue, isPlainObject } from './values/values.js';

type Test = (value: Unchecked) => boolean;

/** For each option its test, alone or after the words for what passes it. */
export type OptionRules = Readonly<Record<string, Test | readonly [expected: string, test: Test]>>;

/** The names of all the options in a type. TypeScript keeps such a table complete. */
export type OptionNames<Options = Unchecked> = Readonly<Record<keyof Options, true>>;

/** Keys may come from data, so there is an end to the warnings, and to the memory of them. */
const MAX_WARNINGS = 200;

export const POSITIVE = [
  'a number above 0, or Infinity',
  (value: unknown) => typeof value === 'number' && value > 0,
] as const;
export const BOOLEAN = ['true or false', (value: unknown) => typeof value === 'boolean'] as const;
export const FUNCTION = ['a function', (value: unknown) => typeof value === 'function'] as const;

/**
 * Refuses an unknown option, since it may be a misspelt safeguard, and one that fails its test.
 * `where` is what an option's name follows in a message, as in `limits.`.
 */
export function checkOptions(where: string, options: object, rules: OptionRules): void {
  const names = Object.keys(rules);
  for (const [key, value] of Object.entries(options)) {
    if (!names.includes(key)) throw new PluginError('BAD_CONFIG', noSuchOption(where, key, names));
    const rule = rules[key];
    const [expected, test] = typeof rule === 'function' ? ['another value, or leave it out', rule] : rule;
    if (value !== undefined && !test(value))
      throw new PluginError('BAD_CONFIG', `${where}${key} is ${describeValue(value)}. Pass ${expected}.`);
  }
}

/** For a method whose option `key` is a list of plugins' ids. `others` has the rules for any further options. */
export function checkIds(
  method: string,
  options: unknown,
  key: string,
  others?: Parameters<typeof checkOptions>[2],
): void {
  if (!isPlainObject(options))
    throw new PluginError(
      'BAD_CONFIG',
      `${method}'s options are ${describeValue(options)}. Pass none, or { ${key}: [id] }.`,
    );
  const isIds = (value: unknown): boolean => Array.isArray(value) && value.every((id) => typeof id === 'string');
  checkOptions(`${method}'s `, options, { [key]: ['a list of ids', isIds], ...others });
}

/** A guard under a wrong name would guard nothing, so it is refused even where other unknown keys are not. */
export function checkPermissionKey(where: string, options: unknown): void {
  for (const key of Object.keys(options ?? {})) {
    // Two edits away from "permission" there are also other words, such as "emission".
    const isNear = /permission|^perms?$/i.test(key) || nearest('permission', [key], /^p/i.test(key) ? 2 : 1);
    if (!isNear || key === 'permission') continue;
    const message = `${where}${key} is no option, and would guard nothing. Did you mean "permission"? Give one name, as in { permission: 'admin' }.`;
    throw new PluginError('BAD_CONFIG', message);
  }
}

/** Warns, once each, of the unknown options that cannot be refused because programs in use may pass them. */
export class OptionWarnings {
  readonly #warn: (message: string, bundle: Bundle | undefined) => void;
  readonly #given = new Set<string>();

  constructor(warn: (message: string, bundle: Bundle | undefined) => void) {
    this.#warn = warn;
  }

  /** `owner` is the function that takes the options. Correct options allocate nothing. */
  check(owner: string, options: unknown, known: OptionNames, bundle?: Bundle): void {
    if (options === undefined || options === null) return;
    if (typeof options !== 'object') this.#report(owner, options, undefined, known, bundle);
    else for (const key in options) if (known[key] !== true) this.#report(owner, options, key, known, bundle);
  }

  #report(owner: string, options: object, key: string | undefined, known: OptionNames, bundle?: Bundle): void {
    const isOwnKey = key !== undefined && Object.hasOwn(options, key) && !Array.isArray(options);
    const mistake = isOwnKey ? `${owner} ${clip(key, 100)}` : owner;
    if (this.#given.has(mistake) || this.#given.size >= MAX_WARNINGS) return;
    this.#given.add(mistake);
    const names = Object.keys(known);
    const remedy = names.length > 0 ? `Pass a plain object, with any of ${listOf(names)}.` : 'It takes none.';
    const message = isOwnKey
      ? noSuchOption(`${owner}'s `, key, names, ', and is ignored')
      : `${owner} was given ${describeValue(options)} in place of its options, and ignores that. ${remedy}`;
    this.#warn(message, bundle);
  }
}

/** The warnings for a manager's constructor, which has no log to write them to. */
export function warningsFor(owner: string, options: unknown, known: OptionNames): string[] {
  const warnings: string[] = [];
  new OptionWarnings((message) => warnings.push(message)).check(owner, options, known);
  return warnings;
}

function noSuchOption(where: string, key: string, names: readonly string[], outcome = ''): string {
  const near = nearest(key, names, Math.ceil(key.length / 2));
  const hint = near === undefined ? '' : ` Did you mean ${quote(near)}?`;
  const remedy = names.length > 0 ? `Use ${listOf(names)}.` : 'It takes none.';
  return `${where}${clip(key, 100)} is no option${outcome}.${hint} ${remedy}`;
}
