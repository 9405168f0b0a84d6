import { toBytes } from '../../platform/bytes/bytes.js';
import { name, unsigned } from '../metering/binary.js';

const TYPES = { i32: 0x7f, i64: 0x7e } as const;

type NumberType = keyof typeof TYPES;

/** Wraps `fn` as a WebAssembly function with the given types, so that it can be put in a WebAssembly table. */
export function nativeFunction(
  inputs: readonly NumberType[],
  outputs: readonly NumberType[],
  fn: (...args: never[]) => unknown,
): CallableFunction {
  // A module that only exports its own import does the wrapping.
  const list = (types: readonly NumberType[]): number[] => [types.length, ...types.map((type) => TYPES[type])];
  const section = (id: number, ...item: number[]): number[] => [id, ...unsigned(item.length + 1), 1, ...item];
  const header = [0, ...toBytes('asm'), 1, 0, 0, 0];
  const type = section(1, 0x60, ...list(inputs), ...list(outputs));
  const imported = section(2, ...name('host'), ...name('fn'), 0, 0);
  const exported = section(7, ...name('fn'), 0, 0);
  const module = new WebAssembly.Module(Uint8Array.from([...header, ...type, ...imported, ...exported]));
  return new WebAssembly.Instance(module, { host: { fn } }).exports.fn as CallableFunction;
}
