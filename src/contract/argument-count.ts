import { PluginError } from './errors.js';

export const MAX_ARGUMENTS = 1000;

export function checkArgumentCount(count: number, name: string): void {
  if (count > MAX_ARGUMENTS)
    throw new PluginError('LIMIT_EXCEEDED', `${name} was given more than ${MAX_ARGUMENTS} arguments. Pass a list.`);
}
