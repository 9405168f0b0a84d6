// How the host's objects, and the values that QuickJS's binary format lacks, look in JavaScript. It runs before any
// plugin code. A reference must live exactly as long as the proxy for it, so none is handed to a plugin's own code.
(host) => {
  const { create, defineProperty, getPrototypeOf, setPrototypeOf } = Object;
  const { Map, Proxy, Set, String } = globalThis;
  const { toPrimitive, toStringTag } = Symbol;
  const { apply } = Reflect;
  const { set: mapSet } = Map.prototype;
  const { add: setAdd } = Set.prototype;
  const { get: weakGet, set: weakSet } = WeakMap.prototype;
  const { repeat } = String.prototype;
  const typedArrays = create(null);
  for (const name of Object.getOwnPropertyNames(globalThis))
    if (name.endsWith('Array')) typedArrays[name] = globalThis[name];
  /** By a class's prototype, and by its maker. */
  const classes = new WeakMap();
  const refuse = () => false;

  /** Gives the function that makes an object of a reference. Members lie on a prototype, so that this costs the same for any class. */
  const newClass = (name, refuseWrite) => {
    const prototype = create(null);
    const parts = { prototype, setters: create(null), listed: create(null), fields: setPrototypeOf([], null) };
    const write = (_, key) => refuseWrite(String(key));
    const handler = {
      __proto__: null,
      ownKeys: () => parts.fields,
      getOwnPropertyDescriptor: (_, key) => parts.listed[key],
      set(reference, key, value) {
        if (parts.setters[key] === undefined) write(reference, key);
        apply(parts.setters[key], reference, [value]);
        return true;
      },
      defineProperty: write,
      deleteProperty: write,
      setPrototypeOf: refuse,
      preventExtensions: refuse,
    };
    defineProperty(prototype, toStringTag, { __proto__: null, value: name });
    defineProperty(prototype, toPrimitive, { __proto__: null, value: () => `[object ${name}]` });
    const make = (reference) => new Proxy(setPrototypeOf(reference, prototype), handler);
    apply(weakSet, classes, [prototype, parts]);
    apply(weakSet, classes, [make, parts]);
    return make;
  };

  const addMember = (make, kind, name, isListed, fn) => {
    const { prototype, setters, listed, fields } = apply(weakGet, classes, [make]);
    if (kind === 'set') setters[name] = fn;
    else
      defineProperty(prototype, name, kind === 'get' ? { __proto__: null, get: fn } : { __proto__: null, value: fn });
    if (!isListed) return;
    listed[name] = { __proto__: null, get: fn, enumerable: true, configurable: true };
    fields[fields.length] = name;
  };

  const isObject = (value) =>
    typeof value === 'object' && value !== null && apply(weakGet, classes, [getPrototypeOf(value)]) !== undefined;

  const readOnly = (record, field) => {
    const write = (_, key) => host.refuseRecordWrite(field, String(key));
    return new Proxy(record, { __proto__: null, set: write, deleteProperty: write });
  };

  /** Adds the members to a collection, or to a new one. */
  const collectionOf = (isSet, made = isSet ? new Set() : new Map(), members = []) => {
    for (let at = 0; at < members.length; at += isSet ? 1 : 2)
      apply(isSet ? setAdd : mapSet, made, isSet ? [members[at]] : [members[at], members[at + 1]]);
    return made;
  };

  /** The host writes the contents of these two in place. */
  const blankText = (length, isWide) => apply(repeat, isWide ? '\u0100' : ' ', [length]);
  const blankArray = (name, length) => new typedArrays[name](length);

  return { newClass, addMember, isObject, readOnly, collectionOf, blankText, blankArray };
};
