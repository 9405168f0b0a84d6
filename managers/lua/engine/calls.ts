import { checkArgumentCount } from '../../../src/contract/argument-count.js';
import { type Call, PluginError, type Signature } from '../../../src/index.js';
import { Exact, type GuestFunction, ValueWalk } from '../../../src/sandbox/index.js';
import { type Codec, type Fields, FLAG, field, maybe, recordOf, SIGNATURE, SLEEP, TEXT } from '../../shared/images.js';
import { asText } from '../values/read.js';
import type { Callouts, Parts } from './callouts.js';
import { type Copying, type LuaEngine, LuaType, type Ref, reserve, type Thread } from './engine.js';
import { scriptError } from './errors.js';

/** A function in the guest, with how its result comes out if not as a plain copy. */
export interface Target extends GuestFunction<Ref> {
  readonly read?: ((L: Thread, index: number, walk: ValueWalk) => unknown) | undefined;
}

interface Coroutine {
  readonly thread: Thread;
  readonly ref: Ref;
}

/** A call that has begun to wait. */
interface Waiting {
  readonly coroutine: Coroutine;
  readonly target: Target;
  readonly signature: Signature;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

type Script = Pick<Waiting, 'coroutine' | 'target' | 'signature'>;

const coroutineCodec = ({ thread, ref }: Copying): Codec<Coroutine> => recordOf<Coroutine>({ thread, ref });

function scriptCodec(copying: Copying): Codec<Script> {
  const target = recordOf<Pick<Target, 'name' | 'ref' | 'ignoresResult'>>({
    name: TEXT,
    ref: copying.ref,
    ignoresResult: maybe(FLAG),
  });
  return recordOf<Script>({ coroutine: coroutineCodec(copying), target, signature: SIGNATURE });
}

const IGNORE = (): undefined => undefined;

/** For a script that no caller waits for. The call that it has resumed in logs the error. */
function rethrow(error: unknown): never {
  throw error;
}

const ALL_RESULTS = -1;
const UNCOPYABLE = ['BAD_VALUE', 'LIMIT_EXCEEDED', 'STALE_OBJECT'];

/** Runs one plugin's functions: on the main thread or, if they may wait, in a coroutine. */
export class LuaCalls {
  readonly #lua: LuaEngine;
  readonly #parts: Parts;
  readonly #callouts: Callouts;
  /** A coroutine whose call has ended, for the next. */
  #spare: Coroutine | undefined;

  constructor(parts: Parts, callouts: Callouts) {
    this.#lua = parts.lua;
    this.#parts = parts;
    this.#callouts = callouts;
  }

  call(call: Call, target: Target, args: readonly unknown[]): unknown {
    try {
      return call.canWait
        ? this.#callInCoroutine(call, target, args)
        : this.#callOnMainThread(call.signature, target, args);
    } finally {
      this.#parts.output.flush();
    }
  }

  fields(copying: Copying): Fields {
    const setSpare = (spare: Coroutine | undefined): void => {
      this.#spare = spare;
      this.#callouts.wait = this.#callouts.reply = undefined;
    };
    return {
      ...this.#callouts.errors.fields,
      spare: field(maybe(coroutineCodec(copying)), () => this.#spare, setSpare),
    };
  }

  /** What a sleep gives needs no conversion, and any other wait in an image is going to fail. */
  continueWait(call: Call, promise: Promise<unknown>, note: unknown): void {
    const script = scriptCodec(this.#lua.copying as Copying).read(note, this.#parts.kit.scope);
    this.#callouts.wait = { operation: SLEEP, promise };
    this.#wait(call, { ...script, resolve: IGNORE, reject: rethrow });
  }

  #callOnMainThread(signature: Signature, target: Target, args: readonly unknown[]): unknown {
    const lua = this.#lua;
    const L = lua.main;
    const base = lua.top(L);
    try {
      reserve(lua, L, args.length + 6);
      lua.pushRef(L, this.#parts.prelude.handler);
      lua.pushRef(L, target.ref);
      this.#pushArguments(L, signature, target, args);
      const results = signature.outputs || signature.exact ? ALL_RESULTS : 1;
      if (!lua.protectedCall(L, args.length, base + 1, results)) throw this.#error(L, base + 2);
      return this.#result(L, base + 2, signature, target);
    } finally {
      if (!lua.fault) lua.setTop(L, base);
    }
  }

  #pushArguments(L: Thread, signature: Signature, target: Target, args: readonly unknown[]): void {
    const walk = new ValueWalk(target.name, this.#lua.checkTime, signature);
    for (let index = 0; index < args.length; index++) {
      walk.position = index + 1;
      this.#parts.pusher.push(L, args[index], signature.inputs?.[index], walk);
    }
  }

  /** The results lie from `index` to the top. */
  #result(L: Thread, index: number, signature: Signature, target: Target): unknown {
    if (target.ignoresResult) return undefined;
    const lua = this.#lua;
    const { reader } = this.#parts;
    const walk = new ValueWalk(target.name, lua.checkTime, signature);
    const count = lua.top(L) - index + 1;
    const { output, outputs, exact } = signature;
    if (count === 0) {
      reserve(lua, L, 1);
      lua.pushNil(L);
    }
    if (target.read) return target.read(L, index, walk);
    if (outputs) return reader.readAll(L, index, Math.min(count, outputs.length), outputs, walk);
    if (!exact) return reader.read(L, index, output, walk);
    checkArgumentCount(count, `the caller of ${target.name}`);
    return count === 1
      ? reader.readExactly(L, index, walk)
      : new Exact(reader.readAll(L, index, count, undefined, walk));
  }

  #callInCoroutine(call: Call, target: Target, args: readonly unknown[]): unknown {
    const lua = this.#lua;
    const { prelude } = this.#parts;
    const { signature } = call;
    const coroutine = this.#spare ?? this.#newCoroutine();
    const L = coroutine.thread;
    this.#spare = undefined;
    try {
      lua.setTop(L, 0);
      reserve(lua, L, args.length + 9);
      for (const ref of [prelude.xpcall, target.ref, prelude.handler]) lua.pushRef(L, ref);
      this.#pushArguments(L, signature, target, args);
    } catch (error) {
      this.#recycle(coroutine);
      throw error;
    }
    if (this.#resume(coroutine, args.length + 2)) return this.#finish(coroutine, signature, target);
    return new Promise((resolve, reject) => this.#wait(call, { coroutine, target, signature, resolve, reject }));
  }

  /** Says whether the call has ended; if not, it waits. */
  #resume({ thread, ref }: Coroutine, argumentCount: number): boolean {
    const ending = this.#lua.resume(thread, argumentCount);
    if (ending === 'returned') return true;
    if (ending === 'yielded' && this.#callouts.wait) return false;
    this.#lua.release(ref);
    throw new PluginError('SCRIPT_ERROR', 'attempt to yield from outside a coroutine');
  }

  #wait(call: Call, begun: Waiting): void {
    const lua = this.#lua;
    const { coroutine, signature, target } = begun;
    const { operation, promise } = this.#callouts.wait as NonNullable<Callouts['wait']>;
    this.#callouts.wait = undefined;
    const { kit } = this.#parts;
    const resume: Parameters<Call['wait']>[1] = (reply, resumed) => {
      const isRewound = reply.ok && reply.isRewound;
      const waiting = isRewound ? { ...begun, resolve: IGNORE, reject: rethrow } : begun;
      try {
        if (!isRewound && (call.isCancelled ?? resumed !== call)) return this.#abandon(coroutine);
        this.#callouts.reply = { operation, reply };
        if (this.#resume(coroutine, 0)) waiting.resolve(this.#finish(coroutine, signature, target));
        else this.#wait(resumed, waiting);
      } catch (thrown) {
        const error = lua.explain(thrown);
        if (lua.fault) throw lua.fault;
        waiting.reject(error);
      } finally {
        this.#parts.output.flush();
      }
    };
    kit.wait(call, promise, resume, () => scriptCodec(lua.copying as Copying).write(begun, kit.scope));
  }

  /** Takes what `xpcall` returned: whether all went well, and then the results or the error. */
  #finish(coroutine: Coroutine, signature: Signature, target: Target): unknown {
    const L = coroutine.thread;
    try {
      if (!this.#lua.booleanAt(L, 1)) throw this.#error(L, 2);
      return this.#result(L, 2, signature, target);
    } finally {
      this.#recycle(coroutine);
    }
  }

  #recycle(coroutine: Coroutine): void {
    if (this.#lua.fault) return;
    this.#lua.setTop(coroutine.thread, 0);
    if (!this.#spare) this.#spare = coroutine;
    else this.#lua.release(coroutine.ref);
  }

  #newCoroutine(): Coroutine {
    const lua = this.#lua;
    const L = lua.main;
    reserve(lua, L, 4);
    const coroutine = { thread: lua.pushCoroutine(L), ref: lua.keep(L, -1) };
    lua.setTop(L, -2);
    return coroutine;
  }

  /** Runs the to-be-closed variables of a call that was cancelled. */
  #abandon({ thread, ref }: Coroutine): void {
    this.#lua.closeCoroutine?.(thread);
    this.#lua.release(ref);
  }

  #error(L: Thread, index: number): PluginError {
    const lua = this.#lua;
    const isText = lua.typeAt(L, index) === LuaType.string;
    const text = isText
      ? asText(lua.stringAt(L, index, false, new ValueWalk('an error')))
      : 'an error that cannot be read';
    const { maps, isCompatible } = this.#parts;
    return scriptError(maps.inText(text), this.#callouts.errors, isCompatible, this.#takeRaised(L));
  }

  /** A copy of the value that the handler last saw, unless that was a string or is not plain data. */
  #takeRaised(L: Thread): unknown {
    const lua = this.#lua;
    const { prelude, reader } = this.#parts;
    const top = lua.top(L);
    if (!lua.reserve(L, 4)) return undefined;
    try {
      lua.pushRef(L, prelude.raised);
      lua.pushItem(L, top + 1, 1);
      lua.pushRef(L, prelude.raised);
      lua.pushNil(L);
      lua.setItem(L, 1);
      return reader.read(L, top + 2, undefined, new ValueWalk('an error', lua.checkTime, { crossing: 'data' }));
    } catch (error) {
      if (lua.fault || !(error instanceof PluginError) || !UNCOPYABLE.includes(error.code)) throw error;
      return undefined;
    } finally {
      if (!lua.fault) lua.setTop(L, top);
    }
  }
}
