// What stands on a plugin's worker for the host's objects. A Node plugin gets these; a sandbox has handles for them.
import { liveProxy } from '../../api/live/proxy.js';
import type { HostClass } from '../../contract/values/kinds.js';
import type { LiveKind } from '../../contract/values/live.js';
import type { Unchecked } from '../../contract/values/types.js';
import type { Member } from '../../sandbox/bindings.js';
import { recordRefusal, writeRefusal } from '../../sandbox/references/write-refusals.js';

/** Without it, an object whose prototype has none would pass for a plain one. */
const BASE = Object.freeze(Object.create(null));

export interface ProxyClass extends HostClass {
  readonly members: readonly Member[];
  /** With `isNative`, the plugin's own code gets the object. */
  make(isNative: boolean): object;
}

function liveClass(description: Omit<HostClass, 'copied'>, kind: LiveKind, members: readonly Member[]): ProxyClass {
  const byName = new Map(members.map((member) => [member.name, member]));
  function make(isNative: boolean): object {
    const part = liveProxy(kind, (name, ...args) => {
      // The kit looks at each result to see whether it is a promise, which is not worth a message.
      if (!isNative && name === 'get' && args[0] === 'then') return undefined;
      return byName.get(name)?.run(part, args);
    });
    return part;
  }
  return { ...description, members, copied: undefined, make };
}

export function proxyClass(description: Omit<HostClass, 'copied'>, members: readonly Member[]): ProxyClass {
  const { name, converts, live } = description;
  if (live) return liveClass(description, live, members);
  const of = (kind: Member['kind']): Member[] => members.filter((member) => member.kind === kind);
  const setters = new Map<unknown, Member>(of('set').map((member) => [member.name, member]));
  const fields = of('get').flatMap((member) => (member.isListed ? member.name : []));
  function toPrimitive(this: object, hint: string): unknown {
    for (const key of hint === 'string' ? ['toString', 'valueOf'] : ['valueOf', 'toString']) {
      const method = converts && of('call').find((member) => member.name === key);
      if (method) return method.run(this, []);
    }
    return `[object ${name}]`;
  }
  const prototype = Object.create(BASE, {
    [Symbol.toStringTag]: { value: name },
    [Symbol.toPrimitive]: { value: toPrimitive },
    [Symbol.for('nodejs.util.inspect.custom')]: { value: () => `[${name}]` },
  });
  for (const member of [...of('get'), ...of('call')]) {
    const use = function (this: unknown, ...args: unknown[]): unknown {
      return member.run(this, args);
    };
    Object.defineProperty(prototype, member.name, member.kind === 'get' ? { get: use } : { value: use });
  }
  const refuseWrite = (_: object, key: unknown): never => {
    throw writeRefusal(proxy, members, key);
  };
  const handler: ProxyHandler<object> = {
    ownKeys: () => fields,
    getOwnPropertyDescriptor: (_, key) =>
      fields.includes(key as string)
        ? { ...Object.getOwnPropertyDescriptor(prototype, key), enumerable: true, configurable: true }
        : undefined,
    set(target, key, value, receiver) {
      (setters.get(key) ?? refuseWrite(target, key)).run(receiver, [value]);
      return true;
    },
    defineProperty: refuseWrite,
    deleteProperty: refuseWrite,
    setPrototypeOf: () => false,
    preventExtensions: () => false,
  };
  const proxy: ProxyClass = {
    ...description,
    members,
    copied: undefined,
    make: () => new Proxy(Object.create(prototype), handler),
  };
  return proxy;
}

export function readOnly(record: object, field: string | undefined): object {
  const refuse = (_: object, key: Unchecked): never => {
    throw recordRefusal(field, key);
  };
  return new Proxy(record, { set: refuse, deleteProperty: refuse });
}
