// How the host's objects, and the values that QuickJS's binary format lacks, look in JavaScript. It runs before any
// plugin code. A reference must live exactly as long as the proxy for it, so none is handed to a plugin's own code.
(host) => {
  const { create, defineProperty, getPrototypeOf, setPrototypeOf } = Object;
  const { Map, Proxy, Set, String, TypeError } = globalThis;
  const { hasInstance, toPrimitive, toStringTag } = Symbol;
  const { apply } = Reflect;
  const { set: mapSet } = Map.prototype;
  const { add: setAdd } = Set.prototype;
  const { get: weakGet, set: weakSet } = WeakMap.prototype;
  const { bind, call } = Function.prototype;
  const { repeat } = String.prototype;
  const typedArrays = create(null);
  for (const name of Object.getOwnPropertyNames(globalThis))
    if (name.endsWith('Array')) typedArrays[name] = globalThis[name];
  /** By a class's prototype, and by its maker. */
  const classes = new WeakMap();
  /** The prototypes that the host's prelude has for by-value classes: by name, and the reverse. */
  const guestPrototypes = create(null);
  const guestNames = new WeakMap();
  const liveParts = new WeakMap();
  /** For the script on live data, which is compiled when the plugin may have replaced these. */
  const builtIns = {
    Proxy,
    apply,
    create,
    defineProperty,
    setPrototypeOf,
    mapPrototype: Map.prototype,
    arrayPrototype: Array.prototype,
    objectPrototype: Object.prototype,
  };
  const refuse = () => false;

  /** Gives the function that makes an object of a reference. Members lie on a prototype, so that this costs the same for any class. */
  const newClass = (name, refuseWrite, lineage, converts) => {
    const prototype = create(null);
    const setters = create(null);
    const parts = {
      prototype,
      lineage,
      methods: create(null),
      setters,
      listed: create(null),
      fields: setPrototypeOf([], null),
    };
    const refuseKey = (key) => refuseWrite(String(key));
    const write = (_, key) => refuseKey(key);
    const handler = {
      __proto__: null,
      ownKeys: () => parts.fields,
      getOwnPropertyDescriptor: (_, key) => parts.listed[key],
      set(reference, key, value) {
        (setters[key] ?? refuseKey(key))(reference, value);
        return true;
      },
      defineProperty: write,
      deleteProperty: write,
      setPrototypeOf: refuse,
      preventExtensions: refuse,
    };
    defineProperty(prototype, toStringTag, { __proto__: null, value: name });
    function convert(hint) {
      const { toString: asText, valueOf: asValue } = parts.methods;
      const method = converts && (hint === 'string' ? (asText ?? asValue) : (asValue ?? asText));
      return method ? apply(method, this, []) : `[object ${name}]`;
    }
    defineProperty(prototype, toPrimitive, { __proto__: null, value: convert });
    const make = (reference) => new Proxy(setPrototypeOf(reference, prototype), handler);
    apply(weakSet, classes, [prototype, parts]);
    apply(weakSet, classes, [make, parts]);
    return make;
  };

  const addMember = (make, kind, name, isListed, fn) => {
    const { prototype, methods, setters, listed, fields } = apply(weakGet, classes, [make]);
    if (kind === 'call') methods[name] = fn;
    if (kind === 'set') setters[name] = apply(bind, call, [fn]);
    else
      defineProperty(prototype, name, kind === 'get' ? { __proto__: null, get: fn } : { __proto__: null, value: fn });
    if (!isListed) return;
    listed[name] = { __proto__: null, get: fn, enumerable: true, configurable: true };
    fields[fields.length] = name;
  };

  const isObject = (value) =>
    typeof value === 'object' && value !== null && apply(weakGet, classes, [getPrototypeOf(value)]) !== undefined;

  const isLive = (value) => apply(weakGet, liveParts, [value]) === true;

  const addLive = (part) => {
    apply(weakSet, liveParts, [part, true]);
    return part;
  };

  const isInstance = (value, name, guest) => {
    if (typeof value !== 'object' || value === null) return false;
    const prototype = getPrototypeOf(value);
    if (guest !== undefined) return prototype === guestPrototypes[guest];
    const lineage = apply(weakGet, classes, [prototype])?.lineage ?? [];
    for (let at = 0; at < lineage.length; at++) if (lineage[at] === name) return true;
    return false;
  };

  /** Gives a host function the form of a class, for `new` and `instanceof`. */
  const newConstructor = (make, name, guest) => {
    function Made(...args) {
      if (new.target && new.target !== Made)
        throw new TypeError(`${name} is the host's class, and cannot be extended. Keep one of its objects in a field.`);
      return apply(make, undefined, args);
    }
    defineProperty(Made, 'name', { __proto__: null, value: name });
    return defineProperty(Made, hasInstance, { __proto__: null, value: (value) => isInstance(value, name, guest) });
  };

  /** Takes what the host's prelude has under a name, and gives its prototype if it is a class. */
  const addGuestClass = (name, Class) => {
    const prototype = typeof Class === 'function' ? Class.prototype : undefined;
    if (typeof prototype !== 'object' || prototype === null) return undefined;
    apply(weakSet, guestNames, [prototype, name]);
    guestPrototypes[name] = prototype;
    return prototype;
  };

  const isGuestPrototype = (prototype) => apply(weakGet, guestNames, [prototype]) !== undefined;

  /** The host knows such a proxy by its handler's prototype, and reads the record behind it. */
  const readOnlyPrototype = create(null);

  /** Gives the handler of the proxies that make a field's records read-only. */
  const newReadOnly = (field) => {
    const write = (_, key) => host.refuseRecordWrite(field, String(key));
    return { __proto__: readOnlyPrototype, set: write, deleteProperty: write };
  };

  const finishRecord = (record, prototype, readOnly) => {
    if (prototype) setPrototypeOf(record, prototype);
    return readOnly ? new Proxy(record, readOnly) : record;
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

  return {
    builtIns,
    isLive,
    addLive,
    newClass,
    addMember,
    isObject,
    newConstructor,
    addGuestClass,
    isGuestPrototype,
    newReadOnly,
    readOnlyPrototype,
    finishRecord,
    collectionOf,
    blankText,
    blankArray,
  };
};
