// How live data looks in JavaScript: a proxy whose handler is the host's reference, so that each trap has it as `this`.
// src/api/live/proxy.ts does the same for native code. Every check is the host's.
(_host, { objects: { builtIns, addLive, isLive } }) => {
  const { apply, create, defineProperty, setPrototypeOf, arrayPrototype, objectPrototype } = builtIns;
  const refuse = () => false;
  const clamp = (value, most) => Math.min(Math.max(Math.trunc(Number(value)) || 0, 0), most);

  const byText = (a, b) => (`${a}` < `${b}` ? -1 : Number(`${a}` > `${b}`));

  /** Gives the indexes of `items` in the order that `sort` would give them: `undefined` after the rest, and holes last. */
  function sortedOrder(items, compare) {
    const rank = (at) => (items[at] !== undefined ? 0 : at in items ? 1 : 2);
    return [...items.keys()].sort((a, b) => (rank(a) || rank(b) ? rank(a) - rank(b) : compare(items[a], items[b])));
  }

  /** An array's own methods write copies item by item, and one that failed would leave its work half done. */
  function listMethods(operations) {
    const splice = (list, start, count, items) => {
      const removed = apply(arrayPrototype.slice, list, [start, start + count]);
      apply(operations.splice, list, [start, count, ...items]);
      return removed;
    };
    /** Puts at each index the item that `order` names there. */
    const reorder = (list, order) => {
      for (let start = 0; start < order.length; start++) {
        let at = start;
        for (let from = order[at]; from !== start; from = order[at]) {
          apply(operations.swap, list, [at, from]);
          order[at] = at;
          at = from;
        }
        order[at] = at;
      }
      return list;
    };
    return {
      __proto__: null,
      sort(compare = byText) {
        return reorder(this, sortedOrder(apply(arrayPrototype.slice, this, []), compare));
      },
      reverse() {
        return reorder(this, [...Array(this.length).keys()].reverse());
      },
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
      splice(...args) {
        const { length } = this;
        const [from, count, ...items] = args;
        const start = clamp(from <= -1 ? length + Math.trunc(from) : from, length);
        return splice(this, start, clamp(args.length === 1 ? length : count, length - start), items);
      },
    };
  }

  function mapPrototype(operations) {
    return {
      __proto__: builtIns.mapPrototype,
      get: operations.get,
      has: operations.has,
      get size() {
        return apply(operations.size, this, []);
      },
      set(key, value) {
        apply(operations.set, this, [key, value]);
        return this;
      },
      delete(key) {
        const had = this.has(key);
        apply(operations.delete, this, [key]);
        return had;
      },
      clear() {
        for (const key of this.keys()) this.delete(key);
      },
      *keys() {
        for (const key of apply(operations.keys, this, [])) if (this.has(key)) yield key;
      },
      *values() {
        for (const key of this.keys()) yield this.get(key);
      },
      *entries() {
        for (const key of this.keys()) yield [key, this.get(key)];
      },
      [Symbol.iterator]() {
        return this.entries();
      },
      forEach(visit, self) {
        for (const [key, value] of this) apply(visit, self, [value, key, this]);
      },
    };
  }

  function traps(operations, isList) {
    const prototype = isList ? arrayPrototype : objectPrototype;
    const methods = isList ? listMethods(operations) : create(null);
    const isInherited = (key) => key in prototype && key !== '__proto__' && key !== 'constructor';
    const isOwn = (reference, key) => typeof key === 'string' && apply(operations.has, reference, [key]);
    return {
      __proto__: null,
      get(_, key) {
        const value = typeof key === 'string' ? apply(operations.get, this, [key]) : undefined;
        return value !== undefined || !isInherited(key) ? value : (methods[key] ?? prototype[key]);
      },
      has(_, key) {
        return isOwn(this, key) || isInherited(key);
      },
      ownKeys() {
        const keys = apply(operations.keys, this, []);
        return isList ? [...keys.map(String), 'length'] : keys.map(String);
      },
      getOwnPropertyDescriptor(_, key) {
        if (!isOwn(this, key)) return undefined;
        const value = apply(operations.get, this, [key]);
        const isItem = !isList || key !== 'length';
        return { __proto__: null, value, writable: true, enumerable: isItem, configurable: isItem };
      },
      set(_, key, value, receiver) {
        if (isLive(receiver)) apply(operations.set, this, [key, value]);
        // An object that only inherits from live data keeps its own properties.
        else defineProperty(receiver, key, { value, writable: true, enumerable: true, configurable: true });
        return true;
      },
      defineProperty(_, key, descriptor) {
        const isPlain = 'value' in descriptor && descriptor.configurable !== false;
        if (isPlain) apply(operations.set, this, [key, descriptor.value]);
        return isPlain;
      },
      deleteProperty(_, key) {
        if (typeof key === 'string') apply(operations.delete, this, [key]);
        return true;
      },
      setPrototypeOf: refuse,
      preventExtensions: refuse,
    };
  }

  /** Gives the function that makes a part of this kind out of a reference. */
  return (kind, operations) => {
    const handler = kind === 'pairs' ? create(null) : traps(operations, kind === 'list');
    // The traps never change a target, so one serves all parts.
    const target = kind === 'pairs' ? Object.freeze(create(mapPrototype(operations))) : kind === 'list' ? [] : {};
    return (reference) => addLive(new builtIns.Proxy(target, setPrototypeOf(reference, handler)));
  };
};
