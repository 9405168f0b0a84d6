import type { ClassTable } from '../../api/classes/class-table.js';
import { type KnownClass, staleObject } from '../../api/classes/known-class.js';
import type { ClassMember } from '../../api/classes/members.js';
import type { Permissions } from '../../api/permissions.js';
import { PluginError } from '../../contract/errors.js';
import type { Checks } from '../../contract/values/checks.js';
import { isComposite } from '../../contract/values/composites.js';
import { eachPart } from '../../contract/values/copy-data.js';
import { keepingAt } from '../../contract/values/kinds.js';
import { isLiveInUse } from '../../contract/values/live.js';
import type { AnyFunction, Signature } from '../../contract/values/types.js';
import { describeValue, isPromise } from '../../contract/values/values.js';
import { CALL_WITH_LIST, type Member } from '../../sandbox/bindings.js';
import { endLoans } from '../../sandbox/references/callback-refs.js';
import { carriedCall, runningCall } from '../calls/call.js';
import { handOver } from '../calls/explain.js';
import { lendResult, withoutLive } from '../calls/live-results.js';
import { sizeOf } from '../calls/room-check.js';
import type { Runtime } from '../calls/runtime.js';
import type { HostCalls } from './host-call.js';
import type { HostCall, HostFunction } from './host-context.js';
import type { Recorder } from './recorder.js';

const ASYNC_FUNCTION = Object.getPrototypeOf(async () => {});

type Run = (object: unknown, args: readonly unknown[]) => unknown;
type RunAs = (object: unknown, args: readonly unknown[], self: HostCall) => unknown;

/** Binds the host's functions, and the members of its classes, to one plugin. */
export class HostFunctions {
  readonly #runtime: Runtime;
  readonly #classes: ClassTable;
  readonly #permissions: Permissions;
  readonly #hostCalls: HostCalls;
  readonly #recorder: Recorder | undefined;
  #arguments: readonly unknown[] | undefined;
  readonly #members = new Map<KnownClass, Member[]>();

  constructor(
    runtime: Runtime,
    classes: ClassTable,
    permissions: Permissions,
    hostCalls: HostCalls,
    recorder?: Recorder,
  ) {
    this.#recorder = recorder;
    this.#runtime = runtime;
    this.#classes = classes;
    this.#permissions = permissions;
    this.#hostCalls = hostCalls;
  }

  bind(name: string, { fn, checks }: HostFunction): AnyFunction {
    const checked = this.#checked(
      `the host function ${name}`,
      checks,
      (_, args, self) => fn.apply(self, args as unknown[]),
      fn,
    );
    const run = this.#recorder?.watchCalls(name, checks.signature, checked) ?? checked;
    const call: AnyFunction = Object.defineProperty((...args) => run(undefined, args), CALL_WITH_LIST, { value: run });
    // Native code that looks finds an async function.
    return checks.signature.async ? Object.setPrototypeOf(call, ASYNC_FUNCTION) : call;
  }

  /** The size of the arguments of the host function that is running, which its effects are taken to hold. It is given once. */
  takeHeldBytes(): number {
    const bytes = sizeOf(this.#arguments ?? [], this.#classes, false);
    this.#arguments = undefined;
    return bytes;
  }

  membersOf(known: KnownClass): Member[] {
    const members = this.#members.get(known) ?? known.members.map((member) => this.#member(known, member));
    this.#members.set(known, members);
    return members;
  }

  #member(known: KnownClass, member: ClassMember): Member {
    const { kind, name, checks, owner, use } = member;
    const { signature } = checks;
    const label = member.label ?? `${known.name}.${name}`;
    const classes = this.#classes;
    const checked = this.#checked(label, checks, (object, args, self) => use.call(self, object, args));
    const watched = this.#recorder?.watchCalls(name, signature, checked, true) ?? checked;
    const run = kind === 'call' && this.#runtime.hasTables ? withColonHint(watched, name, checks.declared) : watched;
    /** An object of another class in the family is used by that class's own rules. */
    const redirect = (object: unknown, args: unknown[]): unknown => {
      const actual = object instanceof owner ? classes.classOf(object as object) : undefined;
      const own = actual && this.membersOf(actual).find((other) => other.kind === kind && other.name === name);
      if (own) return own.run(object, args);
      const message = `${label} was used on ${describeValue(object)}. Use it on an instance of ${known.name}, as in Lua's object:${name}(…) or JavaScript's object.${name}(…).`;
      throw new PluginError('BAD_VALUE', message);
    };
    return {
      kind,
      name,
      label,
      signature,
      isListed: kind === 'get' && (!signature.permission || this.#permissions.has(`host:${signature.permission}`)),
      run(object, args) {
        if (typeof object !== 'object' || object === null || classes.classOf(object) !== known)
          return redirect(object, args);
        if (!known.isValid(object)) throw staleObject(known);
        return run(object, args);
      },
    };
  }

  /** Puts the permission and the types around the host's own code. */
  #checked(use: string, checks: Checks, code: RunAs, fn?: AnyFunction): Run {
    const runtime = this.#runtime;
    const permissions = this.#permissions;
    const { permission, async, untimed } = checks.signature;
    const { hasTables } = runtime;
    // Apart from `direct`, since a function that holds a closure allocates on every run.
    const outputLater = (result: Promise<unknown>): Promise<unknown> => {
      const call = runningCall(runtime);
      return Promise.resolve(result).then(
        (value) => lendResult(checks.output(value), runtime, call),
        (error) => Promise.reject(handOver(explainArrow(use, error, fn))),
      );
    };
    const direct: RunAs = (object, args, self) => {
      if (runtime.closed) throw runtime.closed;
      if (permission !== undefined) permissions.require(use, `host:${permission}`);
      const checked = checks.inputs(isLiveInUse() && runtime.isNative ? withoutLive(use, args) : args, hasTables);
      let result: unknown;
      this.#arguments = checked;
      try {
        result = code(object, checked, self);
      } catch (error) {
        this.#arguments = undefined;
        throw handOver(explainArrow(use, error, fn));
      }
      this.#arguments = undefined;
      return isPromise(result) ? outputLater(result) : lendResult(checks.output(result), runtime);
    };
    const converting: RunAs = (object, args, self) => {
      if (runtime.isNative && !runtime.closed) return this.#natively(checks, args, (own) => direct(object, own, self));
      const call = self.context !== undefined && checks.hasFunctions ? runtime.tracker.call : undefined;
      // So the callbacks that it was given still get the context when it calls them after an `await`.
      return call ? carriedCall.run(call, () => direct(object, args, self)) : direct(object, args, self);
    };
    const run = checks.hasFunctions || checks.hasClasses ? converting : direct;
    const calls = this.#hostCalls;
    const { tracker } = runtime;
    if (async || untimed) {
      // An async function here would cost each call two more promises.
      const waiting: RunAs = (object, args, self) => {
        try {
          return Promise.resolve(run(object, args, self));
        } catch (error) {
          return Promise.reject(error);
        }
      };
      return (object, args) => {
        const promise = calls.run((self) => waiting(object, args, self)) as Promise<unknown>;
        return untimed ? tracker.untimedWait(promise) : tracker.timedWait(promise);
      };
    }
    const apart: Run = (object, args) => {
      const result = calls.run((self) => run(object, args, self));
      return isPromise(result) ? tracker.pluginWait(result) : result;
    };
    const { shared } = calls;
    return (object, args) => (tracker.tellsCallsApart ? apart(object, args) : run(object, args, shared));
  }

  /** Does for native code what an `EngineKit` does as it copies. */
  #natively({ signature }: Checks, args: readonly unknown[], run: (args: unknown[]) => unknown): unknown {
    const { nativeFunctions } = this.#runtime;
    const walk = { loans: undefined };
    let result: unknown;
    try {
      result = run(
        args.map((value, index) => {
          const keeping = keepingAt({ signature, position: index + 1 });
          if (isComposite(signature.inputs?.[index])) eachPart(value, (part) => this.#classes.admit(part));
          else if (typeof value === 'object' && value !== null) this.#classes.admit(value);
          return keeping ? nativeFunctions.give(value, keeping, walk) : value;
        }),
      );
      if (!keepingAt({ signature, position: 0 })) return result;
      return isPromise(result) ? result.then((value) => nativeFunctions.take(value)) : nativeFunctions.take(result);
    } finally {
      endLoans(walk, result);
    }
  }
}

function explainArrow(use: string, cause: unknown, fn: AnyFunction | undefined): unknown {
  const [, member] =
    (cause instanceof TypeError && /undefined \(reading '(effect|context|signal)'\)/.exec(cause.message)) || [];
  if (member === undefined || (member !== 'effect' && !String(fn).includes(`this.${member}`))) return cause;
  const message = `${use} uses this.${member}, but has no this. Have the host write it with the function keyword, not as an arrow.`;
  return new PluginError('BAD_CONFIG', message, { cause });
}

/** In Lua, `a.method(b)` passes `b` as the object. If `b` is of the right class, the only sign is a missing argument. */
function withColonHint(run: Run, name: string, { inputs = [] }: Signature): Run {
  const [first] = inputs;
  if (typeof first !== 'function') return run;
  return (object, args) => {
    if (args.length >= inputs.length) return run(object, args);
    try {
      return run(object, args);
    } catch (error) {
      if (!(error instanceof PluginError) || error.code !== 'BAD_VALUE') throw error;
      throw new PluginError(
        'BAD_VALUE',
        `${error.message} In Lua, call a method with a colon, as in object:${name}(…).`,
      );
    }
  };
}
