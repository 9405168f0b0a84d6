// Runs code for a console, and reads and writes a stopped plugin's variables for the debugger. `variables` is the
// host's function that reaches them. For the debugger, each variable is [name, text, reference, is true].
(_host, { load, isHostObject }) => {
  const MAX_MEMBERS = 1000;
  const MAX_TEXT = 16 * 1024;
  const Ask = { has: 0, get: 1, set: 2, locals: 3, upvalues: 4, frame: 5 };
  // This script is strict, and `with` is not allowed in strict code.
  const runWithin = new Function('with (arguments[0]) return eval(arguments[1])');

  /** A string is shown whole or not at all, since the host cannot hide half a secret. */
  const show = (value, depth = 0) => {
    if (typeof value === 'string' && value.length > MAX_TEXT) return `<${value.length} characters>`;
    if (isHostObject(value) && depth === 0) return `${value[Symbol.toStringTag]} ${show({ ...value }, 1)}`;
    return load('inspect').inspect(value, new Array(typeof value === 'string' ? 1 : depth).fill(null));
  };

  const scopeOf = (variables, frame) =>
    new Proxy(Object.create(null), {
      has: (_, name) => typeof name === 'string' && variables(Ask.has, frame, name),
      get: (_, name) => (typeof name === 'string' ? variables(Ask.get, frame, name) : undefined),
      set(_, name, value) {
        variables(Ask.set, frame, name, value);
        return true;
      },
    });

  const isExpression = (code) => {
    try {
      new Function(`async () => (${code}\n)`);
      return !/^\s*(async\s+)?(function|class)\b/.test(code);
    } catch {
      return false;
    }
  };

  const evaluate = (variables, frame, typed, mayWait) => {
    const trimmed = typed.trimEnd().replace(/;$/, '');
    const isValue = isExpression(trimmed);
    const code = isValue ? trimmed : typed;
    const plain = isValue ? `(${code}\n)` : code;
    const source = mayWait ? `(async () => ${isValue ? plain : `{${code}\n}`})()` : plain;
    const scope = scopeOf(variables, frame);
    return Reflect.apply(runWithin, 'this' in scope ? scope.this : undefined, [scope, source]);
  };

  /** By reference: an object, and the names of its members if it is a scope. */
  let held = [];
  const hold = (object, names) => held.push({ object, names });

  const variable = (name, read) => {
    try {
      const value = read();
      const hasMembers = typeof value === 'object' && value !== null;
      return [name, show(value, 2), hasMembers ? hold(value) : 0, Boolean(value)];
    } catch (error) {
      return [name, `<${error?.message}>`, 0, false];
    }
  };

  const requests = {
    run(variables, code) {
      const mayWait = /\bawait\b/.test(code);
      const result = evaluate(variables, -1, code, mayWait);
      return mayWait ? result.then((value) => show(value)) : show(result);
    },
    scopes(variables) {
      const frame = variables(Ask.frame);
      const scope = scopeOf(variables, frame);
      return [
        ['Locals', '', hold(scope, variables(Ask.locals, frame))],
        ['Upvalues', '', hold(scope, variables(Ask.upvalues, frame))],
        ['Globals', '', hold(globalThis, Object.keys(globalThis))],
      ];
    },
    members(_, reference) {
      const { object, names } = held[reference - 1];
      if (!names && (object instanceof Map || object instanceof Set))
        return [...object].slice(0, MAX_MEMBERS).map((item, index) => variable(`[${index}]`, () => item));
      const keys = names ?? (object instanceof Error ? Object.getOwnPropertyNames(object) : Object.keys(object));
      return keys.slice(0, MAX_MEMBERS).map((key) => variable(key, () => object[key]));
    },
    evaluate(variables, code) {
      const value = evaluate(variables, variables(Ask.frame), code, false);
      return variable('', () => value);
    },
    setMember(variables, reference, name, code) {
      const { object } = held[reference - 1];
      if (!Reflect.set(object, name, evaluate(variables, variables(Ask.frame), code, false)))
        throw new TypeError(`${name} is read-only`);
      return variable(name, () => object[name]);
    },
    release() {
      held = [];
    },
  };

  return (name, ...args) => requests[name](...args);
};
