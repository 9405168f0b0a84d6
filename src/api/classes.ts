import { messageOf, PluginError } from '../contract/errors.js';
import { checkOptions, checkPermissionKey, FUNCTION, type OptionRules } from '../contract/options.js';
import { type Check, Checks, type ClassRules, compileCheck } from '../contract/values/checks.js';
import type { HostClass } from '../contract/values/kinds.js';
import type {
  AnyFunction,
  Class,
  Optional,
  Signature,
  StandardSchema,
  Type,
  TypeName,
  Unchecked,
} from '../contract/values/types.js';
import { describeValue, isPlainObject, setKey } from '../contract/values/values.js';

type Key<Instance> = keyof Instance & string;

/** An instance without its methods. A member of type `any` may be either, and stays. */
type Fields<Instance> = {
  [Name in Key<Instance> as [Instance[Name], unknown] extends [AnyFunction, Instance[Name]]
    ? Name
    : Instance[Name] extends AnyFunction
      ? never
      : Name]: Instance[Name];
};

/** What each named type accepts from the host. Those that are not here are numbers. */
interface Accepted {
  any: unknown;
  bool: boolean;
  char: string;
  string: string;
  bytes: Uint8Array;
  list: readonly unknown[];
  map: object;
  function: AnyFunction;
  f32: number | bigint;
  f64: number | bigint;
  i64: number | bigint;
  u64: number | bigint;
}

/** `Name`, if `Value` and what that type accepts have something in common. */
type IfFits<Name, Value, Fit> = Value extends Fit ? Name : Fit extends Value ? Name : never;

type NameFor<Value> = {
  [Name in TypeName]: IfFits<Name, Value, Name extends keyof Accepted ? Accepted[Name] : number>;
}[TypeName];

/** With `Partial`, a parent class fits too. */
type ClassFor<Value> = Value extends object ? { readonly prototype: Partial<Value> } : never;

/** The types that a field with such values can be declared as. A validator is taken at its word. */
type TypeFor<Value> = unknown extends Value
  ? Type
  : [NonNullable<Value>] extends [never]
    ? Type
    :
        | NameFor<NonNullable<Value>>
        | `${NameFor<NonNullable<Value>>}?`
        | StandardSchema
        | ClassFor<Value>
        | (Value extends object ? Optional<unknown> : never);

export interface FieldOptions<Value = unknown> {
  /** The type of the field's value. */
  readonly type?: TypeFor<Value>;
  /** Lets plugins write the field. Without this, the field is read-only. */
  readonly write?: boolean;
  /** Only plugins with the permission `host:<permission>` may read or write it. */
  readonly permission?: string;
  readonly description?: string;
}

export interface MethodOptions<Instance, This> extends Signature {
  /** Runs in place of the object's own method. It gets the object first, and has `this.plugin` and `this.effect`. */
  call?(this: This, object: Instance, ...args: Unchecked[]): unknown;
}

/** What plugins can do with the instances of a class. Only what is listed can be reached. */
export interface ClassOptionsFor<Instance, This> {
  /** The class's name in messages and generated types. Default: the name of the JavaScript class. */
  readonly name?: string;
  readonly description?: string;
  /** The fields that plugins can read: a list of names, or a type or options for each name. */
  readonly fields?:
    | readonly Key<Instance>[]
    | { readonly [Name in Key<Instance>]?: TypeFor<Instance[Name]> | FieldOptions<Instance[Name]> };
  /** The methods that plugins can call: a list of names, or a signature for each name. */
  readonly methods?: readonly Key<Instance>[] | Readonly<Record<string, MethodOptions<Instance, This>>>;
  /** Says whether an object still exists. If it does not, a plugin that uses the object gets `STALE_OBJECT`. */
  valid?(object: Instance): boolean;
  /** Gives the id under which a save stores the object. Give `find` too. */
  id?(object: Instance): string | number | bigint;
  /** Gives the object that has this id, when a save is restored. */
  find?(id: Unchecked): Instance | undefined | null;
  /** Makes plugins get a copy of the fields, in place of a handle. This function turns a plugin's record back into an instance. */
  copy?(record: Fields<Instance>): Instance;
}

type Options = ClassOptionsFor<Unchecked, unknown>;

/** A field's reading or writing, or a method. `use` gets a host function's `this`. */
export interface ClassMember {
  readonly kind: 'get' | 'set' | 'call';
  readonly name: string;
  readonly checks: Checks;
  /** The class that lists it. */
  readonly owner: Class;
  use(this: unknown, object: Unchecked, args: readonly unknown[]): unknown;
}

/** A registered class, with all that it has from its registered parents. */
export interface KnownClass extends HostClass {
  readonly members: readonly ClassMember[];
  isValid(object: object): boolean;
  /** The class that can find its instances again, which may be a parent, and how that names one. */
  readonly saved: { readonly name: string; id(object: object): unknown } | undefined;
}

const isNameList = (value: unknown): boolean => Array.isArray(value) && value.every((name) => typeof name === 'string');
const TEXT = ['a string', (value: unknown) => typeof value === 'string' && value !== ''] as const;
const MEMBERS = [
  'a list of names, or an object',
  (value: unknown) => isNameList(value) || isPlainObject(value),
] as const;
const CLASS_RULES: OptionRules = {
  ...{ name: TEXT, description: TEXT, fields: MEMBERS, methods: MEMBERS },
  ...{ valid: FUNCTION, id: FUNCTION, find: FUNCTION, copy: FUNCTION },
};
const FIELD_RULES: OptionRules = {
  ...{ type: () => true, permission: TEXT, description: TEXT },
  write: ['true or false', (value) => typeof value === 'boolean'],
};
const METHOD_RULES: OptionRules = {
  ...Object.fromEntries(
    ['inputs', 'output', 'outputs', 'functions', 'async', 'untimed'].map((key) => [key, () => true]),
  ),
  ...{ permission: TEXT, description: TEXT, call: FUNCTION },
};

function refuse(message: string): never {
  throw new PluginError('BAD_CONFIG', message);
}

class Unknown {}

/** The classes that the host has registered. */
export class ClassTable implements ClassRules {
  readonly #listed = new Map<object, { name: string; options: Options; members: ClassMember[]; read: Check }>();
  /** By prototype, those of subclasses that are not registered too. */
  #known = new WeakMap<object, KnownClass | null>();
  /** For a class's prototype, the one that its lost objects have. It has the same members, and is never valid. */
  readonly #lost = new Map<object, object>();

  register(Class: Class, options: Options = {}): void {
    if (typeof Class !== 'function' || Object(Class.prototype) !== Class.prototype || isBuiltIn(Class))
      refuse(
        `registerClass was given ${typeof Class === 'function' ? Class.name || 'a function' : describeValue(Class)}. Pass a class of your own.`,
      );
    const name = options?.name ?? Class.name;
    if (!isPlainObject(options))
      refuse(`The options of the class ${name} are ${describeValue(options)}. Pass an object.`);
    checkOptions(`registerClass(${name})'s `, options, CLASS_RULES);
    const { id, find, copy, methods, valid } = options as Options;
    if (!name) refuse('A class has no name. Give it one, as the option name.');
    if (!id !== !find) refuse(`The class ${name} has only one of id and find. Give both, or neither.`);
    if (copy && (methods || valid || id))
      refuse(`The class ${name} crosses by value, so it has no methods, valid or id. Remove those, or copy.`);
    const twin = this.#listed.get(Class.prototype) ?? [...this.#listed.values()].find((other) => other.name === name);
    if (twin)
      throw new PluginError(
        'ALREADY_REGISTERED',
        `The class ${twin.name} is registered already. Register each once, under a name of its own.`,
      );
    const fields = fieldsOf(name, options);
    if (copy && fields.some(([, { permission }]) => permission))
      refuse(`The class ${name} crosses by value, so no field of it can have a permission. Remove that, or copy.`);
    const members = [
      ...fields.flatMap((field) => this.#accessors(Class, name, ...field)),
      ...this.#methods(Class, name, options),
    ];
    const both = members.find((member) => member.kind === 'call' && fields.some(([field]) => field === member.name));
    if (both) refuse(`${name}.${both.name} is listed as both a field and a method. Remove one.`);
    const checks = fields.map(
      ([field, { type = 'any' }]) => [field, compileCheck(type, `${name}.${field}`, this)] as const,
    );
    const read = (given: Unchecked, hasTables?: boolean): unknown => {
      const record = {};
      for (const [field, check] of checks)
        setKey(record, field, check(Object.hasOwn(given, field) ? given[field] : undefined, hasTables));
      return record;
    };
    this.#listed.set(Class.prototype, { name, options, members, read });
    this.#known = new WeakMap();
  }

  classOf(value: object): KnownClass | undefined {
    return this.#listed.size === 0 ? undefined : this.#find(Object.getPrototypeOf(value));
  }

  get isEmpty(): boolean {
    return this.#listed.size === 0;
  }

  describe(Class: Class): string {
    const { name = Class.name, options = {} } = this.#listed.get(Class.prototype) ?? {};
    return options.copy
      ? `a ${name}, as a record with ${this.#find(Class.prototype)?.copied?.join(', ')}`
      : `an instance of ${name}`;
  }

  fromRecord(Class: Class, record: object, hasTables?: boolean): object | undefined {
    const listed = this.#listed.get(Class.prototype);
    if (!listed?.options.copy) return undefined;
    const fields = this.#lineage(Class.prototype).map(({ read }) => read(record, hasTables));
    try {
      return listed.options.copy(Object.assign({}, ...fields.reverse()));
    } catch (cause) {
      throw new PluginError('BAD_VALUE', `a record is no ${listed.name}: ${messageOf(cause)}. Correct its fields.`, {
        cause,
      });
    }
  }

  /** False for anything but an instance of a registered class. */
  isValid(value: unknown): boolean {
    return typeof value === 'object' && value !== null && this.classOf(value)?.isValid(value) === true;
  }

  admit(object: object): void {
    const known = this.classOf(object);
    if (known && !known.isValid(object)) throw staleObject(known);
  }

  /** Stands for an object in a save that is not there any more. Its class may not be either. */
  lost(name: string): object {
    if (!this.#named(name) && !this.#listed.has(Unknown.prototype)) this.register(Unknown, { name: '(unknown)' });
    const [prototype] = this.#named(name) ?? [Unknown.prototype];
    if (!this.#lost.has(prototype)) this.#lost.set(prototype, Object.create(prototype));
    return Object.create(this.#lost.get(prototype) as object);
  }

  /** The object that a save names. */
  found(name: string, id: unknown): object {
    let object: Unchecked;
    try {
      object = this.#named(name)?.[1].options.find?.(id);
    } catch (cause) {
      const message = `The save names a ${name} by ${describeValue(id)}, for which find failed: ${messageOf(cause)}. Use another save, or have find give nothing.`;
      throw new PluginError('BAD_SAVE', message, { cause });
    }
    if (object === undefined || object === null) return this.lost(name);
    if (Object(object) === object && this.classOf(object)) return object;
    return refuse(
      `The find of the class ${name} gave ${describeValue(object)}. Have it give an instance or nothing, at once.`,
    );
  }

  /** The instance of a by-value class that a save holds. It stays a record if the class no longer takes it. */
  copied(name: string, record: object): object {
    try {
      return this.fromRecord({ prototype: this.#named(name)?.[0] } as Class, record) ?? record;
    } catch {
      return record;
    }
  }

  #named(name: string) {
    return [...this.#listed].find(([, listed]) => listed.name === name);
  }

  #find(prototype: object | null): KnownClass | undefined {
    if (prototype === null) return undefined;
    let known = this.#known.get(prototype);
    if (known === undefined) {
      known = this.#listed.has(prototype)
        ? this.#inherit(prototype)
        : (this.#find(Object.getPrototypeOf(prototype)) ?? null);
      if (known && this.#lost.get(Object.getPrototypeOf(prototype)) === prototype)
        known = { ...known, isValid: () => false };
      this.#known.set(prototype, known);
    }
    return known ?? undefined;
  }

  /** The registered classes that a prototype belongs to, nearest first. */
  #lineage(prototype: object) {
    const lineage = [];
    for (let level = prototype; level !== null; level = Object.getPrototypeOf(level))
      lineage.push(this.#listed.get(level) ?? []);
    return lineage.flat();
  }

  #inherit(prototype: object): KnownClass {
    const lineage = this.#lineage(prototype);
    let members: ClassMember[] = [];
    for (const { members: own } of lineage.toReversed())
      members = [...members.filter((member) => !own.some(({ name }) => name === member.name)), ...own];
    const tests = lineage.flatMap(({ options }) => (options.valid ? options.valid.bind(options) : []));
    const [{ name, options }] = lineage;
    const finder = lineage.find((listed) => listed.options.id);
    return {
      name,
      members,
      saved: finder && { name: finder.name, id: (object) => finder.options.id?.(object) },
      copied:
        options.copy &&
        members.flatMap((member) => (member.kind === 'get' && !member.checks.signature.permission ? member.name : [])),
      isValid(object) {
        for (const test of tests) if (!test(object)) return false;
        return true;
      },
    };
  }

  #accessors(owner: Class, className: string, name: string, { type, write, permission }: FieldOptions): ClassMember[] {
    const label = `${className}.${name}`;
    const reading = new Checks(label, { output: type, permission, field: label }, this, label);
    const get: ClassMember = { kind: 'get', name, owner, checks: reading, use: (object) => object[name] };
    if (!write) return [get];
    const writing = new Checks(label, { inputs: [type ?? 'any'], permission }, this, label);
    const use: ClassMember['use'] = (object, [value]) => {
      object[name] = value;
    };
    return [get, { kind: 'set', name, owner, checks: writing, use }];
  }

  #methods(owner: Class, className: string, { methods = [] }: Options): ClassMember[] {
    return entriesOf<MethodOptions<Unchecked, unknown>>(methods).map(([name, given]) => {
      const label = `${className}.${name}`;
      if (!isPlainObject(given))
        refuse(`The method ${label} is ${describeValue(given)}. Give its signature, which may be {}.`);
      checkOptions(`${label}'s `, given, METHOD_RULES);
      const { call, ...signature } = given as MethodOptions<Unchecked, unknown>;
      function use(this: unknown, object: Unchecked, args: readonly unknown[]): unknown {
        if (call) return call.call(this, object, ...args);
        const method: AnyFunction | undefined = object[name];
        if (typeof method === 'function') return method.apply(object, args as unknown[]);
        return refuse(
          `the host lists the method ${label}, but the object has none. Have the host add it, or give it a call.`,
        );
      }
      return { kind: 'call', name, owner, checks: new Checks(label, signature, this), use };
    });
  }
}

export function staleObject({ name }: HostClass): PluginError {
  return new PluginError(
    'STALE_OBJECT',
    `this ${name} no longer exists. Ask api.valid before using an object that it has kept.`,
  );
}

/** Their instances cross as data. */
function isBuiltIn(Class: Class): boolean {
  return ([Object, Array, Function, Uint8Array] as Class[]).includes(Class);
}

function entriesOf<Value>(members: readonly string[] | object): [string, Value][] {
  return Array.isArray(members) ? members.map((name) => [name, {} as Value]) : Object.entries(members);
}

function fieldsOf(className: string, { fields = [] }: Options): [string, FieldOptions][] {
  return entriesOf<Unchecked>(fields).map(([name, given]) => {
    const isOptions = isPlainObject(given) && !('~standard' in given) && !('optional' in given);
    if (isPlainObject(given)) checkPermissionKey(`${className}.${name}'s `, given);
    if (!isOptions && isPlainObject(given) && 'permission' in given)
      refuse(
        `The permission of ${className}.${name} is inside its type, and would guard nothing. Write { type, permission }.`,
      );
    if (isOptions) checkOptions(`${className}.${name}'s `, given, FIELD_RULES);
    return [name, isOptions ? given : { type: given }];
  });
}
