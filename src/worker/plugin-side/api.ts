import { API_MEMBERS, type ApiMember, assembleApi, PLAIN_DATA } from '../../api/members.js';
import type { PluginApi, Unchecked } from '../../contract/api.js';
import type { Bundle } from '../../contract/bundle.js';
import { messageOf } from '../../contract/errors.js';
import { copyValue, NO_CLASSES } from '../../contract/values/kinds.js';
import type { AnyFunction, Signature } from '../../contract/values/types.js';
import { isPlainObject, ValueWalk } from '../../contract/values/values.js';
import { inspect } from '../../platform/inspect.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import { callbackRefOf } from '../../sandbox/references/callback-refs.js';
import type { HostConnection } from './connection.js';

interface Given {
  readonly bundle: Bundle;
  readonly signatures: Record<string, Signature>;
  readonly bindings: HostBindings;
  config(): unknown;
}

/** A plugin's `api` on its worker. Each function asks the real one, unless it has to do something here first. */
export function createWorkerApi(connection: HostConnection, given: Given): PluginApi {
  const host: Record<string, AnyFunction> = Object.create(null);
  for (const [name, signature] of Object.entries(given.signatures))
    host[name] = (...args) => connection.call('host', [name], { subject: name, signature }, args);
  const local: Record<string, AnyFunction | undefined> = {
    host: () => Object.freeze(host),
    bundle: () => given.bundle,
    config: given.config,
    plugin(id, range) {
      const names = connection.call('dependency', [], { subject: 'api.plugin', signature: PLAIN_DATA }, [id, range]);
      return names && given.bindings.dependencies.update(id, new Set(names as string[]));
    },
    valid(object) {
      const id = connection.references.idOf(object);
      return id ? connection.ask('valid', id) : typeof object === 'function';
    },
  };
  return assembleApi((member) => local[member.path] ?? forward(connection, member, given.bindings));
}

function forward(connection: HostConnection, member: ApiMember, { callbacks }: HostBindings): AnyFunction {
  const index = API_MEMBERS.indexOf(member);
  if (member.group === 'log') {
    return (message, fields) => {
      const isData = isPlainObject(message) || Array.isArray(message) || message instanceof Uint8Array;
      connection.ask('api', index, isData ? loggable(message) : messageOf(message), loggable(fields));
    };
  }
  const { signature = PLAIN_DATA, takes } = member as Extract<ApiMember, { takes: object }>;
  const label = { subject: `api.${member.path}`, signature };
  const arity = Object.keys(takes).length;
  const ask: AnyFunction = (...args) => connection.call('api', [index], label, args.slice(0, arity));
  if (signature.crossing !== 'listener') return ask;
  return (...args) => {
    const own = args.map((value, index) => (index < 2 ? asListener(callbacks.toRegister(value)) : value));
    const result = member.path === 'on' ? listen(ask, own) : ask(...own);
    // The function that removes a listener takes nothing, whatever it is called with.
    return typeof result === 'function' ? () => result() : result;
  };
}

/** An event that nobody registered ignores any filter, even one that cannot cross to the host. No other event takes `false`. */
function listen(ask: AnyFunction, [event, listener, filter]: unknown[]): unknown {
  try {
    return ask(event, listener, filter);
  } catch (error) {
    // A sandbox's prelude makes the second try itself.
    if (filter === undefined || callbackRefOf(Object(listener))) throw error;
    try {
      return ask(event, listener, false);
    } catch {
      throw error;
    }
  }
}

/** Each listener or timer needs a function of its own, so that the release of one says which one was removed. */
function asListener(value: Unchecked): unknown {
  if (typeof value !== 'function' || callbackRefOf(value)) return value;
  return function (this: unknown, ...args: unknown[]): unknown {
    return value.apply(this, args);
  };
}

/** Logging must not fail over a field that cannot be copied. */
function loggable(value: unknown, isField = false): unknown {
  try {
    return copyValue(value, new ValueWalk('api.log', undefined, PLAIN_DATA), NO_CLASSES);
  } catch {
    if (isField || !isPlainObject(value)) return inspect(value, { depth: 2 });
    return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, loggable(field, true)]));
  }
}
