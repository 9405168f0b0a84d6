import { PluginError } from '../contract/errors.js';
import { quote } from '../contract/text.js';
import { describeValue } from '../contract/values/values.js';

/** What is in `api.host`, or in a namespace there. A function and a value are given by their whole, dotted names. */
export type Layout = ReadonlyMap<string, Leaf | { names: Layout }>;

/** The class whose instances a host function makes. `guest` is its name in a prelude, if it crosses by value. */
export interface Constructed {
  readonly name: string;
  readonly guest: string | undefined;
}

type Leaf = { function: string; constructs?: Constructed } | { value: string };

type Named =
  { kind: 'function' | 'namespace' } | { kind: 'value'; value: unknown } | { kind: 'class'; guest: string | undefined };

const WORDS = { function: 'A host function', namespace: 'A namespace', value: 'A value', class: 'A class' } as const;

/** The names in `api.host`, and how they nest. */
export class HostNames {
  readonly #named = new Map<string, Named>();
  /** The names that hold others, registered as namespaces or not. */
  #holders = new Set<string>();
  #isFlat = true;
  #layout: Layout | undefined;

  get all(): string[] {
    return [...this.#named.keys()];
  }

  /** Nothing if there are only functions. */
  get layout(): Layout | undefined {
    if (this.#isFlat) return undefined;
    this.#layout ??= this.#lay();
    return this.#layout;
  }

  value(name: string): unknown {
    const named = this.#named.get(name);
    return named?.kind === 'value' ? named.value : undefined;
  }

  add(name: string, named: Named): void {
    if (typeof name !== 'string' || name === '')
      throw new PluginError('BAD_CONFIG', `${WORDS[named.kind]} is named by ${describeValue(name)}. Give it a name.`);
    if (this.#named.has(name)) {
      const message = `${WORDS[(this.#named.get(name) as Named).kind]} ${quote(name)} is registered already. Register each name once.`;
      throw new PluginError('ALREADY_REGISTERED', message);
    }
    this.#named.set(name, named);
    try {
      // A new namespace takes in the dotted names that were there before it.
      const isNamespace = named.kind === 'namespace';
      const holders = new Set(isNamespace ? this.#holders : []);
      for (const each of isNamespace ? this.#named.keys() : [name]) this.#check(each, holders);
      this.#holders = isNamespace ? holders : addAll(this.#holders, holders);
    } catch (error) {
      this.#named.delete(name);
      throw error;
    }
    this.#isFlat &&= named.kind === 'function';
    this.#layout = undefined;
  }

  #pathOf(name: string): string[] {
    for (let dot = name.indexOf('.'); dot !== -1; dot = name.indexOf('.', dot + 1))
      if (this.#named.get(name.slice(0, dot))?.kind === 'namespace')
        return [name.slice(0, dot), ...name.slice(dot + 1).split('.')];
    return [name];
  }

  #check(name: string, holders: Set<string>): void {
    const path = this.#pathOf(name);
    if (path.includes(''))
      throw new PluginError('BAD_CONFIG', `The name ${quote(name)} has an empty part. Remove the extra dot.`);
    const outer = path.slice(1).map((_, index) => path.slice(0, index + 1).join('.'));
    const isLeaf = (other: string): boolean => (this.#named.get(other)?.kind ?? 'namespace') !== 'namespace';
    const clash = outer.find(isLeaf) ?? (isLeaf(name) && this.#holders.has(name) ? name : undefined);
    if (clash !== undefined) {
      const message = `${quote(clash)} cannot be a function or a value and also hold other names. Rename one of them.`;
      throw new PluginError('ALREADY_REGISTERED', message);
    }
    addAll(holders, outer);
  }

  #lay(): Layout {
    type Level = Map<string, Leaf | { names: Level }>;
    const top: Level = new Map();
    const open = (level: Level, key: string): Level => {
      const inner = (level.get(key) ?? { names: new Map() }) as { names: Level };
      level.set(key, inner);
      return inner.names;
    };
    for (const [name, named] of this.#named) {
      const path = this.#pathOf(name);
      const level = path.slice(0, -1).reduce(open, top);
      const last = path[path.length - 1];
      if (named.kind === 'namespace') open(level, last);
      else if (named.kind === 'class') level.set(last, { function: name, constructs: { name, guest: named.guest } });
      else level.set(last, named.kind === 'value' ? { value: name } : { function: name });
    }
    return top;
  }
}

function addAll(set: Set<string>, names: Iterable<string>): Set<string> {
  for (const name of names) set.add(name);
  return set;
}
