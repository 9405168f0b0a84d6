import type { Check } from '../contract/checks.js';
import { PluginError } from '../contract/errors.js';
import { didYouMean, listOf, quote } from '../contract/text.js';
import { copyValue, ValueWalk } from '../contract/values.js';
import { expectName } from './arguments.js';

const MAX_ITEMS = 10_000;
const MAX_BYTES = 16 * 1024 * 1024;

type ExtensionPoints = ReadonlyMap<string, Check>;

export function findPoint(points: ExtensionPoints, name: string): Check {
  const check = points.get(name);
  if (check) return check;
  throw new PluginError(
    'NOT_FOUND',
    `the host has no extension point ${quote(name)}; it has ${listOf([...points.keys()])}.${didYouMean(name, points.keys())} ` +
      'Use one of those, or have the host call ctx.registerExtensionPoint.',
  );
}

/** What one plugin has added to the host's extension points. */
export class Contributions {
  readonly #byPoint = new Map<string, unknown[]>();
  #count = 0;
  #bytes = 0;

  add(points: ExtensionPoints, point: string, item: unknown): void {
    expectName(point, "an extension point's name");
    const check = findPoint(points, point);
    const walk = new ValueWalk('api.contribute');
    walk.position = 2;
    const checked = check(copyValue(item, walk));
    if (this.#count >= MAX_ITEMS || this.#bytes + walk.size > MAX_BYTES) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `it contributes more than ${MAX_ITEMS} items or ${MAX_BYTES >> 20} MiB. Contribute each item once, at load.`,
      );
    }
    this.#count++;
    this.#bytes += walk.size;
    const items = this.#byPoint.get(point) ?? [];
    items.push(checked);
    this.#byPoint.set(point, items);
  }

  to(point: string): readonly unknown[] {
    return this.#byPoint.get(point) ?? [];
  }
}
