// Runs in QuickJS before any plugin code. It builds `api` and the globals on the host's operations, and gives
// the host what it cannot do from outside. A plugin that tampers with any of it harms only itself.
(setUpObjects, setUpGlobals, names, ...operations) => {
  const host = Object.fromEntries(names.map((name, index) => [name, operations[index]]));
  const objects = setUpObjects(host);
  const {
    create,
    defineProperty,
    freeze,
    getOwnPropertyDescriptor,
    getOwnPropertyNames,
    getPrototypeOf,
    hasOwn,
    keys,
  } = Object;
  const { apply } = Reflect;
  const { isArray } = Array;
  const { Error, Map, Promise, Proxy, Set, String, TypeError } = globalThis;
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
      load,
      timers,
      print,
      indent,
    });
    return scripts[name];
  };
  const inspect = () => load('inspect');

  const callbacks = create(null);
  let lastId = 0;
  const register = (callback, what, start) => {
    if (typeof callback !== 'function') throw new TypeError(`${what} needs a function, but got ${typeof callback}`);
    const id = ++lastId;
    callbacks[id] = start(id);
    return id;
  };
  const cancel = (id) => {
    if (typeof id !== 'number' || !callbacks[id]) return;
    delete callbacks[id];
    host.cancel(id);
  };
  const timer =
    (repeats) =>
    (callback, ms, ...args) =>
      register(callback, repeats ? 'setInterval' : 'setTimeout', (id) => {
        host.setTimer(id, repeats, +ms || 0);
        return () => {
          if (!repeats) delete callbacks[id];
          return apply(callback, undefined, args);
        };
      });

  const handles = create(null);
  const addFunctions = (handle, id) => {
    for (const name of host.dependencyFunctions(id)) {
      if (!hasOwn(handle, name)) define(handle, name, (...args) => host.callDependency(id, name, ...args), true);
    }
    return handle;
  };
  const newHandle = (id) => {
    // A name that is missing is looked up again, since a reload may have added it.
    const get = (_, name) => (hasOwn(addFunctions(handle, id), name) ? handle[name] : objectPrototype[name]);
    const handle = create(new Proxy(create(null), { get }));
    return addFunctions(handle, id);
  };

  const text = (args) => {
    const isSimple = args.length === 1 && typeof args[0] === 'string';
    return slice(isSimple ? args[0] : inspect().format(args), 0, MAX_OUTPUT);
  };
  const logAt = (level) => (message, fields) => {
    try {
      host.log(level, text([message]), fields);
    } catch {
      host.log(level, text([message]), inspect().loggable(fields));
    }
  };
  let margin = '';
  const indent = (levels) => {
    margin = levels > 0 ? `${margin}  ` : slice(margin, 0, 2 * levels);
  };
  const print = (level, args) => host.log(level, margin ? text(args).replace(/^/gm, margin) : text(args));

  const timers = { setTimeout: timer(false), setInterval: timer(true), clearTimeout: cancel, clearInterval: cancel };
  const api = {
    host: create(null),
    plugin(id, range) {
      if (!host.hasDependency(id, range)) return undefined;
      handles[id] ??= newHandle(id);
      return handles[id];
    },
    readFile: host.readFile,
    readText: host.readText,
    log: { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
    on(event, listener) {
      const id = register(listener, 'api.on', (id) => {
        host.on(id, event);
        return listener;
      });
      return () => cancel(id);
    },
    emit: host.emit,
    ...timers,
    sleep: host.sleep,
    valid: (object) => (typeof object === 'function' || objects.isObject(object)) && host.valid(object),
    contribute: host.contribute,
    shared: { get: host.sharedGet, set: host.sharedSet, delete: host.sharedDelete, keys: host.sharedKeys },
    fs: {
      read: host.fsRead,
      readText: host.fsReadText,
      write: host.fsWrite,
      list: host.fsList,
      remove: host.fsRemove,
      rename: host.fsRename,
    },
    fetch: host.fetch,
    env: host.env,
    system: host.system,
  };

  setUpGlobals(host, { define, load, print }, { api, ...timers });

  const refreshConfig = () => void define(api, 'config', host.config(), true);

  const setUp = (bundle) => {
    api.bundle = freeze(define(bundle, 'toString', () => `${bundle.id}-v${bundle.version}.${bundle.format}`));
    refreshConfig();
  };

  /** Adds a function or a value to a namespace, or else to `api.host` and the globals. Gives what it added. */
  const addName = (namespace, name, isNamespace, given) => {
    const member = isNamespace ? create(null) : given;
    define(namespace ?? api.host, name, member, true);
    if (!namespace) define(globalThis, name, member);
    return member;
  };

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
    }
    return result;
  };

  /** Nothing for what the host either reads as it is or refuses. */
  const emptyLike = (value) => {
    const prototype = getPrototypeOf(value);
    if (isArray(value)) return [];
    if (prototype === objectPrototype || prototype === null) return {};
    if (prototype !== mapPrototype && prototype !== setPrototype) return undefined;
    try {
      (prototype === mapPrototype ? mapHas : setHas)(value);
    } catch {
      // It only has the prototype of a collection.
      return undefined;
    }
    return prototype === mapPrototype ? new Map() : new Set();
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

  const callback = (id, data) => {
    const fn = callbacks[id];
    return fn?.(data);
  };

  return [
    api,
    objectPrototype,
    setUp,
    addName,
    functionsOf,
    describeError,
    describeObject,
    makeError,
    plain,
    watch,
    newWait,
    endWait,
    reject,
    callback,
    refreshConfig,
    objects.newClass,
    objects.addMember,
    objects.readOnly,
    objects.collectionOf,
    objects.blankText,
    objects.blankArray,
  ];
};
