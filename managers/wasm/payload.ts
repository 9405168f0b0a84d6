import { isUtf8 } from 'node:buffer';
import { PluginError, type Type } from '../../src/index.js';
import { copyValue, ValueWalk } from '../../src/sandbox/index.js';

/** `JSON.parse` cannot be interrupted, so its input has a limit of its own. */
const MAX_JSON_BYTES = 8 * 1024 * 1024;
const IS_KEY = /\s*:/y;
const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;

/** A string or bytes as they are, nothing as nothing, and any other value as JSON. */
export function toPayload(value: unknown, walk: ValueWalk): string | Uint8Array {
  if (value === undefined) return '';
  if (typeof value === 'string' && !value.isWellFormed())
    walk.refuse('a string with a lone surrogate, which UTF-8 cannot hold', 'Pass it through toWellFormed().');
  if (typeof value !== 'string' && (typeof value !== 'object' || value === null || walk.kindOf(value) !== 'bytes'))
    return toJson(value, walk);
  walk.addBytes((value as string | Uint8Array).length);
  return value as string | Uint8Array;
}

function toJson(value: unknown, walk: ValueWalk): string {
  if (value === undefined || value === null) return 'null';
  if (typeof value === 'bigint') return String(walk.checkBigInt(value));
  if (typeof value === 'number' && !Number.isFinite(value))
    walk.refuse(`${value}, which JSON cannot hold`, 'Pass it as a string.');
  if (typeof value === 'string') walk.addBytes(value.length);
  if (['string', 'number', 'boolean'].includes(typeof value))
    return Object.is(value, -0) ? '-0' : JSON.stringify(value);
  const kind = walk.kindOf(value);
  if (kind === 'bytes') walk.refuse('bytes, which JSON cannot hold', 'Pass them alone, or as a string.');
  walk.enter(value);
  const parts: string[] = [];
  for (const [key, member] of Array.isArray(value) ? value.entries() : Object.entries(value as object)) {
    walk.at(key);
    if (kind === 'list') parts.push(toJson(member, walk));
    else if (member !== undefined) parts.push(`${toJson(key, walk)}:${toJson(member, walk)}`);
  }
  walk.leave();
  return kind === 'list' ? `[${parts}]` : `{${parts}}`;
}

/** Text if it is UTF-8, else bytes; JSON if any other type is declared. */
export function fromPayload(bytes: Buffer, type: Type | undefined, walk: ValueWalk): unknown {
  const name = typeof type === 'string' ? type.replace('?', '') : type;
  walk.addBytes(bytes.length);
  if (name === 'bytes' || !isUtf8(bytes)) return new Uint8Array(bytes);
  if (name === undefined || name === 'string' || name === 'char') return bytes.toString();
  if (bytes.length === 0) return undefined;
  if (bytes.length > MAX_JSON_BYTES)
    throw new PluginError(
      'LIMIT_EXCEEDED',
      `it gave more than ${MAX_JSON_BYTES >> 20} MiB of JSON. Pass it in smaller parts.`,
    );
  let value: unknown;
  try {
    value = parseJson(bytes.toString());
  } catch {
    walk.refuse('not JSON', "Have the plugin give JSON, or declare the type 'string' or 'bytes'.");
  }
  return copyValue(value, new ValueWalk('its JSON'));
}

/** An integer past 2^53 that has 64 bits becomes a `bigint`. */
function parseJson(text: string): unknown {
  const plain = JSON.parse(text);
  if (!/\d{16}/.test(text)) return plain;
  // Every string gets a first letter that tells it from the integers, which become strings too.
  const isLarge = (token: string): boolean =>
    /^-?\d{16,20}$/.test(token) &&
    !Number.isSafeInteger(Number(token)) &&
    BigInt(token) >= -(2n ** 63n) &&
    BigInt(token) < 2n ** 64n;
  const marked = text.replace(JSON_TOKEN, (token, at: number) => {
    if (token[0] !== '"') return isLarge(token) ? `"n${token}"` : token;
    IS_KEY.lastIndex = at + token.length;
    return IS_KEY.test(text) ? token : `"s${token.slice(1)}`;
  });
  return JSON.parse(marked, (_, value) =>
    typeof value !== 'string' ? value : value[0] === 'n' ? BigInt(value.slice(1)) : value.slice(1),
  );
}
