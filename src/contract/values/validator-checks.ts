// The check for a type that is a validator, such as zod's.
import { PluginError } from '../errors.js';
import type { Check } from './composite-checks.js';
import { swapParts } from './copy-data.js';
import { listAsMap } from './notes.js';
import type { SchemaIssue, StandardSchema } from './types.js';
import { isPlainObject, isPromise } from './values.js';

/** How many maps within one another can be told from lists. Each costs a run of the validator. */
const MAX_REREADINGS = 8;

interface Classes {
  readonly isEmpty: boolean;
  classOf(value: object): object | undefined;
}

interface Subject {
  /** What the value is, as in "argument 1 of add". */
  readonly subject: string;
  refuse(problem: string): never;
}

/** A validator that copies all that it finds in an object would give away the members that are not listed. So it finds none. */
export function veiling(check: Check, classes: Classes | undefined): Check {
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

export function schemaCheck(schema: StandardSchema, { subject, refuse }: Subject): Check {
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
    return refuse(`does not fit its schema: ${problems}. Correct the value or the signature.`);
  };
}

function describeIssue({ path, message }: SchemaIssue): string {
  const keys = (path ?? []).map((step) => String(typeof step === 'object' ? step.key : step));
  return keys.length ? `${keys.join('.')}: ${message}` : message;
}
