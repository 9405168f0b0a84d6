import { isUint8Array } from '../../platform/bytes/bytes.js';
import { PluginError } from '../errors.js';
import { didYouMean, listOf } from '../text.js';
import { swapParts } from './copy-data.js';
import { isFunctionType } from './kinds.js';
import { listAsMap } from './notes.js';
import type { Class, Optional, SchemaIssue, Signature, StandardSchema, Type, TypeName } from './types.js';
import { describeValue, isPlainObject, isPromise } from './values.js';

const MISMATCH = Symbol('mismatch');
/** How many maps within one another can be told from lists. Each costs a run of the validator. */
const MAX_REREADINGS = 8;
const LARGEST_F32 = 3.4028235677973366e38;

/** Gives the value as its declared type has it, or throws `BAD_VALUE`. With `hasTables`, a list in it may be meant as a map. */
export type Check = (value: unknown, hasTables?: boolean) => unknown;

interface Rule {
  readonly expected: string;
  readonly accept: (value: unknown) => unknown;
}

function kind(expected: string, test: (value: unknown) => boolean): Rule {
  return { expected, accept: (value) => (test(value) ? value : MISMATCH) };
}

function integer(least: number, most: number): Rule {
  return {
    expected: `a whole number from ${least} to ${most}`,
    accept: (value) =>
      Number.isInteger(value) && (value as number) >= least && (value as number) <= most ? value : MISMATCH,
  };
}

function bigInteger(least: bigint, most: bigint): Rule {
  return {
    expected: `a whole number from ${least} to ${most}, as a bigint beyond 2^53`,
    accept(value) {
      const whole = Number.isInteger(value) && Math.abs(value as number) <= 2 ** 53 ? BigInt(value as number) : value;
      return typeof whole === 'bigint' && whole >= least && whole <= most ? whole : MISMATCH;
    },
  };
}

function float(expected: string, largest: number): Rule {
  return {
    expected,
    accept(value) {
      const number = typeof value === 'bigint' ? Number(value) : value;
      return typeof number === 'number' && !(Number.isFinite(number) && Math.abs(number) > largest) ? number : MISMATCH;
    },
  };
}

const RULES: Record<TypeName, Rule> = {
  any: kind('any value', () => true),
  bool: kind('true or false', (value) => typeof value === 'boolean'),
  char: kind('one character', (value) => typeof value === 'string' && /^.$/su.test(value)),
  string: kind('text', (value) => typeof value === 'string'),
  bytes: kind('a Uint8Array', isUint8Array),
  list: kind('an array', Array.isArray),
  map: kind('a plain object', isPlainObject),
  function: kind('a function', (value) => typeof value === 'function'),
  f32: float('a number up to 3.4e38', LARGEST_F32),
  f64: float('a number', Number.MAX_VALUE),
  i8: integer(-128, 127),
  i16: integer(-32768, 32767),
  i32: integer(-(2 ** 31), 2 ** 31 - 1),
  i64: bigInteger(-(2n ** 63n), 2n ** 63n - 1n),
  u8: integer(0, 255),
  u16: integer(0, 65535),
  u32: integer(0, 2 ** 32 - 1),
  u64: bigInteger(0n, 2n ** 64n - 1n),
};

/** What checks need of the host's classes, which may be registered after the signatures that name them. */
export interface ClassRules {
  readonly isEmpty: boolean;
  classOf(value: object): object | undefined;
  /** What a value of the class must be, in words. */
  describe(Class: Class): string;
  /** Nothing unless the class crosses by value. */
  fromRecord(Class: Class, record: object, hasTables?: boolean): object | undefined;
}

/** Makes the type "an instance of this class, or nothing", for use in a signature. */
export function optional<Instance extends object>(Class: Class<Instance>): Optional<Instance> {
  if (typeof Class === 'function') return Object.freeze({ optional: Class });
  throw new PluginError(
    'BAD_CONFIG',
    `optional was given ${describeValue(Class)}. Pass a class, or put ? after a type's name.`,
  );
}

/** The class that a type names, if it names one. */
function classIn(type: Type | undefined): Class | undefined {
  if (Object(type) !== type || '~standard' in (type as object)) return undefined;
  const named = typeof type === 'function' ? type : (type as Optional).optional;
  return typeof named === 'function' && named.prototype ? named : undefined;
}

function classCheck(type: Type, Class: Class, subject: string, classes: ClassRules | undefined): Check {
  return (value, hasTables) => {
    if (value instanceof Class) return value;
    if (type !== Class && (value === undefined || value === null)) return undefined;
    // An empty Lua table arrives as a list.
    const isRecord = isPlainObject(value) || (Array.isArray(value) && value.length === 0);
    const instance = isRecord ? classes?.fromRecord(Class, value, hasTables) : undefined;
    if (instance) return instance;
    const expected = classes?.describe(Class) ?? `an instance of ${Class.name}`;
    const message = `${subject} must be ${expected}, but is ${describeValue(value)}. Correct the value or the signature.`;
    throw new PluginError('BAD_VALUE', message);
  };
}

/** `subject` is what the value is, as in "argument 1 of add". */
export function compileCheck(type: Type, subject: string, classes?: ClassRules): Check {
  const Class = classIn(type);
  if (Class) return classCheck(type, Class, subject, classes);
  if (typeof (type as StandardSchema | undefined)?.['~standard']?.validate === 'function') {
    return veiling(schemaCheck(type as StandardSchema, subject), classes);
  }
  const name = String(type).replace(/\?$/, '');
  if (!Object.hasOwn(RULES, name)) {
    const names = Object.keys(RULES);
    throw new PluginError(
      'BAD_CONFIG',
      `The type of ${subject} is ${describeValue(type)}, which is no type.${didYouMean(name, names)} ` +
        `Use a class, a Standard Schema validator or one of ${listOf(names, names.length)}.`,
    );
  }
  const { expected, accept } = RULES[name as TypeName];
  const isOptional = name !== type;
  const wanted = type === 'function' ? expected : `${type} (${expected})`;
  return (value, hasTables) => {
    const accepted = accept(value);
    if (accepted !== MISMATCH) return accepted;
    if (hasTables && name === 'map' && Array.isArray(value)) return listAsMap(value);
    if (isOptional && (value === undefined || value === null)) return undefined;
    throw new PluginError(
      'BAD_VALUE',
      `${subject} must be ${wanted}, but is ${describeValue(value)}. Correct the value or the signature.`,
    );
  };
}

/** A validator that copies all that it finds in an object would give away the members that are not listed. So it finds none. */
function veiling(check: Check, classes: ClassRules | undefined): Check {
  return (value, hasTables) => {
    if (!classes || classes.isEmpty) return check(value, hasTables);
    const objects = new Map<object, object>();
    const veil = (object: object): object => {
      const veiled = new Proxy(Object.create(Object.getPrototypeOf(object)), {
        has: (_, key) => key in object,
        get(_, key) {
          const member = Reflect.get(object, key);
          return typeof member === 'function' && key !== 'constructor' ? member.bind(object) : member;
        },
      });
      objects.set(veiled, object);
      return veiled;
    };
    const checked = check(
      swapParts(value, (part) => classes.classOf(part) !== undefined, veil),
      hasTables,
    );
    return objects.size === 0
      ? checked
      : swapParts(
          checked,
          (part) => objects.has(part),
          (part) => objects.get(part),
        );
  };
}

type Validated = Awaited<ReturnType<StandardSchema['~standard']['validate']>>;

/** The parts of a value that a validator has found fault with. */
function faultyParts(value: unknown, { issues = [] }: Validated): unknown[] {
  const step = (part: unknown, key: NonNullable<SchemaIssue['path']>[number]): unknown =>
    Array.isArray(part) || isPlainObject(part) ? Reflect.get(part, typeof key === 'object' ? key.key : key) : undefined;
  return issues.map(({ path = [] }) => path.reduce(step, value));
}

/** Tries the lists that were refused as maps. If one is refused that way too, the earlier verdict stands. */
function rereadTables(first: unknown, refusal: Validated, validate: (value: unknown) => Validated): Validated {
  let value = first;
  let result = refusal;
  for (let round = 0; round < MAX_REREADINGS && result.issues; round++) {
    const lists = new Set<unknown>(faultyParts(value, result).filter(Array.isArray));
    if (lists.size === 0) break;
    const maps = new Set<unknown>();
    value = swapParts(
      value,
      (part) => lists.has(part),
      (list) => {
        const map = listAsMap(list);
        maps.add(map);
        return map;
      },
    );
    const next = validate(value);
    if (faultyParts(value, next).some((part) => maps.has(part))) break;
    result = next;
  }
  return result;
}

function schemaCheck(schema: StandardSchema, subject: string): Check {
  const validate = (value: unknown): Validated => {
    const result = schema['~standard'].validate(value);
    if (isPromise(result)) {
      result.then(undefined, () => {});
      throw new PluginError(
        'BAD_CONFIG',
        `the validator for ${subject} is asynchronous. Use one that answers at once.`,
      );
    }
    return result;
  };
  return (value, hasTables) => {
    let result = validate(value);
    if (result.issues && hasTables) result = rereadTables(value, result, validate);
    if (!result.issues) return result.value;
    const problems = result.issues.slice(0, 5).map(describeIssue).join('; ');
    throw new PluginError(
      'BAD_VALUE',
      `${subject} does not fit its schema: ${problems}. Correct the value or the signature.`,
    );
  };
}

function describeIssue({ path, message }: SchemaIssue): string {
  const keys = (path ?? []).map((step) => String(typeof step === 'object' ? step.key : step));
  return keys.length ? `${keys.join('.')}: ${message}` : message;
}

function checkSignature(name: string, { inputs, output, outputs, functions, async, untimed, extism }: Signature): void {
  const refuse = (message: string): never => {
    throw new PluginError('BAD_CONFIG', message);
  };
  for (const [key, types] of Object.entries({ inputs, outputs }))
    if (types !== undefined && !Array.isArray(types))
      refuse(`The ${key} of ${name} must be a list of types, as in { ${key}: ['i32'] }.`);
  if (outputs && output !== undefined) refuse(`${name} has both output and outputs. Remove one.`);
  if (functions !== undefined && functions !== 'keep' && functions !== 'borrow')
    refuse(`The option functions of ${name} is ${describeValue(functions)}. Set it to 'keep' or 'borrow'.`);
  if (extism !== undefined && extism !== 'plain' && extism !== 'little-endian')
    refuse(`The option extism of ${name} is ${describeValue(extism)}. Set it to 'plain' or 'little-endian'.`);
  if (untimed && !async) refuse(`${name} is untimed, but not async. Add async: true.`);
}

function resultsCheck(name: string, types: readonly Type[], classes: ClassRules | undefined): Check {
  const checks = types.map((type, index) => compileCheck(type, `result ${index + 1} of ${name}`, classes));
  return (results, hasTables) => {
    if (Array.isArray(results) && results.length <= checks.length)
      return checks.map((check, at) => check(results[at], hasTables));
    const given = Array.isArray(results) ? `has ${results.length}` : `is ${describeValue(results)}`;
    const message = `the result of ${name} must be a list of ${checks.length} values, but ${given}. Correct the value or the signature.`;
    throw new PluginError('BAD_VALUE', message);
  };
}

/** A signature with its checks made ready. */
export class Checks {
  /** As managers see it: a class is `any` there, and several results are also a `list`. */
  readonly signature: Signature;
  /** Whether functions may cross anywhere in it. */
  readonly hasFunctions: boolean;
  readonly hasClasses: boolean;
  readonly #name: string;
  readonly #inputs: Check[] | undefined;
  readonly #output: Check | undefined;

  /** `field` is given for a field, whose value is neither an argument nor a result. */
  constructor(name: string, signature: Signature = {}, classes?: ClassRules, field?: string) {
    checkSignature(name, signature);
    const { inputs, output, outputs, functions } = signature;
    const types = [...(inputs ?? []), output, ...(outputs ?? [])];
    const visible = (type: Type): Type => (classIn(type) ? 'any' : type);
    this.hasFunctions = functions !== undefined || types.some(isFunctionType);
    this.hasClasses = types.some(classIn);
    this.signature =
      this.hasClasses || outputs
        ? {
            ...signature,
            inputs: inputs?.map(visible),
            output: outputs ? 'list' : output && visible(output),
            outputs: outputs?.map(visible),
          }
        : signature;
    this.#name = name;
    this.#inputs = inputs?.map((type, index) =>
      compileCheck(type, field ?? `argument ${index + 1} of ${name}`, classes),
    );
    if (outputs) this.#output = resultsCheck(name, outputs, classes);
    else if (output !== undefined) this.#output = compileCheck(output, field ?? `the result of ${name}`, classes);
  }

  /** Gives the arguments as declared. The caller's list is never changed. */
  inputs(args: readonly unknown[], hasTables?: boolean): readonly unknown[] {
    const checks = this.#inputs;
    if (checks === undefined) return args;
    if (args.length > checks.length) {
      throw new PluginError(
        'BAD_VALUE',
        `${this.#name} takes ${checks.length} argument(s), but was given ${args.length}. Correct the call or the signature.`,
      );
    }
    let checked = args as unknown[];
    for (let index = 0; index < checks.length; index++) {
      const value = checks[index](args[index], hasTables);
      if (value === args[index]) continue;
      if (checked === args) checked = args.slice();
      checked[index] = value;
    }
    return checked;
  }

  output(value: unknown, hasTables?: boolean): unknown {
    return this.#output === undefined ? value : this.#output(value, hasTables);
  }
}

/**
 * Gives the name of the type by which to convert a value. A name is given back as it is, and a class gives `any`. A
 * validator gives `map` if it needs an empty value to be a map.
 */
export function plainType(type: Type): Extract<Type, string> {
  if (typeof type === 'string') return type;
  if (classIn(type)) return 'any';
  const accepts = (value: unknown): boolean => {
    try {
      schemaCheck(type as StandardSchema, '')(value);
      return true;
    } catch {
      return false;
    }
  };
  return !accepts([]) && accepts({}) ? 'map' : 'any';
}
