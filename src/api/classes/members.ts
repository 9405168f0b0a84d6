// Turns the options of a class into its members and its constructor, each with its checks.
import { Checks, type ClassRules } from '../../contract/values/checks.js';
import type { AnyFunction, Class, Unchecked } from '../../contract/values/types.js';
import { type FieldOptions, fieldsOf, type MethodOptions, methodsOf, type Options, refuse } from './options.js';

/** A field's reading or writing, or a method. `use` gets a host function's `this`. */
export interface ClassMember {
  readonly kind: 'get' | 'set' | 'call';
  readonly name: string;
  /** Its name in errors, if that is not as in `Entity.hp`. */
  readonly label?: string;
  readonly checks: Checks;
  /** The class that lists it. */
  readonly owner: Class;
  use(this: unknown, object: Unchecked, args: readonly unknown[]): unknown;
}

/** The host function that makes a class's instances. */
export interface Constructor {
  readonly fn: AnyFunction;
  readonly checks: Checks;
}

/** A class while it is being registered. */
export interface Listing {
  readonly Class: Class;
  readonly name: string;
  readonly options: Options;
  readonly classes: ClassRules;
}

export function membersOf(listing: Listing): ClassMember[] {
  const { name, options } = listing;
  const fields = fieldsOf(name, options);
  const methods = methodsOf(name, options);
  const both = methods.find(([key]) => fields.some(([field]) => field === key));
  if (both) refuse(`${name}.${both[0]} is listed as both a field and a method. Remove one.`);
  return [
    ...fields.flatMap((field) => accessors(listing, ...field)),
    ...methods.map((each) => method(listing, ...each)),
  ];
}

export function constructorOf({ Class, name, options, classes }: Listing): Constructor | undefined {
  if (!options.construct) return undefined;
  const { call, ...signature } = options.construct;
  return {
    fn: call ?? ((...args) => Reflect.construct(Class, args)),
    checks: new Checks(name, { ...signature, output: Class }, classes),
  };
}

function accessors(listing: Listing, name: string, { type, write, permission }: FieldOptions): ClassMember[] {
  const { Class: owner, classes } = listing;
  const label = `${listing.name}.${name}`;
  const reading = new Checks(label, { output: type, permission, field: label }, classes, label);
  const get: ClassMember = { kind: 'get', name, owner, checks: reading, use: (object) => object[name] };
  if (!write) return [get];
  const writing = new Checks(label, { inputs: [type ?? 'any'], permission }, classes, label);
  const use: ClassMember['use'] = (object, args) => {
    object[name] = args[0];
  };
  return [get, { kind: 'set', name, owner, checks: writing, use }];
}

function method(
  listing: Listing,
  name: string,
  { call, ...signature }: MethodOptions<Unchecked, unknown>,
): ClassMember {
  const label = `${listing.name}.${name}`;
  function use(this: unknown, object: Unchecked, args: readonly unknown[]): unknown {
    if (call) return call.call(this, object, ...args);
    const own: AnyFunction | undefined = object[name];
    if (typeof own === 'function') return own.apply(object, args as unknown[]);
    return refuse(
      `the host lists the method ${label}, but the object has none. Have the host add it, or give it a call.`,
    );
  }
  return { kind: 'call', name, owner: listing.Class, checks: new Checks(label, signature, listing.classes), use };
}
