import { PluginError } from '../../contract/errors.js';
import { type Classes, measureValue } from '../../contract/values/kinds.js';
import { ValueWalk } from '../../contract/values/values.js';
import type { Runtime } from './runtime.js';

/** Nothing this small can be what fills a plugin's memory. */
const HARMLESS_BYTES = 16 * 1024;

const isHarmless = (value: unknown): boolean =>
  typeof value === 'string' ? value.length < HARMLESS_BYTES : typeof value !== 'object' || value === null;

/** Roughly the memory that values take in a sandbox. Those that cannot cross are refused where they are copied. */
export function sizeOf(values: readonly unknown[], classes: Classes, isRough = true): number {
  if (isRough && values.every(isHarmless)) return 0;
  const walk = new ValueWalk('');
  try {
    for (const value of values) measureValue(value, walk, classes);
  } catch {
    // What was counted so far is copied before the refusal.
  }
  return walk.size;
}

/** Keeps one plugin from getting another stopped by sending it more than its memory holds. A copy takes room twice. */
export function checkRoom(receiver: Pick<Runtime, 'bundle' | 'freeMemory'>, size: number, what: () => string): void {
  if (size < HARMLESS_BYTES || size * 2 <= receiver.freeMemory) return;
  const { bundle } = receiver;
  const message = `${bundle} has no room for ${what()}, about ${Math.ceil(size / 2 ** 20)} MB. Send it in smaller parts, or raise its limits.memoryMb.`;
  throw new PluginError('LIMIT_EXCEEDED', message, { bundle });
}
