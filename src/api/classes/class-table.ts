import { messageOf, PluginError } from '../../contract/errors.js';
import { type Check, type ClassRules, compileCheck } from '../../contract/values/checks.js';
import { liveBehind } from '../../contract/values/live.js';
import type { Class, Unchecked } from '../../contract/values/types.js';
import { describeValue, setKey } from '../../contract/values/values.js';
import { liveClassOf, staleLiveData } from '../live/classes.js';
import { type KnownClass, staleObject } from './known-class.js';
import { type ClassMember, type Constructor, constructorOf, membersOf } from './members.js';
import { checkClass, fieldsOf, type Options, refuse } from './options.js';

interface Listed {
  readonly Class: Class;
  readonly name: string;
  readonly options: Options;
  readonly members: readonly ClassMember[];
  readonly fields: readonly (readonly [name: string, check: Check])[];
}

/** What it takes to make an instance of a by-value class: its `copy`, and its fields with those of its parents. */
type Recipe = Pick<Listed, 'name' | 'options' | 'fields'>;

class Unknown {}

/** The classes that the host has registered. */
export class ClassTable implements ClassRules {
  readonly #listed = new Map<object, Listed>();
  /** By prototype, those of subclasses that are not registered too. */
  #known = new WeakMap<object, KnownClass | null>();
  #recipes = new Map<Class, Recipe>();
  /** For a class's prototype, the one that its lost objects have. It has the same members, and is never valid. */
  readonly #lost = new Map<object, object>();

  /** `offer` gets the class's constructor, if it has one. If that throws, the class is not registered. */
  register(Class: Class, options: Options = {}, offer?: (name: string, made: Constructor) => void): void {
    const name = checkClass(Class, options);
    const twin = this.#listed.get(Class.prototype) ?? [...this.#listed.values()].find((other) => other.name === name);
    if (twin)
      throw new PluginError(
        'ALREADY_REGISTERED',
        `The class ${twin.name} is registered already. Register each once, under a name of its own.`,
      );
    const listing = { Class, name, options, classes: this };
    const members = membersOf(listing);
    const fields = fieldsOf(name, options).map(
      ([field, { type = 'any' }]) => [field, compileCheck(type, `${name}.${field}`, this)] as const,
    );
    const made = constructorOf(listing);
    if (made) offer?.(name, made);
    this.#listed.set(Class.prototype, { Class, name, options, members, fields });
    this.#known = new WeakMap();
    this.#recipes = new Map();
  }

  classOf(value: object): KnownClass | undefined {
    return (this.#listed.size === 0 ? undefined : this.#find(Object.getPrototypeOf(value))) ?? liveClassOf(value);
  }

  get isEmpty(): boolean {
    return this.#listed.size === 0;
  }

  /** The classes that the host has registered itself. */
  get all(): KnownClass[] {
    return [...this.#listed.keys()].flatMap((each) => (each === Unknown.prototype ? [] : (this.#find(each) ?? [])));
  }

  classNamed(name: string): KnownClass | undefined {
    const live = staleLiveData(name, this);
    return live ? liveClassOf(live) : this.#find(this.#named(name)?.[0] ?? null);
  }

  /** The names that by-value classes have in a prelude. */
  get guestNames(): string[] {
    return [...new Set([...this.#listed.values()].flatMap(({ options }) => options.guest ?? []))];
  }

  /** Gives the instance for a plugin's record of the class `guest`. A record that an instance cannot hold whole stays as it is. */
  fromGuest(guest: string, record: object): object {
    for (const [prototype, { name, options }] of this.#listed) {
      const fields = options.guest === guest ? this.#find(prototype)?.copied : undefined;
      if (fields && Object.keys(record).every((key) => fields.includes(key))) return this.fromCopy(name, record);
    }
    return record;
  }

  describe(Class: Class): string {
    const { name = Class.name, options = {} } = this.#listed.get(Class.prototype) ?? {};
    return options.copy
      ? `a ${name}, as a record with ${this.#find(Class.prototype)?.copied?.join(', ')}`
      : `an instance of ${name}`;
  }

  fromRecord(Class: Class, record: object, hasTables?: boolean): object | undefined {
    const listed = this.#recipes.get(Class) ?? this.#addRecipe(Class);
    if (!listed) return undefined;
    const { fields, options } = listed;
    const checked: Record<string, unknown> = {};
    for (let at = 0; at < fields.length; at++) {
      const name = fields[at][0];
      const given = Object.hasOwn(record, name) ? (record as typeof checked)[name] : undefined;
      setKey(checked, name, fields[at][1](given, hasTables));
    }
    try {
      return options.copy?.(checked);
    } catch (cause) {
      throw new PluginError('BAD_VALUE', `a record is no ${listed.name}: ${messageOf(cause)}. Correct its fields.`, {
        cause,
      });
    }
  }

  /** False for anything but an instance of a registered class. */
  isValid(value: unknown): boolean {
    return typeof value === 'object' && value !== null && this.#isValid(liveBehind(value) ?? value);
  }

  admit(object: object): void {
    const known = this.classOf(object);
    if (known && !known.isValid(object)) throw staleObject(known);
  }

  /** Stands for an object in a save that is not there any more. Its class may not be either. */
  lost(name: string): object {
    const live = staleLiveData(name, this);
    if (live) return live;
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
  fromCopy(name: string, record: object): object {
    try {
      const listed = this.#named(name)?.[1];
      return (listed && this.fromRecord(listed.Class, record)) ?? record;
    } catch {
      return record;
    }
  }

  #isValid(object: object): boolean {
    return this.classOf(object)?.isValid(object) === true;
  }

  #addRecipe(Class: Class): Recipe | undefined {
    const listed = this.#listed.get(Class.prototype);
    if (!listed?.options.copy) return undefined;
    const fields = new Map(
      this.#lineage(Class.prototype)
        .toReversed()
        .flatMap((each) => each.fields),
    );
    const recipe = { name: listed.name, options: listed.options, fields: [...fields] };
    this.#recipes.set(Class, recipe);
    return recipe;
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
        known = { ...known, original: known, isValid: () => false };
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
      lineage: lineage.map((listed) => listed.name),
      guest: options.guest,
      converts: lineage.find((listed) => listed.options.converts !== undefined)?.options.converts,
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
}
