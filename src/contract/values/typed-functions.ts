// What a function becomes when it passes the check of an `fn`: a function that checks each of its calls.
import type { AnyFunction, FunctionType, Signature } from './types.js';
import { isPromise } from './values.js';

/** The checks of one `fn`. */
export interface CallChecks {
  readonly signature: Signature;
  readonly hasFunctions: boolean;
  inputs(args: readonly unknown[], hasTables?: boolean): readonly unknown[];
  output(value: unknown, hasTables?: boolean): unknown;
}

/** A callback's method that gives the same callback with a type. The loader makes those, since they call into a plugin. */
export const WITH_TYPE = Symbol('with a type');

export interface Typeable<Checks extends CallChecks = CallChecks> {
  [WITH_TYPE](type: FunctionType, checks: Checks): AnyFunction;
}

const TYPED = Symbol('the function and its checks');
const SIGNATURE = Symbol('the signature');

interface TypedFunction {
  readonly code: AnyFunction;
  readonly checks: CallChecks;
}

/** Nothing unless it is a function of the host's that has passed the check of an `fn`. */
export function typedFunctionOf(fn: AnyFunction): TypedFunction | undefined {
  return (fn as { [TYPED]?: TypedFunction })[TYPED];
}

/** The signature by which an engine converts a call to a function that it was handed. Nothing if it has no `fn`. */
export function signatureOf(fn: object): Signature | undefined {
  return (fn as { [SIGNATURE]?: Signature })[SIGNATURE];
}

export function setSignature(fn: AnyFunction, signature: Signature | undefined): AnyFunction {
  return signature ? Object.defineProperty(fn, SIGNATURE, { value: signature }) : fn;
}

/** `hasTables` says whether the arguments come from Lua. `run` does the call, and `givesTables` says the same of its result. */
export function callChecked(
  checks: CallChecks,
  args: readonly unknown[],
  hasTables: boolean,
  run: (args: readonly unknown[]) => unknown,
  givesTables = false,
): unknown {
  const result = run(checks.inputs(args, hasTables));
  const check = (value: unknown): unknown => checks.output(value, givesTables);
  return isPromise(result) ? result.then(check) : check(result);
}

/** Gives what puts an `fn`'s checks on a function. One function always gives the same result, so that results can be compared. */
export function functionTyper(type: FunctionType, checks: CallChecks): (fn: AnyFunction) => AnyFunction {
  const made = new WeakMap<AnyFunction, AnyFunction>();
  return (fn) => {
    if (WITH_TYPE in fn) return (fn as AnyFunction & Typeable)[WITH_TYPE](type, checks);
    // A function that goes to a plugin and back must not gain a layer each time.
    const code = typedFunctionOf(fn)?.code ?? fn;
    const known = made.get(code);
    if (known) return known;
    function typed(this: unknown, ...args: unknown[]): unknown {
      return callChecked(checks, args, false, (checked) => code.apply(this, checked as unknown[]));
    }
    made.set(code, setSignature(typed, checks.signature));
    return Object.defineProperties(typed, { name: { value: code.name }, [TYPED]: { value: { code, checks } } });
  };
}
