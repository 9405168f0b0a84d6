import { isType } from '../contract/values/composites.js';
import type { ClassOptions, Type } from '../index.js';
import type { Host } from './host.js';

type Methods = Exclude<ClassOptions['methods'], readonly string[] | undefined>;

interface FieldOptions {
  readonly type?: Type;
  readonly write?: boolean;
  readonly permission?: string;
  readonly description?: string;
}

/** A class that a host module has registered, with the members that it has from its registered parents too. */
export interface HostClass {
  readonly name: string;
  /** Its name as an identifier that no other generated type has. */
  readonly typeName: string;
  readonly description: string | undefined;
  readonly prototype: object;
  readonly parent: HostClass | undefined;
  readonly isByValue: boolean;
  /** The prelude's class that its records get. */
  readonly guest: string | undefined;
  readonly fields: ReadonlyMap<string, FieldOptions>;
  readonly methods: ReadonlyMap<string, Methods[string]>;
}

/** What the generated files declare or use. TypeScript's own words are all in lower case. */
const TAKEN =
  /^([a-z]+|Api|Awaitable|Config|Events|ExtensionPoints|OtherEvent|OtherEvents|NoSuchKey|ReadonlyArray|WithMethods|Hooks|Host|OptionalRequest|Plugbay|Plugin|ReadOnly|Requests|Date|Map|Omit|Partial|Promise|Readonly|Record|Set|((Big)?(Int|Uint|Float)\d+(Clamped)?)?Array)$/;

export class HostClasses {
  /** Parents come first. */
  readonly all: HostClass[] = [];
  readonly #byPrototype = new Map<object, HostClass>();

  constructor(registered: Host['classes']) {
    const depth = (prototype: object | null): number => (prototype ? 1 + depth(Object.getPrototypeOf(prototype)) : 0);
    for (const { Class, options } of registered.toSorted((a, b) => depth(a.Class.prototype) - depth(b.Class.prototype)))
      this.#add(options.name ?? Class.name, Class.prototype, options as ClassOptions);
  }

  /** The nearest registered class of an instance or a prototype. */
  of(object: object | null): HostClass | undefined {
    return object ? (this.#byPrototype.get(object) ?? this.of(Object.getPrototypeOf(object))) : undefined;
  }

  #add(name: string, prototype: object, options: ClassOptions): void {
    const parent = this.of(prototype);
    const fields = new Map(parent?.fields);
    const methods = new Map(parent?.methods);
    for (const [key, given] of entriesOf(options.fields)) {
      fields.set(key, isType(given) ? { type: given } : (given as FieldOptions));
      methods.delete(key);
    }
    for (const [key, given] of entriesOf(options.methods)) {
      methods.set(key, given as Methods[string]);
      fields.delete(key);
    }
    let typeName = name.replace(/\W/g, '_').replace(/^\d/, '_$&');
    while (TAKEN.test(typeName) || this.all.some((other) => other.typeName === typeName)) typeName += '_';
    const { description, copy, guest } = options;
    const added = {
      name,
      typeName,
      description,
      prototype,
      parent,
      isByValue: copy !== undefined,
      guest,
      fields,
      methods,
    };
    this.all.push(added);
    this.#byPrototype.set(prototype, added);
  }
}

function entriesOf(members: object = []): [string, object | string][] {
  return Array.isArray(members) ? members.map((name) => [name, {}]) : Object.entries(members);
}
