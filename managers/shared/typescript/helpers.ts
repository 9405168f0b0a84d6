// The functions that compiled code calls, each without its name. A file gets those that it uses, each on one line.

/**
 * What both kinds of decorators share. `define` evaluates the class, and the class calls `add` in the computed key of a
 * placeholder before each member that it has to know. So a decorator's expression runs where it is written.
 */
const CLASS_STATE = `
  const placeholder = Symbol();
  const members = [];
  const state = {
    members,
    add(decorators, key, kind, isStatic, access) {
      const name = typeof key === 'symbol' ? key : String(key);
      members.push({ decorators, name, key: access ? Symbol(name) : name, kind, isStatic, access, initializers: [], extras: [] });
      return placeholder;
    },
    start(original) {
      delete original[placeholder];
      if (Object.getOwnPropertyDescriptor(original, 'name').value === '') Object.defineProperty(original, 'name', { value: className });
      state.original = state.current = original;
      for (const member of members) member.home = member.isStatic ? original : original.prototype;
      start(original);
      return state.current;
    },
  };`;

export const HELPERS = {
  addEnumMember: `(object, name, value) {
    object[name] = value;
    if (typeof value !== 'string') object[value] = name;
  }`,

  importNamespace: `(exported) {
    if (exported?.__esModule) return exported;
    const namespace = { default: exported };
    for (const name of Object.getOwnPropertyNames(exported ?? {}))
      if (name !== 'default') Object.defineProperty(namespace, name, { enumerable: true, get: () => exported[name] });
    return namespace;
  }`,

  importDefault: `(exported) {
    return exported?.__esModule ? exported : { default: exported };
  }`,

  exportStar: `(from, to) {
    for (const name in from)
      if (name !== 'default' && !Object.hasOwn(to, name)) Object.defineProperty(to, name, { enumerable: true, get: () => from[name] });
  }`,

  bindMethod: `(object, name) {
    return object[name].bind(object);
  }`,

  decorate: `(className, classDecorators, define) {
    ${CLASS_STATE}
    const extras = { class: [], static: [], instance: [] };
    let metadata;
    const checked = (value) => {
      if (value !== undefined && typeof value !== 'function') throw new TypeError('a decorator must give a function or undefined');
      return value;
    };
    const call = (decorator, value, context, added) => {
      let isOver = false;
      const addInitializer = (initializer) => {
        if (isOver) throw new TypeError('addInitializer cannot be called once the decorator has returned');
        added.push(checked(initializer ?? null));
      };
      const result = decorator(value, { ...context, metadata, addInitializer });
      isOver = true;
      return result;
    };
    const decorateMember = (member) => {
      const { name, key, kind, isStatic, home, initializers } = member;
      const descriptor = kind === 'field' ? {} : Object.getOwnPropertyDescriptor(home, key);
      const part = { getter: 'get', setter: 'set' }[kind] ?? 'value';
      const holdsValue = kind === 'field' || kind === 'accessor';
      const added = holdsValue ? member.extras : extras[isStatic ? 'static' : 'instance'];
      if (member.access && kind === 'method') Object.defineProperty(descriptor.value, 'name', { value: name });
      for (const decorator of [...member.decorators].reverse()) {
        const access = { ...(member.access ?? { has: (object) => key in object, get: (object) => object[key], set: (object, value) => { object[key] = value; } }) };
        if (kind === 'setter') delete access.get;
        else if (!holdsValue) delete access.set;
        const value = kind === 'accessor' ? { get: descriptor.get, set: descriptor.set } : descriptor[part];
        const result = call(decorator, value, { kind, name, static: isStatic, private: Boolean(member.access), access }, added);
        if (result === undefined) continue;
        if (kind === 'field') initializers.unshift(checked(result));
        else if (kind !== 'accessor') descriptor[part] = checked(result);
        else {
          if (typeof result !== 'object' || result === null) throw new TypeError('the decorator of an accessor must give an object or undefined');
          descriptor.get = checked(result.get) ?? descriptor.get;
          descriptor.set = checked(result.set) ?? descriptor.set;
          if (checked(result.init)) initializers.unshift(result.init);
        }
      }
      member.descriptor = descriptor;
      if (member.access) delete home[key];
      else if (kind !== 'field') Object.defineProperty(home, key, descriptor);
    };
    const run = (initializers, object) => {
      for (const initializer of initializers) initializer.call(object);
    };
    const start = (original) => {
      const isDecorated = classDecorators.length > 0 || members.some((member) => member.decorators.length > 0);
      if (Symbol.metadata && isDecorated) metadata = Object.create(Object.getPrototypeOf(original)[Symbol.metadata] ?? null);
      const turn = ({ kind, isStatic }) => (kind === 'field' ? 2 : 0) + (isStatic ? 0 : 1);
      for (const member of [...members].sort((a, b) => turn(a) - turn(b))) decorateMember(member);
      for (const decorator of [...classDecorators].reverse())
        state.current = checked(call(decorator, state.current, { kind: 'class', name: className }, extras.class)) ?? state.current;
      if (metadata) Object.defineProperty(state.current, Symbol.metadata, { value: metadata, enumerable: true, configurable: true, writable: true });
      run(extras.static, state.current);
    };
    state.startInstance = (object) => run(extras.instance, object);
    state.initialValue = (index, object, value) => members[index].initializers.reduce((last, initializer) => initializer.call(object, last), value);
    state.initialized = (index, object) => run(members[index].extras, object);
    state.finish = () => {
      run(extras.class, state.current);
      return state.current;
    };
    define(state);
    return state.current;
  }`,

  decorateExperimental: `(className, classDecorators, define) {
    ${CLASS_STATE}
    const start = () => {};
    state.finish = () => {
      for (const { decorators, key, kind, home } of [...members].sort((a, b) => a.isStatic - b.isStatic)) {
        let descriptor = kind === 'field' ? undefined : Object.getOwnPropertyDescriptor(home, key);
        for (const decorator of decorators().reverse()) descriptor = decorator?.(home, key, descriptor) || descriptor;
        if (descriptor) Object.defineProperty(home, key, descriptor);
      }
      for (const decorator of classDecorators().reverse()) state.current = decorator?.(state.current) || state.current;
      return state.current;
    };
    define(state);
    return state.current;
  }`,
};

export type Helper = keyof typeof HELPERS;
