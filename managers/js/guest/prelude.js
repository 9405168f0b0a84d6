// Runs in QuickJS before any plugin code. It builds `api` and the globals on the host's operations, and gives
// the host what it cannot do from outside. A plugin that tampers with any of it harms only itself.
(setUpObjects, setUpGlobals, names, ...operations) => {
  const host = Object.fromEntries(names.map((name, index) => [name, operations[index]]));
  const objects = setUpObjects(host);
  const {
    assign,
    create,
    defineProperty,
    freeze,
    getOwnPropertyDescriptor,
    getOwnPropertyNames,
    getPrototypeOf,
    hasOwn,
    keys,
    setPrototypeOf,
  } = Object;
  const { apply, ownKeys } = Reflect;
  const { isArray } = Array;
  const { Error, Map, Promise, Set, String, TypeError } = globalThis;
  const evaluate = globalThis.eval;
  const { then } = Promise.prototype;
  const objectPrototype = Object.prototype;
  const method = (type, name) => Function.prototype.call.bind(type.prototype[name]);
  const mapGet = method(Map, 'get');
  const mapSet = method(Map, 'set');
  const weakGet = method(WeakMap, 'get');
  const weakSet = method(WeakMap, 'set');
  const mapEach = method(Map, 'forEach');
  const setEach = method(Set, 'forEach');
  const setAdd = method(Set, 'add');
  const mapHas = method(Map, 'has');
  const setHas = method(Set, 'has');
  const inherits = method(Object, 'isPrototypeOf');
  const mapPrototype = Map.prototype;
  const setPrototype = Set.prototype;
  const slice = method(String, 'slice');

  const MAX_TEXT = 16 * 1024;
  const MAX_CAUSES = 16;
  const MAX_OUTPUT = 128 * 1024;
  // A little past the host's own limits, so that the host is the one to refuse.
  const MAX_DEPTH = 210;
  const MAX_ITEMS = 2_100_000;

  const define = (object, name, value, enumerable = false) =>
    defineProperty(object, name, { __proto__: null, value, enumerable, writable: true, configurable: true });

  const scripts = create(null);
  const compile = (source) => {
    try {
      host.web('stripSource', true);
      return evaluate(source);
    } finally {
      host.web('stripSource', false);
    }
  };
  /** Compiles one of the scripts beside this one, when a plugin first needs it. */
  const load = (name) => {
    scripts[name] ??= compile(host.web('webSource', name))(host, {
      isHostObject: objects.isObject,
      objects,
      load,
      timers,
      print,
      indent,
    });
    return scripts[name];
  };
  const inspect = () => load('inspect');

  const api = {};
  for (const [path, fn] of Object.entries(host)) {
    const [root, first, second] = path.split('.');
    if (root === 'api') api[first] = second ? { ...api[first], [second]: fn } : fn;
  }
  const natives = { ...api };

  const needFunction = (callback, what) => {
    if (typeof callback !== 'function') throw new TypeError(`${what} needs a function, but got ${typeof callback}`);
    return callback;
  };
  // An event that nobody registered ignores any filter, even one that cannot cross to the host. No other event takes `false`.
  const listen = (event, listener, filter) => {
    try {
      return natives.on(event, listener, filter);
    } catch (error) {
      if (filter === undefined) throw error;
      try {
        return natives.on(event, listener, false);
      } catch {
        throw error;
      }
    }
  };
  const timer =
    (name) =>
    (callback, ms, ...args) => {
      needFunction(callback, name);
      return natives[name](args.length > 0 ? () => apply(callback, undefined, args) : callback, +ms || 0);
    };
  const clear = (id) => {
    if (typeof id === 'number') natives.clearTimeout(id);
  };

  const text = (args) => {
    const isSimple = args.length === 1 && typeof args[0] === 'string';
    return slice(isSimple ? args[0] : inspect().format(args), 0, MAX_OUTPUT);
  };
  const logAt = (level) => (message, fields) => {
    try {
      natives.log[level](text([message]), fields);
    } catch {
      natives.log[level](text([message]), inspect().loggable(fields));
    }
  };
  let margin = '';
  const indent = (levels) => {
    margin = levels > 0 ? `${margin}  ` : slice(margin, 0, 2 * levels);
  };
  const print = (level, args) => natives.log[level](margin ? text(args).replace(/^/gm, margin) : text(args));

  const timers = {
    setTimeout: timer('setTimeout'),
    setInterval: timer('setInterval'),
    clearTimeout: clear,
    clearInterval: clear,
  };
  Object.assign(api, timers, {
    log: { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
    // What removes a listener is a function of the plugin's own, which takes any arguments.
    on(event, listener, filter) {
      const remove = listen(event, needFunction(listener, 'api.on'), filter);
      return () => remove();
    },
    valid: (object) =>
      (typeof object === 'function' || objects.isObject(object) || objects.isLive(object)) && natives.valid(object),
  });

  setUpGlobals(host, { define, load, print }, { api, ...timers });

  /** Runs when the host has completed `api`. */
  const setUp = () => {
    const { bundle } = api;
    freeze(define(bundle, 'toString', () => `${bundle.id}-v${bundle.version}.${bundle.format}`));
    for (const name of keys(api.host)) define(globalThis, name, api.host[name]);
  };

  const newNamespace = (isDependency) => (isDependency ? {} : create(null));
  const setMember = (namespace, name, value) => void define(namespace, name, value, true);
  const removeMember = (namespace, name) => delete namespace[name];

  /** Gives the names of a module's functions, and then each function. A default object's methods count too. */
  const functionsOf = (module, classWarning) => {
    const found = [[]];
    const add = (name, fn) => {
      define(found[0], found[0].length, name, true);
      define(found, found.length, fn, true);
    };
    const owner = module.default;
    // Only a class has a prototype that cannot be replaced.
    if (typeof owner === 'function' && getOwnPropertyDescriptor(owner, 'prototype')?.writable === false)
      api.log.warn(classWarning);
    const levels = [];
    for (
      let level = owner;
      typeof level === 'object' && level !== null && level !== objectPrototype;
      level = getPrototypeOf(level)
    ) {
      define(levels, levels.length, level, true);
    }
    // Furthest first, since a later function takes the place of one of the same name.
    for (let depth = levels.length - 1; depth >= 0; depth--) {
      const methods = getOwnPropertyNames(levels[depth]);
      for (let index = 0; index < methods.length; index++) {
        const fn = getOwnPropertyDescriptor(levels[depth], methods[index]).value;
        if (typeof fn === 'function' && methods[index] !== 'constructor')
          add(methods[index], (...args) => apply(fn, owner, args));
      }
    }
    const exported = keys(module);
    for (let index = 0; index < exported.length; index++) {
      if (typeof module[exported[index]] === 'function') add(exported[index], module[exported[index]]);
    }
    return found;
  };

  const hostErrors = new WeakMap();
  const makeError = (id, name, message, code) => {
    const made = define(new Error(message), 'name', name);
    if (code !== undefined) define(made, 'code', code, true);
    weakSet(hostErrors, made, id);
    return made;
  };

  const orElse = (read, otherwise) => {
    try {
      const value = read();
      return typeof value === 'string' ? slice(value, 0, MAX_TEXT) : otherwise;
    } catch {
      return otherwise;
    }
  };

  /** Gives the message, the stack, the id of the host's error if it is one, its name, its cause, and its `errors`. */
  const describeError = (thrown, room = { left: MAX_CAUSES }) => {
    const message = orElse(() => thrown.message);
    const name = orElse(() => thrown.name, 'Error');
    const plainly = () =>
      orElse(
        () => (typeof thrown === 'object' ? inspect().format([thrown]) : String(thrown)),
        'a value that cannot be printed',
      );
    const whole = message === undefined ? plainly() : name === 'Error' ? message : `${name}: ${message}`;
    const described = [
      whole,
      orElse(() => thrown.stack, ''),
      weakGet(hostErrors, thrown),
      message === undefined ? undefined : name,
    ];
    try {
      const { cause, errors } = message === undefined ? {} : thrown;
      define(described, 4, cause !== undefined && room.left-- > 0 && describeError(cause, room), true);
      for (let at = 0; isArray(errors) && at < errors.length && room.left-- > 0; at++)
        define(described, 5 + at, describeError(errors[at], room), true);
    } catch {
      // A getter has failed, so the chain ends here.
    }
    return described;
  };

  const describeObject = (object) =>
    `an instance of ${slice(orElse(() => object.constructor.name, '') || 'a class', 0, 100)}`;

  /** Copies a value through its getters, proxies and holes, keeping shared parts and cycles for the host to find. */
  const plain = (root, isState) => {
    const copies = new Map();
    let depth = 0;
    let items = 0;
    /** The parts that are still to be filled, each with its copy, as a linked list. */
    let waiting;
    const copyOf = (value) => {
      if (typeof value !== 'object' || value === null) return value;
      const known = mapGet(copies, value);
      if (known) return known;
      const copy = (isState || depth <= MAX_DEPTH) && items <= MAX_ITEMS ? emptyLike(value) : undefined;
      if (copy === undefined) return value;
      mapSet(copies, value, copy);
      waiting = { __proto__: null, value, copy, depth: depth + 1, next: waiting };
      return copy;
    };
    const result = copyOf(root);
    while (waiting) {
      const { value, copy } = waiting;
      depth = waiting.depth;
      waiting = waiting.next;
      items++;
      fillCopy(copy, value, copyOf);
      if (isState) copyHidden(copy, value);
    }
    return result;
  };

  /** Nothing for what the host either reads as it is or refuses. */
  const emptyLike = (value) => {
    if (objects.isLive(value)) return undefined;
    const prototype = getPrototypeOf(value);
    if (isArray(value)) return [];
    if (prototype === objectPrototype || prototype === null) return {};
    if (objects.isGuestPrototype(prototype)) return create(prototype);
    const isMap = inherits(mapPrototype, value);
    if (!isMap && !inherits(setPrototype, value)) return undefined;
    try {
      (isMap ? mapHas : setHas)(value);
    } catch {
      // It only has the prototype of a collection.
      return undefined;
    }
    return isMap ? new Map() : new Set();
  };

  /** Gives a state's copy the prototype and the hidden keys of the original, for the host to keep or to report. */
  const copyHidden = (copy, value) => {
    const all = ownKeys(value);
    for (let index = 0; index < all.length; index++) if (!hasOwn(copy, all[index])) define(copy, all[index], undefined);
    setPrototypeOf(copy, getPrototypeOf(value));
  };

  /** Holes and named properties are copied too, so that the host can report them. */
  const fillCopy = (copy, value, copyOf) => {
    const prototype = getPrototypeOf(copy);
    if (prototype === mapPrototype) mapEach(value, (member, key) => mapSet(copy, copyOf(key), copyOf(member)));
    else if (prototype === setPrototype) setEach(value, (member) => setAdd(copy, copyOf(member)));
    else if (isArray(copy)) {
      const { length } = value;
      if (length > MAX_ITEMS) {
        copy.length = MAX_ITEMS;
        return;
      }
      for (let index = 0; index < length; index++) {
        const item = value[index];
        if (item !== undefined || index in value) define(copy, index, copyOf(item), true);
      }
      if (length > copy.length) copy.length = length;
    }
    const names = keys(value);
    for (let index = 0; index < names.length; index++)
      if (!hasOwn(copy, names[index])) define(copy, names[index], copyOf(value[names[index]]), true);
  };

  /** Such copies share their shapes, which objects whose prototype has been changed do not. */
  const withoutPrototype = (object) => assign(create(null), object);

  const watch = (promise, id) =>
    void apply(then, promise, [(value) => host.settled(id, true, value), (reason) => host.settled(id, false, reason)]);

  const waits = create(null);
  const newWait = (id) =>
    new Promise((resolve, reject) => {
      // The error notes where the call is, for the case that it fails.
      waits[id] = [reject, resolve, new Error()];
    });
  const endWait = (id, ok, value) => {
    const settle = waits[id][+ok];
    if (!ok) define(value, 'stack', waits[id][2].stack);
    delete waits[id];
    settle(value);
  };

  const reject = (reason) => new Promise((_, fail) => fail(reason));

  return [
    api,
    objectPrototype,
    setUp,
    newNamespace,
    setMember,
    removeMember,
    functionsOf,
    describeError,
    describeObject,
    makeError,
    plain,
    watch,
    newWait,
    endWait,
    reject,
    objects.newClass,
    objects.addMember,
    objects.newConstructor,
    objects.addGuestClass,
    objects.newReadOnly,
    objects.readOnlyPrototype,
    objects.finishRecord,
    objects.builtIns.Proxy,
    (kind, operations) => load('live')(kind, operations),
    objects.collectionOf,
    objects.blankText,
    objects.blankArray,
    (...args) => apply(load('evaluate'), undefined, args),
    withoutPrototype,
  ];
};
