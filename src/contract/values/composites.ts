// The types that are made of other types. Each is frozen plain data, and `checks.ts` compiles it where it is used.
import { PluginError } from '../errors.js';
import type {
  Choice,
  Composite,
  DictionaryType,
  FunctionType,
  ListType,
  OneOfType,
  Optional,
  RecordType,
  Type,
} from './types.js';
import { describeValue, isPlainObject } from './values.js';

const KINDS: readonly unknown[] = ['list', 'record', 'dictionary', 'oneOf', 'fn'] satisfies Composite['kind'][];

export function isComposite(type: unknown): type is Composite {
  return isPlainObject(type) && KINDS.includes(type.kind) && !('~standard' in type);
}

export function isOptional(type: unknown): type is Optional {
  return typeof type === 'object' && type !== null && 'optional' in type && !('~standard' in type);
}

/** Whether a value has the form of a type. A name is looked up only when the type is compiled. */
export function isType(type: unknown): type is Type {
  if (typeof type === 'string' || typeof type === 'function') return true;
  return typeof type === 'object' && type !== null && ('~standard' in type || isOptional(type) || isComposite(type));
}

function refuse(maker: string, given: unknown, remedy: string): never {
  throw new PluginError('BAD_CONFIG', `${maker} was given ${describeValue(given)}. ${remedy}`);
}

function expectTypes(maker: string, types: readonly unknown[]): void {
  for (const type of types) if (!isType(type)) refuse(maker, type, "Pass a type, such as 'i32' or a class.");
}

/** Makes the type "this type, or nothing". */
export function optional<const T extends Type>(type: T): Optional<T> {
  expectTypes('optional', [type]);
  return Object.freeze({ optional: type });
}

/** Makes the type of an array whose items all have one type. */
export function list<const Item extends Type>(item: Item): ListType<Item> {
  expectTypes('list', [item]);
  return Object.freeze({ kind: 'list', item });
}

/** Makes the type of a plain object with these keys and no others. A key whose type is optional may be left out. */
export function record<const Fields extends RecordType['fields']>(fields: Fields): RecordType<Fields> {
  if (!isPlainObject(fields)) refuse('record', fields, "Pass a type for each key, as in record({ name: 'string' }).");
  for (const [key, type] of Object.entries(fields)) expectTypes(`record's key ${key}`, [type]);
  return Object.freeze({ kind: 'record', fields: Object.freeze({ ...fields }) });
}

/** Makes the type of a table of keys and values. With keys that are strings it is a plain object, and otherwise a `Map`. */
export function dictionary<const Key extends Type, const Item extends Type>(
  key: Key,
  value: Item,
): DictionaryType<Key, Item> {
  expectTypes('dictionary', [key, value]);
  return Object.freeze({ kind: 'dictionary', key, value });
}

/** Makes the type that has only these values. */
export function oneOf<const Values extends readonly Choice[]>(...values: Values): OneOfType<Values[number]> {
  for (const value of values.length > 0 ? values : [undefined]) {
    if (typeof value !== 'string' && typeof value !== 'boolean' && !Number.isFinite(value))
      refuse('oneOf', value, "Pass strings, numbers or booleans, as in oneOf('food', 'tool').");
  }
  return Object.freeze({ kind: 'oneOf', values: Object.freeze(values) });
}

/** Makes the type of a function. It may cross, and its arguments and its result are checked at each call. */
export function fn<const Inputs extends readonly Type[], const Output extends Type | undefined = undefined>(
  inputs: Inputs,
  output?: Output,
): FunctionType<Inputs, NoInfer<Output>> {
  if (!Array.isArray(inputs)) refuse('fn', inputs, "Pass a list of types first, as in fn(['i32'], 'bool').");
  expectTypes('fn', output === undefined ? inputs : [...inputs, output]);
  return Object.freeze({ kind: 'fn', inputs: Object.freeze([...inputs]) as Inputs, output: output as Output });
}

/** Whether a value of this type may be a function, or have one inside. */
export function holdsFunction(type: Type | undefined): boolean {
  if (typeof type === 'string') return type === 'function' || type === 'function?';
  if (isOptional(type)) return holdsFunction(type.optional);
  if (!isComposite(type)) return false;
  if (type.kind === 'list') return holdsFunction(type.item);
  if (type.kind === 'record') return Object.values(type.fields).some(holdsFunction);
  if (type.kind === 'dictionary') return holdsFunction(type.key) || holdsFunction(type.value);
  return type.kind === 'fn';
}

/** Whether a dictionary with such keys is a plain object. */
export function isTextKey(key: Type): boolean {
  if (!isComposite(key)) return key === 'string' || key === 'char';
  return key.kind === 'oneOf' && key.values.every((value) => typeof value === 'string');
}

/** For an engine: the type of a list's items, of a dictionary's values, or of a record's `key`. */
export function memberType(type: Type | undefined, key?: string): Type | undefined {
  if (typeof type !== 'object') return undefined;
  const composite = type as Composite;
  if (composite.kind === 'list') return composite.item;
  if (composite.kind === 'dictionary') return composite.value;
  const isField = composite.kind === 'record' && key !== undefined && Object.hasOwn(composite.fields, key);
  return isField ? composite.fields[key] : undefined;
}

/** Whether the member that the keys of `path` lead to is declared as a function. */
export function isFunctionAt(type: Type | undefined, path: readonly unknown[]): boolean {
  if (isOptional(type)) return isFunctionAt(type.optional, path);
  if (path.length > 0) return isFunctionAt(memberType(type, String(path[0])), path.slice(1));
  return isComposite(type) ? type.kind === 'fn' : holdsFunction(type);
}

/** Whether two types are written alike. Classes and validators are alike only if they are the same one. */
export function isSameType(a: Type | undefined, b: Type | undefined): boolean {
  if (a === b) return true;
  if (isOptional(a) && isOptional(b)) return isSameType(a.optional, b.optional);
  if (!isComposite(a) || !isComposite(b) || a.kind !== b.kind) return false;
  const first = partsOf(a);
  const second = partsOf(b);
  return first.length === second.length && first.every((part, at) => isSameType(part as Type, second[at] as Type));
}

function partsOf(type: Composite): readonly unknown[] {
  if (type.kind === 'record') return Object.entries(type.fields).flat();
  if (type.kind === 'fn') return [...type.inputs, type.output];
  if (type.kind === 'dictionary') return [type.key, type.value];
  return type.kind === 'list' ? [type.item] : type.values;
}
