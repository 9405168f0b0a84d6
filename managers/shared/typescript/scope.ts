import { property } from './syntax.js';

/** A name that has a value at run time. */
export interface Binding {
  /** What to write in its place, if it is a property of an object. */
  readonly text?: string | undefined;
  /** Set for an import, which may also turn out to be a type. */
  readonly imported?: { readonly specifier: string; readonly name: string };
  /** Set for `import a = b.c`. It is the binding of `b`, which is used only if `a` is. */
  aliasOf?: (() => Binding | undefined) | undefined;
  /** Set for a `declare`, whose value comes from outside the file. */
  readonly isAmbient?: boolean;
  isUsed?: boolean;
}

/** What all the blocks of one namespace or enum declare together. */
export class Members {
  readonly exports = new Set<string>();
  readonly enumMembers = new Set<string>();
  readonly nested = new Map<string, Members>();
}

/** The object whose properties a block's exports are: that of a namespace or an enum, or `exports` in CommonJS. */
export interface Owner {
  readonly object: string;
  readonly names: Set<string>;
  readonly nested: Map<string, Members>;
}

export class Scope {
  readonly parent: Scope | undefined;
  /** The scope that a `var` belongs to. */
  readonly functionScope: Scope;
  readonly owner: Owner | undefined;
  readonly values = new Map<string, Binding>();
  readonly types = new Set<string>();
  /** Its namespaces and enums that are not an owner's. */
  readonly namespaces = new Map<string, Members>();

  constructor(parent: Scope | undefined, isFunction = false, owner?: Owner) {
    this.parent = parent;
    this.functionScope = isFunction || !parent ? this : parent.functionScope;
    this.owner = owner;
  }

  declare(names: readonly string[]): void {
    for (const name of names) this.values.set(name, {});
  }

  /** Ask only once the whole file has been walked, since a name may be declared after its use. */
  find(name: string): Binding | undefined {
    for (let scope: Scope | undefined = this; scope; scope = scope.parent) {
      const binding = scope.values.get(name);
      if (binding) return binding;
      if (scope.owner?.names.has(name)) return { text: scope.owner.object + property(name) };
    }
    return undefined;
  }

  isOnlyType(name: string): boolean {
    if (this.find(name)) return false;
    for (let scope: Scope | undefined = this; scope; scope = scope.parent) if (scope.types.has(name)) return true;
    return false;
  }

  findMembers(name: string): Members | undefined {
    const own = this.namespaces.get(name) ?? this.owner?.nested.get(name);
    return own ?? (this.values.has(name) ? undefined : this.parent?.findMembers(name));
  }

  /** The members of the namespace or enum that a block in this scope adds to. */
  membersOf(name: string, isExported: boolean): Members {
    const table = isExported && this.owner ? this.owner.nested : this.namespaces;
    const members = table.get(name) ?? new Members();
    table.set(name, members);
    return members;
  }
}

export function markUsed(start: Binding | undefined): void {
  for (let binding = start; binding && !binding.isUsed; binding = binding.aliasOf?.()) binding.isUsed = true;
}
