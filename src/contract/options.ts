import { PluginError } from './errors.js';
import { didYouMean, listOf, quote } from './text.js';
import { describeValue } from './values.js';

/** Refuses an option that `owner` does not have, since it may be a misspelt safeguard, and one that fails its test. */
export function checkOptions(
  owner: string,
  options: object,
  tests: Readonly<Record<string, (value: never) => boolean>>,
): void {
  const names = Object.keys(tests);
  for (const [key, value] of Object.entries(options)) {
    if (!names.includes(key))
      throw new PluginError(
        'BAD_CONFIG',
        `${owner} has no option ${quote(key)}.${didYouMean(key, names)} Use ${listOf(names)}.`,
      );
    if (value !== undefined && !tests[key](value as never))
      throw new PluginError(
        'BAD_CONFIG',
        `The option ${key} of ${owner} cannot be ${describeValue(value)}. Correct it, or leave it out.`,
      );
  }
}
