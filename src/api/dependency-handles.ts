import type { PluginApi } from '../contract/api.js';
import { setKey } from '../contract/values/values.js';

export type DependencyFunctions = NonNullable<ReturnType<PluginApi['plugin']>>;

interface Handle {
  readonly functions: Record<string, DependencyFunctions[string]>;
  names: ReadonlySet<string>;
}

/**
 * What `api.plugin` gives one plugin: an object for each dependency, with that dependency's functions. The object
 * changes in place, so a plugin that has stored it sees what a reload has added and removed.
 */
export class DependencyHandles {
  /** Told when an object that was given out has changed, so that a copy of it can follow. */
  onChange: ((id: string, functions: DependencyFunctions) => void) | undefined;
  readonly #byId = new Map<string, Handle>();
  readonly #call: (id: string, name: string, args: unknown[]) => unknown;

  constructor(call: (id: string, name: string, args: unknown[]) => unknown) {
    this.#call = call;
  }

  get(id: string): DependencyFunctions | undefined {
    return this.#byId.get(id)?.functions;
  }

  /** Each call of the result checks that the plugin may call this function of that dependency. */
  functionOf(id: string, name: string): DependencyFunctions[string] {
    return (...args: unknown[]) => this.#call(id, name, args);
  }

  /** Gives the dependency's object, which from now on has just these names. */
  update(id: string, names: ReadonlySet<string>): DependencyFunctions {
    const known = this.#byId.get(id);
    if (known?.names === names) return known.functions;
    const functions: Handle['functions'] = known?.functions ?? Object.create(null);
    const removed = Object.keys(functions).filter((name) => !names.has(name));
    const added = [...names].filter((name) => !functions[name]);
    for (const name of removed) delete functions[name];
    for (const name of added) setKey(functions, name, this.functionOf(id, name));
    this.#byId.set(id, { functions, names });
    if (known && removed.length + added.length > 0) this.onChange?.(id, functions);
    return functions;
  }
}
