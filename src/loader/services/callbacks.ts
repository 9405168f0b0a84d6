import { isFault, PluginError } from '../../contract/errors.js';
import type { CallOptions } from '../../contract/request.js';
import type { Checks } from '../../contract/values/checks.js';
import { isSameType } from '../../contract/values/composites.js';
import { swapFunctions } from '../../contract/values/copy-data.js';
import { copyValue, inexact, type Keeping } from '../../contract/values/kinds.js';
import { callChecked, type Typeable, typedFunctionOf, WITH_TYPE } from '../../contract/values/typed-functions.js';
import type { AnyFunction, Callback, FunctionType } from '../../contract/values/types.js';
import { isPromise, ValueWalk } from '../../contract/values/values.js';
import { type CallbackRef, CallbackRefs, callbackRefOf } from '../../sandbox/references/callback-refs.js';
import { carriedCall, runningCall } from '../calls/call.js';
import { checkCanLend, lendTo } from '../calls/call-stack.js';
import { Callee } from '../calls/callee.js';
import { handOver } from '../calls/explain.js';
import { withCallbacks } from '../calls/function-table.js';
import { callPlugin, withContext } from '../calls/plugin-to-plugin.js';
import { checkRoom, sizeOf } from '../calls/room-check.js';
import type { Runtime } from '../calls/runtime.js';
import type { NativeFunctions } from '../calls/runtime-options.js';
import type { Plugin } from '../catalogue/plugin.js';
import type { HostCalls } from './host-call.js';

const FROM_PLUGIN = Symbol('a call by a plugin');
const OWNER = Symbol('the Callbacks that made it');
const VARIANTS = Symbol('the same callback with each fn that it has been given as');

interface Own extends Callback, Typeable<Checks> {
  [OWNER]: Callbacks;
  [VARIANTS]?: { readonly plain: Own; readonly typed: [FunctionType, Own][] };
  [FROM_PLUGIN](caller: Runtime, args: readonly unknown[]): unknown;
}

/** A native plugin gets a plain function in place of another plugin's callback. This is the way back to the callback. */
const CALLBACK = Symbol('the callback');

function callbackBehind(fn: AnyFunction): AnyFunction | undefined {
  return callbackRefOf(fn) ? fn : (fn as { [CALLBACK]?: AnyFunction })[CALLBACK];
}

/** Gives the `fn` whose checks a callback makes, if it makes any. */
export function typeOfCallback(callback: Callback): FunctionType | undefined {
  return (callback as Own)[VARIANTS]?.typed.find(([, typed]) => typed === callback)?.[0];
}

/** The functions that one runtime has given out, and its calls to those of others. */
export class Callbacks implements NativeFunctions {
  /** All callbacks share this getter. One getter for each would make them several times larger and slower to make. */
  static readonly #ALIVE = {
    get(this: Own): boolean {
      return this[OWNER].#isAlive(callbackRefOf(this) as CallbackRef);
    },
  };

  /** One function that is given twice as the same type is one callback, so that the host can compare them. */
  static readonly #WITH_TYPE = function (this: Own, type: FunctionType, checks: Checks): Own {
    this[VARIANTS] ??= { plain: this, typed: [] };
    const { plain, typed } = this[VARIANTS];
    const known = typed.find(([other]) => isSameType(type, other))?.[1];
    const callback = known ?? this[OWNER].#withChecks(plain, checks);
    if (!known) typed.push([type, callback]);
    return callback;
  };

  readonly refs: CallbackRefs;
  readonly #runtime: Runtime;
  readonly #plugin: Plugin;
  readonly #standIns = new WeakMap<AnyFunction, AnyFunction>();

  constructor(runtime: Runtime, plugin: Plugin) {
    this.refs = new CallbackRefs((ref) => this.#makeCallback(ref), undefined, runtime.isDeterministic);
    this.#runtime = runtime;
    this.#plugin = plugin;
    runtime.disposables.add(() => () => this.refs.close());
  }

  /** Calls another plugin's callback, or a function of the host's. */
  call(fn: AnyFunction, args: readonly unknown[], hostCalls?: HostCalls): unknown {
    if (this.#runtime.closed) throw this.#runtime.closed;
    if (FROM_PLUGIN in fn) return (fn as Own)[FROM_PLUGIN](this.#runtime, args);
    const typed = typedFunctionOf(fn);
    if (typed)
      return callChecked(typed.checks, args, this.#runtime.hasTables, (own) => this.call(typed.code, own, hostCalls));
    const run = (self?: unknown): unknown => {
      try {
        const result = fn.apply(self, args as unknown[]);
        return isPromise(result) ? result.then(undefined, (error) => Promise.reject(handOver(error))) : result;
      } catch (error) {
        throw handOver(error);
      }
    };
    return hostCalls ? hostCalls.run(run) : run();
  }

  /** Any function but a dead callback is alive. */
  isAlive(fn: AnyFunction): boolean {
    return (callbackBehind(fn) as Own | undefined)?.alive ?? true;
  }

  give<T>(
    value: T,
    keeping: Keeping | 'state',
    walk: Pick<ValueWalk, 'loans'> = { loans: undefined },
    onOddList?: () => void,
  ): T {
    if (!this.#runtime.isNative) return value;
    return swapFunctions(
      value,
      (fn) => {
        const known = callbackBehind(fn);
        if (known || keeping === 'state') return known ?? fn;
        // Nothing says when native code lets go of a function, so it is never counted as merely passed on.
        return this.refs.callbackFor(fn, keeping === 'pass' ? 'keep' : keeping, walk, () => ({
          ref: fn,
          code: detached(fn),
          release() {},
        }));
      },
      onOddList,
    );
  }

  /** As `give`, for the result of `subject` on its way into a sandbox. The log says what that copy will leave out. */
  giveResult<T>(value: T, subject: string): T {
    let isOdd = false;
    const given = this.give(value, 'pass', undefined, () => {
      isOdd = true;
    });
    if (!isOdd) return given;
    const { classes, drops } = this.#runtime;
    try {
      const walk = new ValueWalk(subject, undefined, { crossing: 'plugins' });
      copyValue(value, walk, { classOf: (object) => classes.classOf(object), drops });
    } catch {
      // What cannot cross is refused where the sandbox copies it.
    }
    drops.flush();
    return given;
  }

  take<T>(value: T): T {
    if (!this.#runtime.isNative) return value;
    return swapFunctions(value, (fn) => {
      const ref = callbackRefOf(fn);
      if (!ref) return typedFunctionOf(fn)?.checks.hasFunctions ? this.#converting(fn) : fn;
      if (ref.owner === this.refs && ref.kept) return ref.kept.ref;
      ref.send('keep', { loans: undefined });
      const standIn = this.#standIns.get(fn) ?? ((...args: unknown[]) => this.call(fn, args));
      this.#standIns.set(fn, standIn);
      return Object.defineProperty(standIn, CALLBACK, { value: fn });
    });
  }

  /** What native code gets for a function of the host's whose `fn` has further functions in it. */
  #converting(fn: AnyFunction): AnyFunction {
    const standIn =
      this.#standIns.get(fn) ??
      ((...args: unknown[]) => {
        const result = this.call(fn, this.give(args, 'keep'));
        return isPromise(result) ? result.then((value) => this.take(value)) : this.take(result);
      });
    this.#standIns.set(fn, standIn);
    return standIn;
  }

  #makeCallback(ref: CallbackRef): Own {
    const callee = new Callee(this.#runtime, 'a callback', ref.code, undefined, 'callback');
    // These methods refer to the callback, so a host that keeps only one of them keeps the callback alive.
    const own = (): CallbackRef => callbackRefOf(callback) as CallbackRef;
    const callback = ((...args: unknown[]) => this.#callForHost(ref, callee, args, false)) as Own;
    callback.async = async (...args) => this.#callForHost(own(), callee, args, true);
    callback.release = () => own().end();
    callback[FROM_PLUGIN] = (caller, args) => this.#callForPlugin(ref, callee, args, caller);
    callback[WITH_TYPE] = Callbacks.#WITH_TYPE;
    callback[OWNER] = this;
    return this.#addProperties(callback);
  }

  #addProperties(callback: Own): Own {
    Object.defineProperty(callback, 'plugin', { value: this.#plugin });
    return Object.defineProperty(callback, 'alive', Callbacks.#ALIVE);
  }

  /** The same callback, with the checks of an `fn`. It keeps `plain` alive, and ends with it. */
  #withChecks(plain: Own, checks: Checks): Own {
    const runtime = this.#runtime;
    const ref = callbackRefOf(plain) as CallbackRef;
    const { code } = ref;
    const converting = checks.hasFunctions && runtime.isNative ? withCallbacks(code, this) : code;
    const callee = new Callee(runtime, 'a callback', converting, checks, 'callback');
    const typed = Object.assign((...args: unknown[]) => this.#callForHost(ref, callee, args, false), plain) as Own;
    typed.async = async (...args) => this.#callForHost(callbackRefOf(plain) as CallbackRef, callee, args, true);
    typed[FROM_PLUGIN] = (caller, args) => {
      const run = (checked: readonly unknown[]): unknown => {
        const result = plain[FROM_PLUGIN](caller, checked);
        return isPromise(result) ? result.then(inexact) : inexact(result);
      };
      return callChecked(checks, args.map(inexact), caller.hasTables, run, runtime.hasTables);
    };
    return this.#addProperties(typed);
  }

  /** Code that is on its way out can still be called back by the calls that it makes. */
  #isAlive({ kept, isBorrowed }: CallbackRef): boolean {
    const { closed, retired } = this.#runtime;
    return kept !== undefined && !closed && (!retired || isBorrowed || runningCall() !== undefined);
  }

  /** Throws for a callback that cannot be called now. Says whether a reload holds it. */
  #isHeld(ref: CallbackRef, canWait: boolean): boolean {
    const runtime = this.#runtime;
    if (this.#isAlive(ref))
      return runtime.gate?.stopsCallback(canWait) === true && !ref.isBorrowed && !runningCall(runtime);
    const { bundle, closed, retired, fault } = runtime;
    const [why, remedy] =
      closed || retired
        ? [
            'its code has been unloaded or replaced',
            'A host can keep it in this.effect or ask callback.alive; a plugin can ask api.valid',
          ]
        : ref.isBorrowed
          ? ['it was only borrowed', "Have the host function keep it, with functions: 'keep'"]
          : ['it has been released', 'A host can ask callback.alive first, and a plugin api.valid'];
    const message = `a callback of ${bundle} can no longer be called, since ${why}. ${remedy}.`;
    throw handOver(new PluginError('NOT_LOADED', message, { bundle, cause: fault }));
  }

  /** The usual call, from a host's own loop to code that is serving, has nothing to wait for or to charge to another. */
  #callForHost(ref: CallbackRef, callee: Callee, args: readonly unknown[], canWait: boolean): unknown {
    const outer = runningCall();
    const options = withContext((outer ?? carriedCall.value)?.context);
    if (outer === undefined && !this.#isHeld(ref, canWait)) return callee.invoke(args, canWait, options);
    return this.#callAmidOthers(ref, callee, args, canWait, options);
  }

  #callAmidOthers(
    ref: CallbackRef,
    callee: Callee,
    args: readonly unknown[],
    canWait: boolean,
    options?: CallOptions,
  ): unknown {
    const runtime = this.#runtime;
    if (this.#isHeld(ref, canWait))
      return runtime.gate?.hold(
        callee.name,
        canWait,
        undefined,
        () => this.#callAmidOthers(ref, callee, args, true, options),
        'callback',
      );
    const outer = runningCall();
    if (!outer || (outer.runner === runtime && !outer.parent)) return callee.invoke(args, canWait, options);
    // A host function calls it, on the time of the plugin that called that.
    checkCanLend(runtime);
    if (outer.runner !== runtime)
      checkRoom(runtime, sizeOf(args, runtime.classes), () => 'the arguments of its callback');
    const result = lendTo(runtime, () => callee.invoke(args, canWait, options));
    if (isPromise(result) && outer.runner !== runtime) outer.budget.awaitCallback(result, runtime);
    return result;
  }

  #callForPlugin(ref: CallbackRef, callee: Callee, args: readonly unknown[], caller: Runtime): unknown {
    const runtime = this.#runtime;
    if (this.#isHeld(ref, false)) return runtime.gate?.hold(callee.name, false, undefined, () => {}, 'callback');
    checkCanLend(runtime);
    const checked = (result: unknown): unknown => {
      checkRoom(caller, sizeOf([result], runtime.classes), () => `the result of a callback of ${runtime.bundle}`);
      return result;
    };
    return lendTo(runtime, () =>
      callPlugin(caller, runtime, callee, args, caller.tracker.context, { checked, failed: asDependency }),
    );
  }
}

/** Calls a native function without the call as its `this`, and stays `async` if it is. */
function detached(fn: AnyFunction): AnyFunction {
  return fn.constructor?.name === 'AsyncFunction' ? async (...args) => fn(...args) : (...args) => fn(...args);
}

/** A callback's fault is its own plugin's, and must not read as the caller's. */
function asDependency(error: unknown): unknown {
  if (!(error instanceof PluginError) || !isFault(error.code)) return error;
  return handOver(new PluginError('DEPENDENCY_FAILED', `a callback failed: ${error.message}`, { cause: error }));
}
