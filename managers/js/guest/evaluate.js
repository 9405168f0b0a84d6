// Runs code for a console, and reads and writes a stopped plugin's variables for the debugger. `variables` is the
// host's function that reaches them. For the debugger, each variable is [name, text, reference, is true].
(_host, { load, isHostObject }) => {
  const MAX_MEMBERS = 1000;
  const MAX_PREVIEWED = 100;
  /** Stands for the value of a property that has a getter or a setter. */
  const ACCESSOR = Symbol();
  const TypedArray = Object.getPrototypeOf(Uint8Array);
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

  const isObject = (value) => typeof value === 'object' && value !== null;

  /** Reads a property, own or inherited, unless that would run a getter. */
  const peek = (object, key) => {
    for (let owner = object; owner; owner = Object.getPrototypeOf(owner)) {
      const found = Object.getOwnPropertyDescriptor(owner, key);
      if (found) return 'value' in found ? found.value : ACCESSOR;
    }
  };

  const textAt = (object, key) => {
    const found = peek(object, key);
    return typeof found === 'string' ? found : '';
  };

  /** A long list is not asked for all of its keys, which could fill the plugin's memory. */
  const keysOf = (object, most) => {
    const isTyped = object instanceof TypedArray;
    const length = isTyped
      ? Reflect.get(TypedArray.prototype, 'length', object)
      : Array.isArray(object) && object.length;
    if (length > most) return Array.from({ length: most }, (_, index) => String(index));
    return (object instanceof Error ? Object.getOwnPropertyNames(object) : Object.keys(object)).slice(0, most);
  };

  /** Gives the name of each member, and a function that reads it. A subclass's own iterator is not used. */
  const membersOf = (object, most) => {
    const kind = [Map, Set].find((each) => object instanceof each);
    if (kind) {
      const items = (kind === Map ? Map.prototype.entries : Set.prototype.values).call(object);
      return Array.from(items.take(most), (item, index) => [`[${index}]`, () => item]);
    }
    return keysOf(object, most).map((key) => [key, () => (isHostObject(object) ? object[key] : peek(object, key))]);
  };

  /** Writes a value for the debugger. Unlike `show`, it calls none of the value's getters or methods. */
  const preview = (value, depth = 0) => {
    if (value === ACCESSOR) return '[Getter/Setter]';
    if (typeof value === 'function') return `[Function: ${textAt(value, 'name') || '(anonymous)'}]`;
    if (!isObject(value) || isHostObject(value)) return show(value, 2);
    if (value instanceof Error) return `[${textAt(value, 'name')}: ${textAt(value, 'message')}]`;
    if (value instanceof RegExp) return `/${Reflect.get(RegExp.prototype, 'source', value)}/`;
    if (value instanceof Date) return show(new Date(Date.prototype.getTime.call(value)));
    const name = textAt(peek(Object.getPrototypeOf(value), 'constructor'), 'name') || 'Object';
    const isMap = value instanceof Map;
    if (depth > 0) return `[${name}]`;
    const isList = Array.isArray(value) || ArrayBuffer.isView(value) || value instanceof Set;
    const members = membersOf(value, MAX_PREVIEWED + 1).map(([key, read], index) => {
      if (index === MAX_PREVIEWED) return '...';
      if (isMap) return `${preview(read()[0], 1)} => ${preview(read()[1], 1)}`;
      return `${isList ? '' : `${key}: `}${preview(read(), 1)}`;
    });
    const label = name === 'Object' || name === 'Array' ? '' : `${name} `;
    const inside = members.length > 0 ? ` ${members.join(', ')} ` : '';
    return isList ? `${label}[${inside}]` : `${label}{${inside}}`;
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
      return [name, preview(value), isObject(value) ? hold(value) : 0, Boolean(value)];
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
        ['Globals', '', hold(globalThis)],
      ];
    },
    members(_, reference) {
      const { object, names } = held[reference - 1];
      if (names) return names.slice(0, MAX_MEMBERS).map((name) => variable(name, () => object[name]));
      return membersOf(object, MAX_MEMBERS).map(([name, read]) => variable(name, read));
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
