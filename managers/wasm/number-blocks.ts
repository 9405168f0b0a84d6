import { isComposite } from '../../src/contract/values/composites.js';
import { PluginError, type Signature, type Type } from '../../src/index.js';
import type { Bytes } from '../../src/platform/bytes/bytes.js';
import { plainType, type ValueWalk } from '../../src/sandbox/index.js';
import { withOneNaN } from '../shared/numbers.js';
import { fromPayload, type Sorter, toPayload } from './payload.js';

/** A `DataView`'s name for each type that is a number, and its size. */
const LAYOUTS = {
  bool: ['Uint8', 1],
  i8: ['Int8', 1],
  u8: ['Uint8', 1],
  i16: ['Int16', 2],
  u16: ['Uint16', 2],
  i32: ['Int32', 4],
  u32: ['Uint32', 4],
  i64: ['BigInt64', 8],
  u64: ['BigUint64', 8],
  f32: ['Float32', 4],
  f64: ['Float64', 8],
} as const;

const OPTIONS =
  "If the plugin passes the number itself, add extism: 'plain' to the signature. " +
  "If it passes the number's bytes in a block, as the Rust kit does, add extism: 'little-endian'.";

type Style = Signature['extism'];

function numberType(type: Type | undefined): keyof typeof LAYOUTS | undefined {
  const name = typeof type === 'string' ? type.replace('?', '') : '';
  return Object.hasOwn(LAYOUTS, name) ? (name as keyof typeof LAYOUTS) : undefined;
}

/** Whether an `i64` that is declared as `type` names a block. */
export function isBlock(type: Type | undefined, style: Style): boolean {
  const name = isComposite(type) ? plainType(type) : type;
  return style !== 'plain' || (typeof name === 'string' && /^(string|char|bytes|list|map)\??$/.test(name));
}

/** Reads the value in a block, which `view` finds. How a number is held there depends on the signature's `style`. */
export function fromBlock(view: () => Bytes, type: Type | undefined, style: Style, walk: ValueWalk): unknown {
  const name = numberType(type);
  if (!name) return fromPayload(view(), type, walk);
  const isOptional = name !== type;
  if (style === 'little-endian') {
    const bytes = view();
    const [layout, size] = LAYOUTS[name];
    if (bytes.length === 0 && isOptional) return undefined;
    if (bytes.length !== size)
      walk.refuse(`${bytes.length} bytes, but ${name} has ${size}`, 'Declare the type that the plugin passes.');
    const number = new DataView(bytes.buffer, bytes.byteOffset, size)[`get${layout}`](0, true);
    return name === 'bool' ? number !== 0 : number;
  }
  let value: unknown;
  try {
    value = fromPayload(view(), type, walk, OPTIONS);
  } catch (error) {
    // It named no block, so it is likely to be the number.
    if (!(error instanceof PluginError && error.code === 'SCRIPT_ERROR')) throw error;
    walk.refuse('not a block', OPTIONS);
  }
  if (value instanceof Uint8Array) walk.refuse('not JSON', OPTIONS);
  if (value === undefined && !isOptional) walk.refuse(`declared ${name}, but is nothing`, OPTIONS);
  return value;
}

/** What a block is to hold for a value, which has passed the check for its `type`. */
export function toBlock(
  value: unknown,
  type: Type | undefined,
  style: Style,
  walk: ValueWalk,
  sorter: Sorter,
): string | Uint8Array {
  const name = style === 'little-endian' ? numberType(type) : undefined;
  if (name && (value === undefined || value === null)) return '';
  if (style !== 'little-endian' || !['number', 'bigint', 'boolean'].includes(typeof value))
    return toPayload(value, walk, sorter);
  if (!name) return walk.refuse('a number of no known size', "Declare its type, such as 'u32' or 'f64'.");
  const [layout, size] = LAYOUTS[name];
  const view = new DataView(new ArrayBuffer(size));
  if (layout === 'BigInt64' || layout === 'BigUint64') view[`set${layout}`](0, BigInt(value as bigint), true);
  else view[`set${layout}`](0, withOneNaN(Number(value)), true);
  return new Uint8Array(view.buffer);
}
