// Structured clones as bytes. A thread that blocks can read only shared memory, and a browser writes no clone there.
// The bytes are a line of JSON, with a flat table of the objects, and then the contents of the buffers.
import type { Unchecked } from '../../contract/values/types.js';
import { setKey } from '../../contract/values/values.js';

/** A value that JSON lacks is a list of its kind and its text. An object is a list of only its place in the table. */
type Item =
  string | number | boolean | null | [place: number] | [kind: 'undefined' | 'number' | 'bigint', text: string];
type Row = [kind: string, ...items: Item[]];

const NEWLINE = 10;
const VIEWS = [
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView],
  (globalThis as Unchecked).Float16Array,
].filter(Boolean) as (new (
  buffer: ArrayBuffer,
) => ArrayBufferView)[];

/** Throws for a function or a symbol. An object of any other class arrives as a plain one. */
export function encode(root: unknown): Uint8Array {
  const places = new Map<object, number>();
  const buffers: Uint8Array[] = [];
  const item = (value: unknown): Item => {
    if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
    if (value === undefined) return ['undefined', ''];
    if (typeof value === 'bigint') return ['bigint', String(value)];
    if (Object.is(value, -0)) return ['number', '-0'];
    if (typeof value === 'number') return Number.isFinite(value) ? value : ['number', String(value)];
    if (typeof value !== 'object') throw new TypeError(`a ${typeof value} cannot be sent to a worker`);
    if (!places.has(value)) places.set(value, places.size);
    return [places.get(value) as number];
  };
  const withBytes = (kind: string, bytes: Uint8Array): Row => {
    buffers.push(bytes);
    return [kind, bytes.length];
  };
  const row = (value: object): Row => {
    if (Array.isArray(value)) return ['list', ...Array.from(value, item)];
    if (value instanceof Map) return ['map', ...[...value].flat().map(item)];
    if (value instanceof Set) return ['set', ...Array.from(value, item)];
    if (value instanceof Date) return ['date', item(value.getTime())];
    if (value instanceof ArrayBuffer) return withBytes('buffer', new Uint8Array(value));
    if (!ArrayBuffer.isView(value)) return ['record', ...Object.entries(value).flat().map(item)];
    const { name } = VIEWS.find((View) => value instanceof View) ?? Uint8Array;
    return withBytes(name, new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  };
  item([root]);
  const table: Row[] = [];
  // The map grows as it is read, so no depth needs the stack.
  for (const object of places.keys()) table.push(row(object));

  const parts = [new TextEncoder().encode(`${JSON.stringify(table)}\n`), ...buffers];
  const bytes = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    bytes.set(part, offset);
    offset += part.length;
  }
  return bytes;
}

export function decode(bytes: Uint8Array): unknown {
  let offset = bytes.indexOf(NEWLINE) + 1;
  const table: Row[] = JSON.parse(new TextDecoder().decode(bytes.subarray(0, offset)));
  const read = (item: Item): unknown => {
    if (!Array.isArray(item)) return item;
    if (item.length === 1) return objects[item[0]];
    if (item[0] === 'undefined') return undefined;
    return item[0] === 'bigint' ? BigInt(item[1]) : Number(item[1]);
  };
  const create = ([kind, first]: Row): object => {
    if (kind === 'list') return [];
    if (kind === 'record') return {};
    if (kind === 'map') return new Map();
    if (kind === 'set') return new Set();
    if (kind === 'date') return new Date(read(first) as number);
    const { buffer } = new Uint8Array(bytes.subarray(offset, offset + (first as number)));
    offset += buffer.byteLength;
    const View = VIEWS.find(({ name }) => name === kind);
    return View ? new View(buffer) : buffer;
  };
  const objects: Unchecked[] = table.map(create);
  for (const [place, row] of table.entries()) {
    const [kind] = row;
    const object = objects[place];
    const isPairs = kind === 'map' || kind === 'record';
    for (let at = 1; at < row.length; at += isPairs ? 2 : 1) {
      if (kind === 'list') object.push(read(row[at]));
      else if (kind === 'set') object.add(read(row[at]));
      else if (kind === 'map') object.set(read(row[at]), read(row[at + 1]));
      else if (kind === 'record') setKey(object, row[at] as string, read(row[at + 1]));
    }
  }
  return objects[0][0];
}
