import { type LoadContext, PluginError, type Signature } from '../../src/index.js';
import { isPromise } from '../../src/sandbox/index.js';
import { withOneNaN } from '../shared/numbers.js';
import type { Instance } from './instance.js';

/** Runs host code for a module. That is never cut short, but a module that is late when it returns is stopped. */
export function callHost(instance: Instance, name: string, signature: Signature, work: () => unknown): unknown {
  const { call } = instance;
  const needsWorker = (): PluginError =>
    new PluginError(
      'ASYNC_REQUIRED',
      `${name} has to wait, and WebAssembly can wait only on a thread of its own. Give the plugin isolation: 'worker'.`,
    );
  if (signature.async && !call.block) throw needsWorker();
  instance.checkDeadline();
  try {
    const result = call.block ? call.block(work) : work();
    if (!isPromise(result)) return result;
    result.then(undefined, () => {});
    throw needsWorker();
  } finally {
    instance.checkDeadline();
  }
}

export function toNumberType(value: unknown, type: string, subject: string): number | bigint {
  const number = typeof value === 'boolean' ? Number(value) : value;
  if (type === 'f32' || type === 'f64') {
    if (typeof number === 'number') return withOneNaN(number);
  } else if ((type === 'i32' || type === 'i64') && (typeof number === 'bigint' || Number.isSafeInteger(number))) {
    // WebAssembly's integers have no sign of their own, so both readings are in range.
    const whole = BigInt(number as number | bigint);
    const bits = type === 'i32' ? 32 : 64;
    if (BigInt.asIntN(bits, whole) === whole || BigInt.asUintN(bits, whole) === whole)
      return type === 'i32' ? Number(whole) : whole;
  }
  const shown = typeof number === 'number' || typeof number === 'bigint' ? number : `of type ${typeof value}`;
  throw new PluginError(
    'BAD_VALUE',
    `${subject} must be a number that fits ${type}, but is ${shown}. A module that is not an Extism plugin takes only numbers.`,
  );
}

/** Reads a module's number as the type that was declared for it. */
export function fromNumberType(value: unknown, type: Signature['output']): unknown {
  const name = typeof type === 'string' ? type.replace('?', '') : undefined;
  if (name === 'bool' && typeof value === 'number') return value !== 0;
  if (name === 'u64' && typeof value === 'bigint') return BigInt.asUintN(64, value);
  if (name === 'u32' && typeof value === 'number' && (value | 0) === value) return value >>> 0;
  const isSmall =
    typeof value === 'bigint' &&
    name !== undefined &&
    /^[iu](8|16|32)$/.test(name) &&
    Number.isSafeInteger(Number(value));
  return isSmall ? Number(value) : value;
}

/** A host function as an import that takes and gives plain numbers. */
export function plainImport(
  context: LoadContext,
  instance: () => Instance,
  name: string,
  outputs: readonly string[],
): ((...args: number[]) => unknown) | undefined {
  const fn = context.api.host[name];
  if (!fn) return undefined;
  const signature = context.signatures[name];
  return (...args) => {
    const result = callHost(instance(), name, signature, () =>
      fn(...args.map((value, index) => fromNumberType(value, signature.inputs?.[index]))),
    );
    const convert = (value: unknown, index: number): unknown =>
      toNumberType(value, outputs[index], `the result of ${name}`);
    if (outputs.length < 2) return outputs.length === 0 ? undefined : convert(result, 0);
    return outputs.map((_, index) => convert((result as unknown[] | undefined)?.[index], index));
  };
}
