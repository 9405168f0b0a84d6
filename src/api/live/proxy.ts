// How live data looks to native code. managers/js/guest/live.js does the same inside QuickJS.
import { BEHIND, type Live, type LiveKind } from '../../contract/values/live.js';
import type { Unchecked } from '../../contract/values/types.js';
import type { LiveOperationName } from './operations.js';

type Run = (operation: LiveOperationName, ...args: unknown[]) => Unchecked;

const RUN = Symbol('run');
const INSPECT = Symbol.for('nodejs.util.inspect.custom');

interface Running {
  readonly [RUN]: Run;
}

function splice(list: unknown[] & Running, start: number, count: number, items: unknown[]): unknown[] {
  const removed = Array.prototype.slice.call(list, start, start + count);
  list[RUN]('splice', start, count, ...items);
  return removed;
}

const clamp = (value: unknown, most: number): number => Math.min(Math.max(Math.trunc(Number(value)) || 0, 0), most);

function byText(a: unknown, b: unknown): number {
  return `${a}` < `${b}` ? -1 : Number(`${a}` > `${b}`);
}

/** Gives the indexes of `items` in the order that `sort` would give them: `undefined` after the rest, and holes last. */
function sortedOrder(items: unknown[], compare: typeof byText): number[] {
  const rank = (at: number): number => (items[at] !== undefined ? 0 : at in items ? 1 : 2);
  return [...items.keys()].sort((a, b) => (rank(a) || rank(b) ? rank(a) - rank(b) : compare(items[a], items[b])));
}

/** Puts at each index the item that `order` names there. */
function reorder(list: unknown[] & Running, order: number[]): unknown[] {
  for (let start = 0; start < order.length; start++) {
    let at = start;
    for (let from = order[at]; from !== start; from = order[at]) {
      list[RUN]('swap', at, from);
      order[at] = at;
      at = from;
    }
    order[at] = at;
  }
  return list;
}

/** An array's own methods write copies item by item, and one that failed would leave its work half done. */
const LIST_METHODS: Record<PropertyKey, (this: unknown[] & Running, ...args: Unchecked[]) => unknown> = {
  push(...items) {
    splice(this, this.length, 0, items);
    return this.length;
  },
  unshift(...items) {
    splice(this, 0, 0, items);
    return this.length;
  },
  shift() {
    return splice(this, 0, Math.min(this.length, 1), [])[0];
  },
  sort(compare = byText) {
    return reorder(this, sortedOrder(Array.prototype.slice.call(this), compare));
  },
  reverse() {
    return reorder(this, [...Array(this.length).keys()].reverse());
  },
  splice(...args) {
    const { length } = this;
    const [from, count, ...items] = args;
    const start = clamp(from <= -1 ? length + Math.trunc(from) : from, length);
    return splice(this, start, clamp(args.length === 1 ? length : count, length - start), items);
  },
};

class LiveMap {
  declare readonly [RUN]: Run;

  get size(): number {
    return this[RUN]('size');
  }

  get(key: unknown): unknown {
    return this[RUN]('get', key);
  }

  has(key: unknown): boolean {
    return this[RUN]('has', key);
  }

  set(key: unknown, value: unknown): this {
    this[RUN]('set', key, value);
    return this;
  }

  delete(key: unknown): boolean {
    const had = this.has(key);
    this[RUN]('delete', key);
    return had;
  }

  clear(): void {
    for (const key of this.keys()) this.delete(key);
  }

  *keys(): Generator<unknown> {
    for (const key of this[RUN]('keys')) if (this.has(key)) yield key;
  }

  *values(): Generator<unknown> {
    for (const key of this.keys()) yield this.get(key);
  }

  *entries(): Generator<[unknown, unknown]> {
    for (const key of this.keys()) yield [key, this.get(key)];
  }

  [Symbol.iterator](): Generator<[unknown, unknown]> {
    return this.entries();
  }

  [INSPECT](): unknown {
    return new Map(this);
  }

  forEach(visit: (value: unknown, key: unknown, map: this) => void, self?: unknown): void {
    for (const [key, value] of this) visit.call(self, value, key, this);
  }
}
Object.setPrototypeOf(LiveMap.prototype, Map.prototype);

/** Node prints a proxy's target, and calls this method of the target on the proxy. */
function inspect(this: object): unknown {
  return Array.isArray(this) ? [...this] : { ...this };
}

/** `behind` is the part itself, which only the host's thread has. */
export function liveProxy(kind: LiveKind, run: Run, behind?: Live): object {
  if (kind === 'pairs')
    return Object.freeze(Object.create(LiveMap.prototype, { [RUN]: { value: run }, [BEHIND]: { value: behind } }));
  const isList = kind === 'list';
  const prototype = isList ? Array.prototype : Object.prototype;
  const isInherited = (key: PropertyKey): boolean => key in prototype && key !== '__proto__' && key !== 'constructor';
  const target = Object.defineProperty(isList ? [] : {}, INSPECT, { value: inspect, configurable: true });
  const proxy: object = new Proxy(target, {
    get(_, key, receiver) {
      if (key === BEHIND) return receiver === proxy ? behind : undefined;
      if (key === RUN) return run;
      const value = typeof key === 'string' ? run('get', key) : undefined;
      if (value !== undefined || !isInherited(key)) return value;
      return isList && Object.hasOwn(LIST_METHODS, key) ? LIST_METHODS[key] : Reflect.get(prototype, key);
    },
    has: (_, key) => (typeof key === 'string' && run('has', key)) || isInherited(key),
    ownKeys: () => [...run('keys').map(String), ...(isList ? ['length'] : [])],
    getOwnPropertyDescriptor(_, key) {
      if (typeof key !== 'string' || !run('has', key)) return undefined;
      const isItem = !isList || key !== 'length';
      return { value: run('get', key), writable: true, enumerable: isItem, configurable: isItem };
    },
    set(_, key, value, receiver) {
      // An object that only inherits from live data keeps its own properties.
      if (receiver !== proxy) return Reflect.set(Object.create(null), key, value, receiver);
      run('set', key, value);
      return true;
    },
    defineProperty(_, key, descriptor) {
      const isPlain = 'value' in descriptor && descriptor.configurable !== false;
      if (isPlain) run('set', key, descriptor.value);
      return isPlain;
    },
    deleteProperty(_, key) {
      if (typeof key === 'string') run('delete', key);
      return true;
    },
    setPrototypeOf: () => false,
    preventExtensions: () => false,
  });
  return proxy;
}
