import type { Type } from '../../src/index.js';
import { type Bytes, isUtf8 } from '../../src/platform/bytes/bytes.js';
import type { EngineKit, Kind, ValueWalk } from '../../src/sandbox/index.js';
import { parseJson } from './json.js';

export type Sorter = Pick<EngineKit, 'kindOf' | 'keysOf'>;

/** A module has no way to hold a handle, so of the host's classes it gets only those that cross by value. */
function kindOf(value: unknown, walk: ValueWalk, sorter: Sorter): Kind {
  const kind = typeof value === 'function' ? 'function' : sorter.kindOf(value, walk);
  if (kind !== 'object' && kind !== 'function') return kind === 'record' ? kind : walk.kindOf(value);
  const what = kind === 'object' ? "one of the host's objects" : 'a function';
  return walk.refuse(`${what}, which a WebAssembly plugin cannot hold`, 'Pass an id, or register the class with copy.');
}

/** A string or bytes as they are, nothing as nothing, and any other value as JSON. */
export function toPayload(value: unknown, walk: ValueWalk, sorter: Sorter): string | Uint8Array {
  if (value === undefined) return '';
  if (typeof value === 'string' && !value.isWellFormed())
    walk.refuse('a string with a lone surrogate, which UTF-8 cannot hold', 'Pass it through toWellFormed().');
  if (
    typeof value !== 'string' &&
    (typeof value !== 'object' || value === null || kindOf(value, walk, sorter) !== 'bytes')
  )
    return toJson(value, walk, sorter);
  walk.addBytes((value as string | Uint8Array).length);
  return value as string | Uint8Array;
}

function toJson(value: unknown, walk: ValueWalk, sorter: Sorter): string {
  if (value === undefined || value === null) return 'null';
  if (typeof value === 'bigint') return String(walk.checkBigInt(value));
  if (typeof value === 'number' && !Number.isFinite(value))
    walk.refuse(`${value}, which JSON cannot hold`, 'Pass it as a string.');
  if (typeof value === 'string') walk.addBytes(value.length);
  if (['string', 'number', 'boolean'].includes(typeof value))
    return Object.is(value, -0) ? '-0' : JSON.stringify(value);
  const kind = kindOf(value, walk, sorter);
  if (kind === 'bytes') walk.refuse('bytes, which JSON cannot hold', 'Pass them alone, or as a string.');
  walk.enter(value);
  const parts: string[] = [];
  const keys = kind === 'list' ? [] : sorter.keysOf(value as object, kind);
  const entries = keys.map((key) => [key, (value as Record<string, unknown>)[key]] as const);
  for (const [key, member] of kind === 'list' ? (value as unknown[]).entries() : entries) {
    walk.at(key);
    if (kind === 'list') parts.push(toJson(member, walk, sorter));
    else if (member !== undefined) parts.push(`${toJson(key, walk, sorter)}:${toJson(member, walk, sorter)}`);
  }
  walk.leave();
  return kind === 'list' ? `[${parts}]` : `{${parts}}`;
}

/** Text if it is UTF-8, else bytes; JSON if any other type is declared. `remedy` is for what is not JSON. */
export function fromPayload(bytes: Bytes, type: Type | undefined, walk: ValueWalk, remedy?: string): unknown {
  const name = typeof type === 'string' ? type.replace('?', '') : type;
  walk.addBytes(bytes.length);
  if (name === 'bytes' || !isUtf8(bytes)) return new Uint8Array(bytes);
  if (name === undefined || name === 'string' || name === 'char') return bytes.toString();
  if (bytes.length === 0) return undefined;
  return parseJson(bytes.toString(), walk, remedy);
}
