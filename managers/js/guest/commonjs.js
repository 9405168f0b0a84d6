// Runs in QuickJS when a plugin first loads CommonJS. `ask(importer, specifier)` gives a path, and `ask(path)` its code.
// `ask(path, true)` gives its code as a script, which has no `module`. For JSON, that is a function that reads it afresh.
(ask) => {
  const { create, defineProperty, getOwnPropertyNames, hasOwn, keys } = Object;
  const { apply } = Reflect;
  const cache = create(null);
  /** What each file that has run as a script gives to an import. */
  const scripts = create(null);
  /** The JSON files that have been required. The first `require` shares its value with `import`, as in Node. */
  const requiredJson = create(null);
  let mainPath;

  const folderOf = (path) => (path.includes('/') ? path.slice(0, path.lastIndexOf('/')) : '.');

  /** As in Node, one with a default export is marked, so that compiled code finds that export. */
  const fromNamespace = (namespace) => {
    if ('module.exports' in namespace) return namespace['module.exports'];
    if (!('default' in namespace) || '__esModule' in namespace) return namespace;
    const marked = defineProperty(create(null), '__esModule', { value: true });
    for (const name of keys(namespace)) defineProperty(marked, name, { get: () => namespace[name], enumerable: true });
    return marked;
  };

  const requireFor = (module) => {
    const found = create(null);
    const resolve = (specifier) => {
      if (typeof specifier !== 'string') throw new TypeError('require needs the name of a module. Pass a string.');
      found[specifier] ??= ask(module.id, specifier);
      return found[specifier];
    };
    const require = (specifier) => load(resolve(specifier), module);
    require.resolve = resolve;
    require.cache = cache;
    require.main = cache[mainPath];
    return require;
  };

  const readJson = (path, namespace) => {
    if (requiredJson[path]) return ask(path, true)();
    requiredJson[path] = true;
    return namespace.default;
  };

  const load = (path, parent) => {
    if (cache[path]) return cache[path].exports;
    const code = ask(path);
    const module = { id: path, filename: path, path: folderOf(path), exports: {}, loaded: false, parent };
    if (typeof code !== 'function')
      module.exports = path.endsWith('.json') ? readJson(path, code.loaded) : fromNamespace(code.loaded);
    cache[path] = module;
    module.require = requireFor(module);
    try {
      if (typeof code === 'function')
        apply(code(globalThis), module.exports, [module.exports, module.require, module, path, module.path]);
      module.loaded = true;
    } finally {
      if (!module.loaded) delete cache[path];
    }
    return module.exports;
  };

  /** Whether to run a file as a browser would. UMD that needs other files takes them from globals, unless CommonJS is in use. */
  const isScript = (path, { isUmd, requiresOthers }) => {
    if (['module', 'exports', 'require'].some((name) => hasOwn(globalThis, name))) return true;
    return isUmd && !cache[path] && !(requiresOthers && keys(cache).length > 0);
  };

  /** The global that it sets stands for its exports. If it cannot run this way, it is CommonJS after all. */
  const runScript = (path) => {
    const before = new Set(keys(globalThis));
    try {
      ask(path, true)();
    } catch {
      return load(path);
    }
    const added = keys(globalThis).filter((name) => !before.has(name));
    return added.length === 1
      ? globalThis[added[0]]
      : Object.fromEntries(added.map((name) => [name, globalThis[name]]));
  };

  /** Gives the default import, and then the value of each name. A getter that throws gives nothing, as in Node. */
  const pick = (path, names, { needed = [], takesDefault, script }) => {
    if (script && !(path in scripts) && isScript(path, script)) scripts[path] = runScript(path);
    const all = script && path in scripts ? scripts[path] : load(path);
    const missing = needed.find((name) => !(name in Object(all)));
    if (missing) throw new SyntaxError(`${path} does not export ${missing}`);
    const read = (name) => {
      try {
        return all[name];
      } catch {
        return undefined;
      }
    };
    return [takesDefault && all?.__esModule && 'default' in all ? all.default : all, ...names.map(read)];
  };

  /** Gives an object whose methods are the plugin's functions. Compilers put those behind getters, or in `default`. */
  const main = (path) => {
    mainPath = path;
    const all = load(path);
    const functions = create(null);
    for (const owner of [all?.__esModule ? all.default : undefined, all]) {
      const isFunction = typeof owner === 'function';
      if (isFunction ? owner !== all : typeof owner !== 'object' || owner === null) continue;
      const names = isFunction ? keys(owner) : [];
      for (let level = owner; !isFunction && level && level !== Object.prototype; level = Object.getPrototypeOf(level))
        names.push(...getOwnPropertyNames(level));
      for (const name of names) {
        const fn = owner[name];
        if (typeof fn === 'function') functions[name] = (...args) => apply(fn, owner, args);
      }
    }
    // A lone class or function is the default export, as it would be in an ES module.
    const lone = all?.__esModule ? all.default : all;
    return typeof lone === 'function' && keys(functions).length === 0 ? lone : functions;
  };

  defineProperty(globalThis, Symbol.for('plugbay.commonjs'), { value: { pick, main } });
};
