import { PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values/values.js';

export const MAX_NAME = 1024;

/** Checks a name, key or path that a plugin passed to `api`. */
export function expectName(value: unknown, what: string): asserts value is string {
  if (typeof value === 'string' && value.length > 0 && value.length <= MAX_NAME) return;
  throw new PluginError(
    'BAD_VALUE',
    `${what} is ${describeValue(value)}. Pass a string of 1 to ${MAX_NAME} characters.`,
  );
}

export function expectFunction(value: unknown, what: string): void {
  if (typeof value !== 'function')
    throw new PluginError('BAD_VALUE', `${what} is ${describeValue(value)}. Pass a function.`);
}
