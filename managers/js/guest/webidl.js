// What the web's classes and functions have in common, by the rules of Web IDL.
() => {
  const { defineProperty, getOwnPropertyDescriptor, getOwnPropertyNames, getPrototypeOf } = Object;
  /** The prototypes of the web's classes and of `Intl`'s. `structuredClone` refuses their instances. */
  const prototypes = new Set();

  /** Gives each class its tag, and makes its members enumerable. */
  const defineInterfaces = (types) => {
    for (const [name, { prototype }] of Object.entries(types)) {
      for (const member of getOwnPropertyNames(prototype))
        if (member !== 'constructor') defineProperty(prototype, member, { __proto__: null, enumerable: true });
      defineProperty(prototype, Symbol.toStringTag, { __proto__: null, value: name, configurable: true });
      prototypes.add(prototype);
    }
    return types;
  };

  const requireArguments = (name, given, count) => {
    if (given < count) throw new TypeError(`${name} needs ${count} argument${count > 1 ? 's' : ''}, but got ${given}`);
  };

  const NO_OPTIONS = { __proto__: null };
  const readOptions = (name, options) => {
    if (options === undefined || options === null) return NO_OPTIONS;
    if (Object(options) === options) return options;
    throw new TypeError(`${name} needs an object as its options, but got ${typeof options}`);
  };

  /** A built-in getter or method as a function of its receiver. A subclass cannot change what that gives. */
  const builtIn = (type, name) => {
    const { get, value } = getOwnPropertyDescriptor(type.prototype, name);
    return Function.prototype.call.bind(get ?? value);
  };

  const TypedArray = getPrototypeOf(Int8Array);
  /** Gives a name such as 'Uint8Array', or `undefined` for anything but a typed array. */
  const typedArrayName = builtIn(TypedArray, Symbol.toStringTag);
  const viewReaders = (type) => ({
    buffer: builtIn(type, 'buffer'),
    byteOffset: builtIn(type, 'byteOffset'),
    byteLength: builtIn(type, 'byteLength'),
  });
  const typedArrays = viewReaders(TypedArray);
  const dataViews = viewReaders(DataView);
  /** Throws if the array's buffer is detached or has shrunk past it. */
  const checkBounds = builtIn(TypedArray, 'keys');

  /** Where a typed array or a `DataView` lies. Throws a `TypeError` if it is out of its buffer's bounds. */
  const readView = (view) => {
    const read = typedArrayName(view) ? typedArrays : dataViews;
    if (read === typedArrays) checkBounds(view);
    return { buffer: read.buffer(view), byteOffset: read.byteOffset(view), byteLength: read.byteLength(view) };
  };

  return { builtIn, defineInterfaces, prototypes, readOptions, readView, requireArguments, typedArrayName };
};
