import type { Check } from '../contract/checks.js';
import { messageOf, PluginError } from '../contract/errors.js';
import { didYouMean, listOf, quote } from '../contract/text.js';
import { copyValue, ValueWalk } from '../contract/values.js';
import { expectName } from './arguments.js';

const MAX_ITEMS = 10_000;
const MAX_BYTES = 16 * 1024 * 1024;

export interface ExtensionPoint {
  readonly checkItem: Check;
  readonly checkAll: ((items: readonly unknown[], functions: readonly string[]) => void) | undefined;
}

type ExtensionPoints = ReadonlyMap<string, ExtensionPoint>;

export function findPoint(points: ExtensionPoints, name: string): ExtensionPoint {
  const point = points.get(name);
  if (point) return point;
  throw new PluginError(
    'NOT_FOUND',
    `the host has no extension point ${quote(name)}; it has ${listOf([...points.keys()])}.${didYouMean(name, points.keys())} ` +
      `Use one of those, or have the host call ${name === 'routes' ? 'createHandler of plugbay/http' : 'ctx.registerExtensionPoint'} before the plugin loads.`,
  );
}

/** What one plugin has added to the host's extension points. */
export class Contributions {
  readonly #byPoint = new Map<string, unknown[]>();
  #count = 0;
  #bytes = 0;

  add(points: ExtensionPoints, point: string, item: unknown): void {
    expectName(point, "an extension point's name");
    const { checkItem } = findPoint(points, point);
    const walk = new ValueWalk('api.contribute');
    walk.position = 2;
    const checked = checkItem(copyValue(item, walk));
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

  /** Lets each point refuse what the plugin has contributed while it loaded, now that its functions are known. */
  check(points: ExtensionPoints, functions: ReadonlyMap<string, unknown>): void {
    for (const [point, items] of this.#byPoint) {
      try {
        findPoint(points, point).checkAll?.([...items], [...functions.keys()]);
      } catch (cause) {
        throw new PluginError('BAD_VALUE', `its items for ${point} are refused: ${messageOf(cause)}`, { cause });
      }
    }
  }

  to(point: string): readonly unknown[] {
    return this.#byPoint.get(point) ?? [];
  }
}
