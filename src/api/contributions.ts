import { messageOf, PluginError } from '../contract/errors.js';
import { didYouMean, listOf, quote } from '../contract/text.js';
import type { Check } from '../contract/values/checks.js';
import { type Classes, copyValue } from '../contract/values/kinds.js';
import type { Infer, Type, Unchecked } from '../contract/values/types.js';
import { ValueWalk } from '../contract/values/values.js';
import { expectName } from './arguments.js';
import type { Disposables, Quota } from './disposables.js';

const MAX_BYTES = 16 * 1024 * 1024;
const QUOTA: Quota = {
  most: 10_000,
  refusal: 'it contributes more than 10000 items or 16 MiB. Contribute each item once, at load.',
};

export interface ExtensionPoint {
  readonly type: Type;
  readonly checkItem: Check;
  readonly takesFunctions: boolean;
  readonly checkAll: ((items: readonly unknown[], functions: readonly string[]) => void) | undefined;
}

/** What `registerExtensionPoint` gives. With it, `loader.extensions` knows the items' type. */
export interface ExtensionPointDefinition<Item = Unchecked> {
  readonly name: string;
  /** Never set: it only carries the type. */
  readonly item?: Item;
}

export type ItemOf<T, Functions> = Type extends T
  ? Unchecked
  : Infer<T, undefined extends Functions ? 'taken' : 'taken with functions'>;

type ExtensionPoints = ReadonlyMap<string, ExtensionPoint>;

export function findPoint(points: ExtensionPoints, name: string): ExtensionPoint {
  const point = points.get(name);
  if (point) return point;
  throw new PluginError(
    'NOT_FOUND',
    `the host has no extension point ${quote(name)}; it has ${listOf([...points.keys()])}.${didYouMean(name, points.keys())} ` +
      'Use one of those, or have the host call ctx.registerExtensionPoint, or what calls that, such as createHandler of plugbay/http, before the plugin loads.',
  );
}

/** What one plugin has added to the host's extension points. */
export class Contributions {
  readonly #byPoint = new Map<string, unknown[]>();
  readonly #disposables: Disposables;
  #bytes = 0;

  constructor(disposables: Disposables) {
    this.#disposables = disposables;
  }

  add(points: ExtensionPoints, point: string, item: unknown, classes: Classes, hasTables: boolean): void {
    expectName(point, "an extension point's name");
    const { checkItem, takesFunctions } = findPoint(points, point);
    const walk = new ValueWalk('api.contribute', undefined, takesFunctions ? { functions: 'keep' } : {});
    walk.position = 2;
    const checked = checkItem(copyValue(item, walk, classes), hasTables);
    const { size } = walk;
    if (this.#bytes + size > MAX_BYTES) throw new PluginError('LIMIT_EXCEEDED', QUOTA.refusal);
    this.#disposables.add(() => {
      const items = this.#byPoint.get(point) ?? [];
      this.#byPoint.set(point, items);
      this.#bytes += size;
      items.push(checked);
      // Contributions are undone only newest first.
      return () => {
        this.#bytes -= size;
        items.pop();
      };
    }, QUOTA);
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
