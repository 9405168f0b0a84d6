// `Array.fromAsync`, and `toLocaleString` of arrays and typed arrays. QuickJS's own does not pass the locale on.
() => {
  const { defineProperty, getOwnPropertySymbols, getPrototypeOf } = Object;
  const { apply } = Reflect;
  const { keys: typedArrayKeys } = getPrototypeOf(Int8Array.prototype);
  // The plugin may have put another `Symbol` in the global's place.
  const { asyncIterator, iterator } = getOwnPropertySymbols(Array.prototype)[0].constructor;

  const toObject = (value, method) => {
    if (value === undefined || value === null) throw new TypeError(`${method} needs a list, but got ${value}`);
    return Object(value);
  };

  const lengthOf = (list) => Math.min(Math.max(Math.trunc(list.length) || 0, 0), Number.MAX_SAFE_INTEGER);

  const showItems = (list, length, locales, options) => {
    let text = '';
    for (let index = 0; index < length; index++) {
      const item = list[index];
      if (index > 0) text += ',';
      if (item !== undefined && item !== null) text += `${item.toLocaleString(locales, options)}`;
    }
    return text;
  };

  const isConstructor = (value) => {
    try {
      // The trap answers in place of the constructor, so none of the plugin's code runs.
      const Probe = new Proxy(value, { __proto__: null, construct: () => ({}) });
      new Probe();
      return true;
    } catch {
      return false;
    }
  };

  /** Reads the method once, and gives an iterable that calls it. Gives `undefined` if there is no such method. */
  const iterableOf = (items, key) => {
    const method = items[key];
    if (method === undefined || method === null) return undefined;
    if (typeof method !== 'function') throw new TypeError(`The items' ${key.description} is not a function`);
    return { __proto__: null, [key]: () => apply(method, items, []) };
  };

  const fromAsync = async (Type, items, mapper, self) => {
    if (mapper !== undefined && typeof mapper !== 'function')
      throw new TypeError(`Array.fromAsync needs a function to map with, but got ${typeof mapper}`);
    const list = toObject(items, 'Array.fromAsync');
    const iterable = iterableOf(items, asyncIterator) ?? iterableOf(items, iterator);
    const length = iterable ? 0 : lengthOf(list);
    const Result = isConstructor(Type) ? Type : Array;
    const result = iterable ? new Result() : new Result(length);
    let count = 0;
    const add = (value) =>
      defineProperty(result, count++, { __proto__: null, value, writable: true, enumerable: true, configurable: true });
    if (iterable) {
      for await (const item of iterable) add(mapper ? await apply(mapper, self, [item, count]) : item);
    }
    while (count < length) {
      const item = await list[count];
      add(mapper ? await apply(mapper, self, [item, count]) : item);
    }
    result.length = count;
    return result;
  };

  return {
    Array: {
      fromAsync,
      toLocaleString(array, locales, options) {
        const list = toObject(array, 'toLocaleString');
        return showItems(list, lengthOf(list), locales, options);
      },
    },
    TypedArray: {
      toLocaleString(array, locales, options) {
        // `keys` checks the receiver and its bounds, and does not read a `length` that the plugin may have replaced.
        let length = 0;
        for (const _ of apply(typedArrayKeys, array, [])) length++;
        return showItems(array, length, locales, options);
      },
    },
  };
};
