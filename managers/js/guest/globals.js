// Defines the globals, as part of the prelude. Most only stand in for a script that is compiled on first use.
(host, { define, load, print }, given) => {
  const { apply, defineProperty, getPrototypeOf } = Reflect;
  const { then } = Promise.prototype;
  const resolved = Promise.resolve();
  const NativeError = Error;

  const console = {
    assert: (holds, ...args) => (holds ? undefined : print('error', ['Assertion failed', ...args])),
  };
  const levels = {
    log: 'info',
    info: 'info',
    dirxml: 'info',
    debug: 'debug',
    warn: 'warn',
    trace: 'warn',
    error: 'error',
  };
  for (const [name, level] of Object.entries(levels)) console[name] = (...args) => print(level, args);
  for (const name of 'clear count countReset dir group groupCollapsed groupEnd table time timeEnd timeLog'.split(' '))
    console[name] = (...args) => load('console')[name](...args);

  const globals = {
    ...given,
    self: globalThis,
    console,
    performance: { now: host.uptime },
    queueMicrotask(callback) {
      if (typeof callback !== 'function')
        throw new TypeError(`queueMicrotask needs a function, but got ${typeof callback}`);
      apply(then, resolved, [() => void callback()]);
    },
  };
  for (const [name, value] of Object.entries(globals)) define(globalThis, name, value);

  const scripts = {
    text: 'TextEncoder TextDecoder',
    clone: 'structuredClone',
    base64: 'atob btoa',
    'dom-exception': 'DOMException',
    url: 'URL URLSearchParams',
    events: 'AbortController AbortSignal CustomEvent Event EventTarget reportError',
    messages: 'MessageChannel MessageEvent MessagePort',
    navigator: 'navigator',
    crypto: 'crypto',
    intl: 'Intl',
  };
  /** One function is both getter and setter, since every function here adds to every plugin's memory. */
  const defineOnFirstUse = (script, name) => {
    const access = (...assigned) => {
      if (assigned.length > 0) return define(globalThis, name, assigned[0]);
      const value = load(script)[name];
      // This fails quietly if the plugin has frozen its globals.
      defineProperty(globalThis, name, { __proto__: null, value, writable: true });
      return value;
    };
    defineProperty(globalThis, name, { get: access, set: access, configurable: true });
  };
  for (const [script, names] of Object.entries(scripts))
    for (const name of names.split(' ')) defineOnFirstUse(script, name);

  /** `lengths` has the `length` of each method. The script gives each as a function that takes `this` first. */
  const defineMethods = (script, group, owner, lengths) => {
    for (const [name, length] of Object.entries(lengths)) {
      // Written as a method, so that it is no constructor.
      const { [name]: method } = {
        [name](first, second, third) {
          return load(script)[group][name](this, first, second, third);
        },
      };
      define(owner, name, Object.defineProperty(method, 'length', { value: length }));
    }
  };
  defineMethods('arrays', 'Array', Array, { fromAsync: 1 });
  defineMethods('arrays', 'Array', Array.prototype, { toLocaleString: 0 });
  defineMethods('arrays', 'TypedArray', getPrototypeOf(Int8Array).prototype, { toLocaleString: 0 });
  defineMethods('base64', 'Uint8Array', Uint8Array, { fromBase64: 1, fromHex: 1 });
  defineMethods('base64', 'Uint8Array', Uint8Array.prototype, {
    toBase64: 0,
    toHex: 0,
    setFromBase64: 1,
    setFromHex: 1,
  });
  defineMethods('intl', 'Number', Number.prototype, { toLocaleString: 0 });
  defineMethods('intl', 'BigInt', BigInt.prototype, { toLocaleString: 0 });
  defineMethods('intl', 'Date', Date.prototype, { toLocaleString: 0, toLocaleDateString: 0, toLocaleTimeString: 0 });
  defineMethods('intl', 'String', String.prototype, { localeCompare: 1, toLocaleLowerCase: 0, toLocaleUpperCase: 0 });

  // The stack has the form of QuickJS's own. The frame of `above` is found by its name.
  define(Error, 'captureStackTrace', function captureStackTrace(target, above) {
    const frames = new NativeError().stack.split('\n').slice(1);
    const start = typeof above === 'function' ? `    at ${above.name} (` : undefined;
    const hidden = start ? frames.findIndex((frame) => frame.startsWith(start)) + 1 : 0;
    define(target, 'stack', frames.slice(hidden).join('\n'));
  });
};
