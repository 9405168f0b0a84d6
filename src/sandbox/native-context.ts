import type { Layout } from '../api/host-names.js';
import type { PluginApi } from '../contract/api.js';
import type { LoadContext } from '../contract/manager.js';
import { copyData } from '../contract/values/copy-data.js';
import type { AnyFunction } from '../contract/values/types.js';
import { bindingsOf, type HostBindings } from './bindings.js';

/**
 * Opts a plugin in to objects and functions, for a manager whose plugins run in the host's own heap. Hand the resulting
 * `api` to the plugin: it has nested namespaces and the host's values. `sharedCode(id)` gives a dependency's shared files.
 */
export function nativeContext(context: LoadContext): { api: PluginApi; sharedCode: HostBindings['sharedCode'] } {
  const bindings = bindingsOf(context);
  bindings.optIn({ copies: false, isExact: false });
  return { api: nested(context.api, bindings), sharedCode: (id) => bindings.sharedCode(id) };
}

/** Gives a host function the form of a class, for `new` and `instanceof`. */
function asClass(name: string, make: AnyFunction, bindings: HostBindings): AnyFunction {
  function Made(...args: unknown[]): unknown {
    if (new.target && new.target !== Made)
      throw new TypeError(`${name} is the host's class, and cannot be extended. Keep one of its objects in a field.`);
    return make(...args);
  }
  const isInstance = (value: object): boolean =>
    Object(value) === value && bindings.classOf(value)?.lineage?.includes(name) === true;
  return Object.defineProperties(Made, { name: { value: name }, [Symbol.hasInstance]: { value: isInstance } });
}

function nested(api: PluginApi, bindings: HostBindings): PluginApi {
  if (!bindings.layout) return api;
  const build = (layout: Layout): object => {
    const namespace = Object.create(null);
    for (const [name, named] of layout) {
      if ('names' in named) namespace[name] = build(named.names);
      else if ('value' in named) namespace[name] = copyData(bindings.value(named.value));
      else if (named.constructs) namespace[name] = asClass(named.constructs.name, api.host[named.function], bindings);
      else namespace[name] = api.host[named.function];
    }
    return Object.freeze(namespace);
  };
  const host = { value: build(bindings.layout), enumerable: true };
  return Object.freeze(Object.defineProperties({}, { ...Object.getOwnPropertyDescriptors(api), host })) as PluginApi;
}
