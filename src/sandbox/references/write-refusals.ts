// The errors for a plugin's write to one of the host's objects, or to a record, where it may not write.
import { PluginError } from '../../contract/errors.js';
import type { HostClass } from '../../contract/values/kinds.js';
import type { Member } from '../bindings.js';

export function writeRefusal({ name }: HostClass, members: readonly Member[], key: unknown): PluginError {
  const has = (kind: Member['kind']): boolean => members.some((member) => member.kind === kind && member.name === key);
  const field = typeof key === 'string' ? key.slice(0, 100) : String(typeof key === 'number' ? key : '?');
  const problem = has('get') ? 'is read-only' : has('call') ? 'is a method' : 'is not a field';
  const writable = members.flatMap((member) => (member.kind === 'set' ? member.name : [])).join(', ');
  const remedy = writable ? `Write only ${writable}, and keep` : 'Keep';
  const message = `${name}.${field} ${problem}, so it cannot be written. ${remedy} your own data in a table or Map, with the object as its key.`;
  return new PluginError('BAD_VALUE', message);
}

export function recordRefusal(label: unknown, key: unknown): PluginError {
  const shown = (text: unknown): string => (typeof text === 'string' ? text.slice(0, 100) : '?');
  const message = `what ${shown(label)} gave is a copy, so writing its ${shown(key)} would change nothing. Assign the whole field.`;
  return new PluginError('BAD_VALUE', message);
}
