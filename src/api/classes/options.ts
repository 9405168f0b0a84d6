// The options of `registerClass`: their types, and the checks of what a host passes.
import { PluginError } from '../../contract/errors.js';
import { checkOptions, checkPermissionKey, FUNCTION, type OptionRules } from '../../contract/options.js';
import { isType } from '../../contract/values/composites.js';
import type {
  AnyFunction,
  Class,
  Composite,
  Optional,
  Signature,
  StandardSchema,
  Type,
  TypeName,
  Unchecked,
} from '../../contract/values/types.js';
import { describeValue, isPlainObject } from '../../contract/values/values.js';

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
    : RequiredTypeFor<NonNullable<Value>> | Optional<RequiredTypeFor<NonNullable<Value>>>;

type RequiredTypeFor<Value> =
  | NameFor<Value>
  | `${NameFor<Value>}?`
  | StandardSchema
  | ClassFor<Value>
  | (Value extends object ? Optional<Class<unknown>> : never)
  | Extract<Composite, { readonly kind: KindFor<Value> }>;

type KindFor<Value> = Value extends readonly unknown[]
  ? 'list'
  : Value extends AnyFunction
    ? 'fn'
    : Value extends object
      ? 'record' | 'dictionary'
      : 'oneOf';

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

export interface ConstructOptions<Instance, This>
  extends Pick<Signature, 'inputs' | 'functions' | 'permission' | 'description'> {
  /** Runs in place of `new`, and gives the object. It has `this.plugin` and `this.effect`. */
  call?(this: This, ...args: Unchecked[]): Instance;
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
  /** With `copy`: the class or metatable in the manager's `prelude` that a plugin's records get. */
  readonly guest?: string;
  /** Makes the class a global with which plugins make instances. This is the constructor's signature. */
  readonly construct?: ConstructOptions<Instance, This>;
  /** Lets the language's own conversions use `toString` and `valueOf`, if `methods` lists them. */
  readonly converts?: boolean;
}

export type Options = ClassOptionsFor<Unchecked, unknown>;

const isNameList = (value: unknown): boolean => Array.isArray(value) && value.every((name) => typeof name === 'string');
const TEXT = ['a string', (value: unknown) => typeof value === 'string' && value !== ''] as const;
const MEMBERS = [
  'a list of names, or an object',
  (value: unknown) => isNameList(value) || isPlainObject(value),
] as const;
const FLAG = ['true or false', (value: unknown) => typeof value === 'boolean'] as const;
/** `Checks` says what is wrong with such a key. */
const CHECKED_LATER = (): boolean => true;
const CLASS_RULES: OptionRules = {
  name: TEXT,
  description: TEXT,
  fields: MEMBERS,
  methods: MEMBERS,
  valid: FUNCTION,
  id: FUNCTION,
  find: FUNCTION,
  copy: FUNCTION,
  construct: ['a signature, which may be {}', isPlainObject],
  converts: FLAG,
  guest: ['the name of a global in the prelude', (value) => typeof value === 'string' && /^[A-Za-z_]\w*$/.test(value)],
};
const FIELD_RULES: OptionRules = { type: CHECKED_LATER, permission: TEXT, description: TEXT, write: FLAG };
const CONSTRUCT_RULES: OptionRules = {
  inputs: CHECKED_LATER,
  functions: CHECKED_LATER,
  replay: CHECKED_LATER,
  permission: TEXT,
  description: TEXT,
  call: FUNCTION,
};
const METHOD_RULES: OptionRules = {
  ...CONSTRUCT_RULES,
  output: CHECKED_LATER,
  outputs: CHECKED_LATER,
  async: CHECKED_LATER,
  untimed: CHECKED_LATER,
};

export function refuse(message: string): never {
  throw new PluginError('BAD_CONFIG', message);
}

/** Checks the arguments of `registerClass`, and gives the class's name. */
export function checkClass(Class: Class, options: Options): string {
  if (typeof Class !== 'function' || Object(Class.prototype) !== Class.prototype || isBuiltIn(Class)) {
    const given = typeof Class === 'function' ? Class.name || 'a function' : describeValue(Class);
    refuse(`registerClass was given ${given}. Pass a class of your own.`);
  }
  const name = options?.name ?? Class.name;
  if (!isPlainObject(options))
    refuse(`The options of the class ${name} are ${describeValue(options)}. Pass an object.`);
  checkOptions(`registerClass(${name})'s `, options, CLASS_RULES);
  const { id, find, copy, methods, valid, construct, converts, guest } = options as Options;
  if (!name) refuse('A class has no name. Give it one, as the option name.');
  if (!id !== !find) refuse(`The class ${name} has only one of id and find. Give both, or neither.`);
  if (copy && (methods || valid || id || converts))
    refuse(
      `The class ${name} crosses by value, so it has no methods, converts, valid or id. Remove those, or copy. For methods that run in the plugin, use guest.`,
    );
  if (copy && fieldsOf(name, options).some(([, { permission }]) => permission))
    refuse(`The class ${name} crosses by value, so no field of it can have a permission. Remove that, or copy.`);
  if (guest && !copy)
    refuse(`The class ${name} has guest, which is only for a class that crosses by value. Add copy, or remove guest.`);
  if (construct) checkOptions(`${name}.construct's `, construct, CONSTRUCT_RULES);
  return name;
}

export function methodsOf(className: string, { methods = [] }: Options): [string, MethodOptions<Unchecked, unknown>][] {
  const entries = entriesOf<MethodOptions<Unchecked, unknown>>(methods);
  for (const [name, given] of entries) {
    const label = `${className}.${name}`;
    if (!isPlainObject(given))
      refuse(`The method ${label} is ${describeValue(given)}. Give its signature, which may be {}.`);
    checkOptions(`${label}'s `, given, METHOD_RULES);
  }
  return entries;
}

/** Their instances cross as data. */
function isBuiltIn(Class: Class): boolean {
  return ([Object, Array, Function, Uint8Array] as Class[]).includes(Class);
}

function entriesOf<Value>(members: readonly string[] | object): [string, Value][] {
  return Array.isArray(members) ? members.map((name) => [name, {} as Value]) : Object.entries(members);
}

export function fieldsOf(className: string, { fields = [] }: Options): [string, FieldOptions][] {
  return entriesOf<Unchecked>(fields).map(([name, given]) => {
    const isOptions = isPlainObject(given) && !isType(given);
    if (isPlainObject(given)) checkPermissionKey(`${className}.${name}'s `, given);
    if (!isOptions && isPlainObject(given) && 'permission' in given)
      refuse(
        `The permission of ${className}.${name} is inside its type, and would guard nothing. Write { type, permission }.`,
      );
    if (isOptions) checkOptions(`${className}.${name}'s `, given, FIELD_RULES);
    return [name, isOptions ? given : { type: given }];
  });
}
