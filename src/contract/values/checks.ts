import { isUint8Array, toBytes } from '../../platform/bytes/bytes.js';
import { PluginError } from '../errors.js';
import { didYouMean, listOf } from '../text.js';
import {
  type Check,
  dictionaryCheck,
  listCheck,
  Mismatch,
  mustBe,
  oneOfCheck,
  recordCheck,
} from './composite-checks.js';
import { holdsFunction, isComposite, isOptional, isTextKey } from './composites.js';
import { swapFunctions } from './copy-data.js';
import { isLiveInUse, swapLive } from './live.js';
import { listAsMap } from './notes.js';
import { functionTyper } from './typed-functions.js';
import type { AnyFunction, Class, Composite, Signature, StandardSchema, Type, TypeName } from './types.js';
import { schemaCheck, veiling } from './validator-checks.js';
import { describePlace, describeValue, isPlainObject } from './values.js';

export type { Check };

const MISMATCH = Symbol('mismatch');
const LARGEST_F32 = 3.4028235677973366e38;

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

const isValidator = (type: unknown): type is StandardSchema =>
  typeof (type as StandardSchema | undefined)?.['~standard']?.validate === 'function';

const isClass = (type: unknown): type is Class => typeof type === 'function' && !!type.prototype && !isValidator(type);

/** Where a type stands. */
interface Place {
  /** What the value is, as in "argument 1 of add". */
  readonly subject: string;
  readonly classes: ClassRules | undefined;
  /** Set if functions were let through only for the parts whose types are functions. */
  readonly guardsFunctions: boolean;
  /** Throws. `problem` is the rest of a sentence about the value. */
  refuse(problem: string): never;
}

/** `subject` is what the value is, as in "argument 1 of add". With `allowsFunctions`, any part of it may be a function. */
export function compileCheck(type: Type, subject: string, classes?: ClassRules, allowsFunctions = false): Check {
  const refuse = (problem: string, path: Mismatch['path'] = []): never => {
    throw new PluginError('BAD_VALUE', `${describePlace(subject, path)} ${problem}`);
  };
  const place = { subject, classes, guardsFunctions: !allowsFunctions && holdsFunction(type), refuse };
  const inner = withoutOptional(type);
  if (isClass(inner) || (typeof inner === 'string' && !/^(list|map)/.test(inner))) return compile(type, place);
  if (!isComposite(inner)) return passingLive(compile(type, place));
  const check = compile(type, { ...place, refuse: refusePart });
  return passingLive((value, hasTables) => {
    try {
      return check(value, hasTables);
    } catch (error) {
      if (error instanceof Mismatch) refuse(error.problem, error.path);
      throw error;
    }
  });
}

/** Live data is checked as the data that it stands for. It must stay that very data, so the check converts nothing. */
function passingLive(check: Check): Check {
  return (value, hasTables) => {
    const plain = isLiveInUse() ? swapLive(value, ({ data }) => data) : value;
    const checked = check(plain, hasTables);
    return Object.is(plain, value) ? checked : value;
  };
}

const withoutOptional = (type: Type): Type => (isOptional(type) ? withoutOptional(type.optional) : type);

function refusePart(problem: string): never {
  throw new Mismatch(problem);
}

function compile(type: Type, place: Place): Check {
  if (isClass(type)) return classCheck(type, place);
  if (isComposite(type)) return compositeCheck(type, place);
  if (isOptional(type)) {
    const check = compile(type.optional, place);
    return (value, hasTables) => (value === undefined || value === null ? undefined : check(value, hasTables));
  }
  const check = isValidator(type) ? veiling(schemaCheck(type, place), place.classes) : namedCheck(type, place);
  if (!place.guardsFunctions || !(isValidator(type) || /^(any|list|map)/.test(type))) return check;
  const refuse = (): never =>
    place.refuse('holds a function where its type has none. Have the host declare it with fn.');
  return (value, hasTables) => check(swapFunctions(value, refuse), hasTables);
}

function compositeCheck(type: Composite, place: Place): Check {
  const part = (inner: Type, name: string): Check =>
    compile(inner, { ...place, subject: `${name} in ${place.subject}` });
  switch (type.kind) {
    case 'list':
      return listCheck(part(type.item, 'an item'));
    case 'record':
      return recordCheck(type, part);
    case 'dictionary':
      return dictionaryCheck(type, part);
    case 'oneOf':
      return oneOfCheck(type.values);
    case 'fn': {
      const { inputs, output } = type;
      const checks = new Checks(`the function given as ${place.subject}`, { inputs, output }, place.classes);
      const withType = functionTyper(type, checks);
      return (value) =>
        typeof value === 'function' ? withType(value as AnyFunction) : place.refuse(mustBe('a function', value));
    }
  }
}

function classCheck(Class: Class, { classes, refuse }: Place): Check {
  return (value, hasTables) => {
    if (value instanceof Class) return value;
    // An empty Lua table arrives as a list.
    const isRecord = isPlainObject(value) || (Array.isArray(value) && value.length === 0);
    const instance = isRecord ? classes?.fromRecord(Class, value, hasTables) : undefined;
    return instance ?? refuse(mustBe(classes?.describe(Class) ?? `an instance of ${Class.name}`, value));
  };
}

function namedCheck(type: Type, { subject, refuse }: Place): Check {
  const name = String(type).replace(/\?$/, '');
  if (!Object.hasOwn(RULES, name)) {
    const names = Object.keys(RULES);
    throw new PluginError(
      'BAD_CONFIG',
      `The type of ${subject} is ${describeValue(type)}, which is no type.${didYouMean(name, names)} ` +
        `Use a class, a Standard Schema validator, a type such as list(…) or record(…), or one of ${listOf(names, names.length)}.`,
    );
  }
  const { expected, accept } = RULES[name as TypeName];
  const takesNothing = name !== type;
  const wanted = type === 'function' ? expected : `${type} (${expected})`;
  return (value, hasTables) => {
    const accepted = accept(value);
    if (accepted !== MISMATCH) return accepted;
    if (hasTables && name === 'map' && Array.isArray(value)) return listAsMap(value);
    // A Lua string arrives as text if it is valid UTF-8.
    if (hasTables && name === 'bytes' && typeof value === 'string') return new Uint8Array(toBytes(value));
    if (takesNothing && (value === undefined || value === null)) return undefined;
    return refuse(mustBe(wanted, value));
  };
}

function checkSignature(
  name: string,
  { inputs, output, outputs, functions, async, untimed, extism, replay }: Signature,
): void {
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
  if (replay !== undefined && typeof replay !== 'boolean')
    refuse(`The option replay of ${name} is ${describeValue(replay)}. Set it to true, or leave it out.`);
  if (replay && async) refuse(`${name} is async, so a restore cannot call it again. Remove replay, or async.`);
  if (untimed && !async) refuse(`${name} is untimed, but not async. Add async: true.`);
}

function resultsCheck(name: string, checks: readonly Check[]): Check {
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
  /** As the host wrote it. */
  readonly declared: Signature;
  /** As managers see it: each type is an `engineType`, and several results are also a `list`. */
  readonly signature: Signature;
  /** Whether functions may cross anywhere in it. */
  readonly hasFunctions: boolean;
  /** Whether any of its types can name a class. */
  readonly hasClasses: boolean;
  readonly #name: string;
  readonly #inputs: Check[] | undefined;
  readonly #output: Check | undefined;

  /** `field` is given for a field, whose value is neither an argument nor a result. */
  constructor(name: string, signature: Signature = {}, classes?: ClassRules, field?: string) {
    checkSignature(name, signature);
    this.declared = signature;
    const { inputs, output, outputs, functions } = signature;
    const types = [...(inputs ?? []), output, ...(outputs ?? [])];
    const visible = (type: Type): Type => (isValidator(type) ? type : engineType(type));
    const checkOf = (type: Type, subject: string): Check =>
      compileCheck(type, subject, classes, functions !== undefined);
    this.#name = name;
    this.#inputs = inputs?.map((type, index) => checkOf(type, field ?? `argument ${index + 1} of ${name}`));
    const results = outputs?.map((type, index) => checkOf(type, `result ${index + 1} of ${name}`));
    if (results) this.#output = resultsCheck(name, results);
    else if (output !== undefined) this.#output = checkOf(output, field ?? `the result of ${name}`);
    this.hasFunctions = functions !== undefined || types.some(holdsFunction);
    this.hasClasses = types.some((type) => isClass(type) || isOptional(type) || isComposite(type));
    this.signature =
      this.hasClasses || outputs
        ? {
            ...signature,
            inputs: inputs?.map(visible),
            output: outputs ? 'list' : output && visible(output),
            outputs: outputs?.map(visible),
          }
        : signature;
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
 * What an engine needs of a type to convert values, as plain data that can go to a worker. Lists, records and
 * dictionaries keep their parts, and all else becomes a name.
 */
export function engineType(type: Type): Type {
  const inner = withoutOptional(type);
  if (!isComposite(inner)) return plainType(type);
  if (inner.kind === 'list') return { ...inner, item: engineType(inner.item) };
  if (inner.kind === 'dictionary') return { ...inner, key: engineType(inner.key), value: engineType(inner.value) };
  if (inner.kind !== 'record') return plainType(type);
  const fields = Object.entries(inner.fields).map(([key, field]) => [key, engineType(field)]);
  return { ...inner, fields: Object.fromEntries(fields) };
}

type Name = Extract<Type, string>;

function nameOfComposite(type: Composite): TypeName {
  if (type.kind === 'list') return 'list';
  if (type.kind === 'fn') return 'function';
  if (type.kind === 'record') return 'map';
  if (type.kind === 'dictionary') return isTextKey(type.key) ? 'map' : 'any';
  const fitsAll = (name: TypeName): boolean => type.values.every((value) => RULES[name].accept(value) !== MISMATCH);
  return (['string', 'bool', 'i32'] as const).find(fitsAll) ?? 'any';
}

/**
 * Gives the name of the type by which to convert a value. A name is given back as it is, a class gives `any`, and a
 * record gives `map`. A validator gives `map` if it needs an empty value to be a map.
 */
export function plainType(type: Type): Name {
  if (typeof type === 'string') return type;
  if (isClass(type)) return 'any';
  if (isComposite(type)) return nameOfComposite(type);
  if (isOptional(type)) {
    const name = plainType(type.optional);
    return name === 'any' || name.endsWith('?') ? name : (`${name}?` as Name);
  }
  const accepts = (value: unknown): boolean => {
    try {
      schemaCheck(type, { subject: '', refuse: refusePart })(value);
      return true;
    } catch {
      return false;
    }
  };
  return !accepts([]) && accepts({}) ? 'map' : 'any';
}
