// `structuredClone`. A built-in object is read through its class's own methods, whatever a subclass has overridden.
// biome-ignore-all lint/complexity/noArguments: a rest parameter would change the function's `length`.
(_host, { load, isHostObject }) => {
  const { builtIn, prototypes, readOptions, readView, requireArguments, typedArrayName } = load('webidl');
  const { defineProperty, getOwnPropertyDescriptor, getPrototypeOf, hasOwn } = Object;
  // A host's prelude may have removed these.
  const { FinalizationRegistry: Registry, SharedArrayBuffer: SharedBuffer, WeakRef: Reference } = globalThis;
  const tagOf = builtIn(Object, 'toString');

  const refuse = (what, remedy = 'Leave it out, or pass plain data in its place') => {
    throw new (load('dom-exception').DOMException)(`${what} could not be cloned. ${remedy}`, 'DataCloneError');
  };
  const refuseObject = (value) => refuse(tagOf(value));

  const define = (object, key, value, enumerable) =>
    defineProperty(object, key, { __proto__: null, value, writable: true, enumerable, configurable: true });

  const succeeds = (read, value) => {
    try {
      read(value);
      return true;
    } catch {
      return false;
    }
  };

  const bufferLength = builtIn(ArrayBuffer, 'byteLength');
  const maxBufferLength = builtIn(ArrayBuffer, 'maxByteLength');
  const isResizable = builtIn(ArrayBuffer, 'resizable');
  const isDetached = builtIn(ArrayBuffer, 'detached');
  const resize = builtIn(ArrayBuffer, 'resize');
  const transfer = builtIn(ArrayBuffer, 'transfer');

  const copyBuffer = (buffer) => {
    if (isDetached(buffer)) refuse('A detached ArrayBuffer', 'Use the buffer that it was transferred to');
    const options = isResizable(buffer) ? { maxByteLength: maxBufferLength(buffer) } : undefined;
    const copy = new ArrayBuffer(bufferLength(buffer), options);
    new Uint8Array(copy).set(new Uint8Array(buffer));
    return copy;
  };

  /** Whether a view grows with its buffer. Nothing tells but a change of the buffer's size, which is then undone. */
  const tracksLength = (view, { buffer, byteOffset, byteLength }, itemSize) => {
    const end = byteOffset + byteLength;
    if (SharedBuffer && buffer instanceof SharedBuffer) return buffer.growable && end + itemSize > buffer.byteLength;
    const size = bufferLength(buffer);
    if (!isResizable(buffer) || end + itemSize <= size) return false;
    const trialSize = end + itemSize <= maxBufferLength(buffer) ? end + itemSize : end - itemSize;
    if (trialSize < byteOffset) return false;
    const kept = Math.min(trialSize, size);
    const tail = new Uint8Array(buffer).slice(kept);
    resize(buffer, trialSize);
    const tracks = succeeds(readView, view) && readView(view).byteLength !== byteLength;
    resize(buffer, size);
    new Uint8Array(buffer).set(tail, kept);
    return tracks;
  };

  const copyView = (view, copies) => {
    if (!succeeds(readView, view)) refuse('A view of a detached or shrunken ArrayBuffer');
    const place = readView(view);
    const View = globalThis[typedArrayName(view) ?? 'DataView'];
    const itemSize = View.BYTES_PER_ELEMENT ?? 1;
    const length = tracksLength(view, place, itemSize) ? undefined : place.byteLength / itemSize;
    return new View(clone(place.buffer, copies), place.byteOffset, length);
  };

  const ERRORS = { __proto__: null, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError };
  const ownData = (object, key) => {
    const found = getOwnPropertyDescriptor(object, key);
    return found && hasOwn(found, 'value') ? found : undefined;
  };

  const copyError = (error, copies) => {
    const exception = tagOf(error) === '[object Error]' ? undefined : load('dom-exception').copyException(error);
    const copy = exception ?? new (ERRORS[error.name] ?? Error)();
    copies.set(error, copy);
    const { stack } = error;
    define(copy, 'stack', typeof stack === 'string' ? stack : undefined, false);
    if (exception) return copy;
    const message = ownData(error, 'message');
    if (message) define(copy, 'message', `${message.value}`, false);
    const cause = ownData(error, 'cause');
    if (cause) define(copy, 'cause', clone(cause.value, copies), false);
    return copy;
  };

  const mapEntries = builtIn(Map, 'entries');
  const copyMap = (map, copies) => {
    const copy = new Map();
    copies.set(map, copy);
    for (const [key, member] of [...mapEntries(map)]) copy.set(clone(key, copies), clone(member, copies));
    return copy;
  };

  const setValues = builtIn(Set, 'values');
  const copySet = (set, copies) => {
    const copy = new Set();
    copies.set(set, copy);
    for (const member of [...setValues(set)]) copy.add(clone(member, copies));
    return copy;
  };

  const copyProperties = (object, copies) => {
    const copy = Array.isArray(object) ? new Array(object.length) : {};
    copies.set(object, copy);
    // A getter may delete a later property.
    for (const key of Object.keys(object)) if (hasOwn(object, key)) define(copy, key, clone(object[key], copies), true);
    return copy;
  };

  /** By prototype: `check` throws for an object that only inherits from it, and `copy` copies a true instance. */
  const kinds = new Map();
  const addKind = (type, member, copy) => kinds.set(type.prototype, { check: builtIn(type, member), copy });
  for (const type of [Boolean, Number, String, BigInt]) {
    const unbox = builtIn(type, 'valueOf');
    addKind(type, 'valueOf', (box) => Object(unbox(box)));
  }
  addKind(Date, 'getTime', (date) => new Date(date));
  addKind(RegExp, 'source', (pattern) => new RegExp(pattern));
  addKind(Map, 'size', copyMap);
  addKind(Set, 'size', copySet);
  addKind(ArrayBuffer, 'byteLength', copyBuffer);
  // The copy must share the memory, which only the same object does.
  if (SharedBuffer) addKind(SharedBuffer, 'byteLength', (buffer) => buffer);

  const iterators = [[].keys(), new Map().keys(), new Set().keys(), ''[Symbol.iterator](), ''.matchAll(/./g)];
  const UNCLONABLE = new Set([
    ...[Promise, Reference, Registry, Symbol, WeakMap, WeakSet].map((type) => type?.prototype),
    ...[...iterators, [].keys().drop(0)].map(getPrototypeOf),
    ...[function* () {}, async function* () {}].map((generator) => getPrototypeOf(generator.prototype)),
  ]);

  const copierFor = (object) => {
    if (Array.isArray(object)) return copyProperties;
    if (Error.isError(object)) return copyError;
    if (ArrayBuffer.isView(object)) return copyView;
    for (let level = getPrototypeOf(object); level && level !== Object.prototype; level = getPrototypeOf(level)) {
      if (UNCLONABLE.has(level) || prototypes.has(level)) return refuseObject;
      const kind = kinds.get(level);
      if (kind && succeeds(kind.check, object)) return kind.copy;
    }
    return tagOf(object) === '[object Arguments]' ? refuseObject : copyProperties;
  };

  const clone = (value, copies) => {
    if (typeof value === 'function' || typeof value === 'symbol') refuse(load('inspect').format([value]));
    if (typeof value !== 'object' || value === null || isHostObject(value)) return value;
    const copy = copies.get(value) ?? copierFor(value)(value, copies);
    copies.set(value, copy);
    return copy;
  };

  const readTransfers = (options) => {
    const { transfer: given = [] } = readOptions('structuredClone', options);
    const listed = Object(given) === given ? [...given] : [given];
    if (listed.some((item) => Object(item) !== item)) throw new TypeError('transfer must be a list of ArrayBuffers');
    for (const item of listed)
      if (!succeeds(bufferLength, item)) refuse(`${tagOf(item)} in transfer`, 'List only ArrayBuffers there');
    if (new Set(listed).size < listed.length) refuse('An ArrayBuffer that is transferred twice', 'List it once');
    return listed;
  };

  return {
    structuredClone(value, options = undefined) {
      requireArguments('structuredClone', arguments.length, 1);
      const buffers = options === undefined ? [] : readTransfers(options);
      const copy = clone(value, new Map());
      // The copy has the buffers' bytes now. A failure must leave all of them attached.
      if (buffers.some((buffer) => isDetached(buffer))) refuse('A detached ArrayBuffer', 'Transfer it only once');
      for (const buffer of buffers) transfer(buffer, 0);
      return copy;
    },
  };
};
