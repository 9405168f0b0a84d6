import type { Unchecked } from './api.js';
import { PluginError } from './errors.js';
import { didYouMean, listOf } from './text.js';
import { describeValue, isPlainObject } from './values/values.js';

type Test = (value: Unchecked) => boolean;

/** For each option its test, alone or after the words for what passes it. */
export type OptionRules = Readonly<Record<string, Test | readonly [expected: string, test: Test]>>;

export const POSITIVE = [
  'a number above 0, or Infinity',
  (value: unknown) => typeof value === 'number' && value > 0,
] as const;
export const FUNCTION = ['a function', (value: unknown) => typeof value === 'function'] as const;

/**
 * Refuses an unknown option, since it may be a misspelt safeguard, and one that fails its test.
 * `where` is what an option's name follows in a message, as in `limits.`.
 */
export function checkOptions(where: string, options: object, rules: OptionRules): void {
  const names = Object.keys(rules);
  for (const [key, value] of Object.entries(options)) {
    const refuse = (problem: string): never => {
      throw new PluginError('BAD_CONFIG', `${where}${key} is ${problem}.`);
    };
    if (!names.includes(key)) refuse(`no option.${didYouMean(key, names)} Use ${listOf(names)}`);
    const rule = rules[key];
    const [expected, test] = typeof rule === 'function' ? ['another value, or leave it out', rule] : rule;
    if (value !== undefined && !test(value)) refuse(`${describeValue(value)}. Pass ${expected}`);
  }
}

/** For a method whose only option, `key`, is a list of plugins' ids. */
export function checkIds(method: string, options: unknown, key: string): void {
  if (!isPlainObject(options))
    throw new PluginError(
      'BAD_CONFIG',
      `${method}'s options are ${describeValue(options)}. Pass none, or { ${key}: [id] }.`,
    );
  const isIds = (value: unknown): boolean => Array.isArray(value) && value.every((id) => typeof id === 'string');
  checkOptions(`${method}'s `, options, { [key]: ['a list of ids', isIds] });
}
