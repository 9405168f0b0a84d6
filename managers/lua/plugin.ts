import { type Call, findMainFile, type LoadContext, PluginError, type PluginInstance } from '../../src/index.js';
import { Bridge, ValueWalk } from '../../src/sandbox/index.js';
import { checkArgumentCount } from '../shared/arguments.js';
import { Output } from '../shared/output.js';
import { Callouts, FIRST_HOST_FUNCTION } from './callouts.js';
import { type LuaEngine, LuaType, type Ref, type Thread } from './engine.js';
import type { Prelude, StartEngine } from './prelude.js';
import { asText, LuaValues } from './values.js';

const HOOKS = new Map([
  ['on_load', 'onLoad'],
  ['on_unload', 'onUnload'],
  ['on_save', 'onSave'],
  ['on_health', 'onHealth'],
  ['on_config', 'onConfig'],
]);
const MAX_FUNCTIONS = 100_000;
const TRACEBACK = '\nstack traceback:\n';
/** Frames of the prelude, and of the call that it is run by. */
const HIDDEN_FRAME = /^\t(plugbay:|\[(C|JS)\]: in (function 'xpcall'|\?)$|\(\.\.\.tail calls\.\.\.\))/;

/** A function in the guest, with how its arguments go in and its result comes out. */
interface Target {
  readonly name: string;
  readonly ref: Ref;
  /** Pushes the arguments in place of plain copies, and gives their count. */
  readonly push?: (L: Thread, args: readonly unknown[], walk: ValueWalk) => number;
  readonly read?: (L: Thread, index: number, walk: ValueWalk) => unknown;
}

interface Coroutine {
  readonly thread: Thread;
  readonly ref: Ref;
}

const IGNORE = (): undefined => undefined;

/** One Lua plugin: runs its functions, on the main thread or, if they may wait, in a coroutine. */
export class LuaPlugin {
  readonly #lua: LuaEngine;
  readonly #prelude: Prelude;
  readonly #values: LuaValues;
  readonly #callouts: Callouts;
  readonly #output: Output;
  readonly #bridge: Bridge;
  readonly #context: LoadContext;
  /** A coroutine whose call has ended, for the next. */
  #spare: Coroutine | undefined;

  constructor(context: LoadContext, startEngine: StartEngine) {
    const { engine: lua, prelude } = startEngine(context.limits);
    const callback: Target = { name: 'a callback', ref: prelude.callback, read: IGNORE };
    lua.now = context.now ?? lua.now;
    this.#lua = lua;
    this.#prelude = prelude;
    this.#context = context;
    this.#values = new LuaValues(lua);
    this.#output = new Output(context.api.log);
    this.#bridge = new Bridge(context, (call, id, data) => this.#call(call, callback, [id, data]));
    this.#callouts = new Callouts({
      lua,
      values: this.#values,
      bridge: this.#bridge,
      files: context.files,
      output: this.#output,
      waitMark: prelude.wait,
    });
    lua.host = this.#callouts;
  }

  /** Runs the main file. Gives a promise only if that waits. */
  start(): PluginInstance | Promise<PluginInstance> {
    const lua = this.#lua;
    const { bundle, call } = this.#context;
    const args = [findMainFile(this.#context, ['lua']), { ...bundle }, Math.floor(Math.random() * 2 ** 31)];
    const push: Target['push'] = (L, _, walk) => {
      for (const value of args) this.#values.push(L, value, undefined, walk);
      lua.pushTable(L, 'map', this.#bridge.hostOperations.length);
      for (const [index, { name }] of this.#bridge.hostOperations.entries()) {
        this.#values.push(L, name, undefined, walk);
        lua.pushOperation(L, FIRST_HOST_FUNCTION + index);
        lua.setPair(L);
      }
      return args.length + 1;
    };
    const read: Target['read'] = (L, index, walk) =>
      this.#instance(this.#readFunctions(L, index, 1, walk), this.#readFunctions(L, index, 2, walk));
    return this.#call(call, { name: 'the main file', ref: this.#prelude.start, push, read }, args) as
      | PluginInstance
      | Promise<PluginInstance>;
  }

  #readFunctions(L: Thread, index: number, position: number, walk: ValueWalk): Map<string, Ref> | undefined {
    const lua = this.#lua;
    if (lua.typeAt(L, index) !== LuaType.table) return undefined;
    this.#values.reserve(L, 6);
    lua.pushItem(L, index, position);
    const table = lua.top(L);
    if (lua.typeAt(L, table) !== LuaType.table) return undefined;
    const functions = new Map<string, Ref>();
    lua.pushNil(L);
    for (let count = 0; lua.next(L, table); lua.setTop(L, table + 1)) {
      if (++count > MAX_FUNCTIONS)
        throw new PluginError('LIMIT_EXCEEDED', `it has more than ${MAX_FUNCTIONS} functions. Export fewer.`);
      const isFunction = lua.typeAt(L, -2) === LuaType.string && lua.typeAt(L, -1) === LuaType.function;
      if (isFunction) functions.set(asText(lua.stringAt(L, -2, false, walk)), lua.keep(L, -1));
    }
    return functions;
  }

  #instance(exported: Map<string, Ref> | undefined, globals: Map<string, Ref> | undefined): PluginInstance {
    const functions: PluginInstance['functions'] = Object.create(null);
    const bind = (target: Target): PluginInstance['functions'][string] => {
      const plugin = this;
      return function (...args) {
        return plugin.#call(this, target, args);
      };
    };
    for (const [name, ref] of [...(globals ?? []), ...(exported ?? [])]) {
      const hook = HOOKS.get(name);
      const spelling = [...HOOKS].find(([, camelCase]) => camelCase === name)?.[0];
      if (spelling) this.#context.api.log.warn(`${name} is never called: Lua plugins spell it ${spelling}. Rename it.`);
      else functions[hook ?? name] = bind({ name, ref, ...(hook && this.#hookTraits(hook)) });
    }
    return {
      functions,
      exports: exported && [...exported.keys()],
      memory: () => this.#lua.memory(),
      refreshConfig: bind({ name: 'api.config', ref: this.#prelude.refreshConfig, read: IGNORE }),
    };
  }

  #hookTraits(hook: string): Pick<Target, 'push' | 'read'> {
    const values = this.#values;
    const asState = <T>(cross: () => T): T => {
      values.keepsNotes = true;
      try {
        return cross();
      } finally {
        values.keepsNotes = false;
      }
    };
    if (hook === 'onSave') return { read: (L, index, walk) => asState(() => values.read(L, index, undefined, walk)) };
    if (hook === 'onHealth')
      return { read: (L, index) => this.#lua.typeAt(L, index) !== LuaType.boolean || this.#lua.booleanAt(L, index) };
    if (hook !== 'onLoad') return { read: IGNORE };
    const push: Target['push'] = (L, [, state], walk) => {
      this.#lua.pushRef(L, this.#prelude.api);
      walk.position = 2;
      asState(() => values.push(L, state, undefined, walk));
      return 2;
    };
    return { push, read: IGNORE };
  }

  #call(call: Call, target: Target, args: readonly unknown[]): unknown {
    const lua = this.#lua;
    const entrance = lua.enter(call);
    try {
      return call.canWait ? this.#callInCoroutine(call, target, args) : this.#callOnMainThread(call, target, args);
    } catch (error) {
      throw lua.explain(error);
    } finally {
      lua.leave(entrance);
      this.#output.flush();
    }
  }

  #callOnMainThread(call: Call, target: Target, args: readonly unknown[]): unknown {
    const lua = this.#lua;
    const L = lua.main;
    const base = lua.top(L);
    const walk = new ValueWalk(target.name, lua.checkTime);
    try {
      this.#values.reserve(L, args.length + 6);
      lua.pushRef(L, this.#prelude.handler);
      lua.pushRef(L, target.ref);
      if (!lua.protectedCall(L, this.#pushArguments(L, call, target, args, walk), base + 1))
        throw this.#error(L, base + 2);
      return this.#result(L, base + 2, call, target);
    } finally {
      if (!lua.fault) lua.setTop(L, base);
    }
  }

  #pushArguments(L: Thread, call: Call, target: Target, args: readonly unknown[], walk: ValueWalk): number {
    if (target.push) return target.push(L, args, walk);
    checkArgumentCount(args.length, target.name);
    const { inputs } = call.signature;
    for (let index = 0; index < args.length; index++) {
      walk.position = index + 1;
      this.#values.push(L, args[index], inputs?.[index], walk);
    }
    return args.length;
  }

  #result(L: Thread, index: number, call: Call, target: Target): unknown {
    const walk = new ValueWalk(target.name, this.#lua.checkTime);
    return target.read ? target.read(L, index, walk) : this.#values.read(L, index, call.signature.output, walk);
  }

  #callInCoroutine(call: Call, target: Target, args: readonly unknown[]): unknown {
    const lua = this.#lua;
    const coroutine = this.#spare ?? this.#newCoroutine(call);
    const L = coroutine.thread;
    this.#spare = undefined;
    let count: number;
    try {
      lua.setTop(L, 0);
      this.#values.reserve(L, args.length + 9);
      for (const ref of [this.#prelude.xpcall, target.ref, this.#prelude.handler]) lua.pushRef(L, ref);
      count = this.#pushArguments(L, call, target, args, new ValueWalk(target.name, lua.checkTime));
    } catch (error) {
      this.#recycle(coroutine);
      throw error;
    }
    if (this.#resume(coroutine, count + 2)) return this.#finish(coroutine, call, target);
    return new Promise((resolve, reject) => this.#wait(coroutine, call, target, resolve, reject));
  }

  /** Says whether the call has ended; if not, it waits. */
  #resume({ thread, ref }: Coroutine, argumentCount: number): boolean {
    const ending = this.#lua.resume(thread, argumentCount);
    if (ending === 'returned') return true;
    if (ending === 'yielded' && this.#callouts.wait) return false;
    this.#lua.release(ref);
    throw new PluginError('SCRIPT_ERROR', 'attempt to yield from outside a coroutine');
  }

  #wait(
    coroutine: Coroutine,
    call: Call,
    target: Target,
    resolve: (value: unknown) => void,
    reject: (error: unknown) => void,
  ): void {
    const lua = this.#lua;
    const { operation, promise } = this.#callouts.wait as NonNullable<Callouts['wait']>;
    this.#callouts.wait = undefined;
    call.wait(promise, (reply, resumed) => {
      try {
        // A call that has ended meanwhile was cancelled, and its reply is dropped.
        if (resumed !== call) return lua.run(resumed, () => this.#abandon(coroutine, resumed));
        lua.run(call, () => {
          this.#callouts.reply = { operation, reply };
          if (this.#resume(coroutine, 0)) resolve(this.#finish(coroutine, call, target));
          else this.#wait(coroutine, call, target, resolve, reject);
        });
      } catch (error) {
        if (lua.fault) throw lua.fault;
        reject(error);
      } finally {
        this.#output.flush();
      }
    });
  }

  /** Takes what `xpcall` returned: whether all went well, and then the result or the error. */
  #finish(coroutine: Coroutine, call: Call, target: Target): unknown {
    const lua = this.#lua;
    const L = coroutine.thread;
    try {
      if (!lua.booleanAt(L, 1)) throw this.#error(L, 2);
      if (lua.top(L) < 2) lua.pushNil(L);
      lua.setTop(L, 2);
      return this.#result(L, 2, call, target);
    } finally {
      this.#recycle(coroutine);
    }
  }

  #recycle(coroutine: Coroutine): void {
    if (this.#lua.fault) return;
    this.#lua.setTop(coroutine.thread, 0);
    if (this.#spare) this.#lua.release(coroutine.ref);
    else this.#spare = coroutine;
  }

  #newCoroutine(call: Call): Coroutine {
    const lua = this.#lua;
    const read: Target['read'] = (L, index) => {
      if (lua.typeAt(L, index) !== LuaType.thread) throw lua.stop(new Error('its prelude was tampered with'));
      return { thread: lua.threadAt(L, index), ref: lua.keep(L, index) };
    };
    return this.#callOnMainThread(call, { name: 'a coroutine', ref: this.#prelude.newThread, read }, []) as Coroutine;
  }

  #abandon({ ref }: Coroutine, call: Call): void {
    const push: Target['push'] = (L) => {
      this.#lua.pushRef(L, ref);
      return 1;
    };
    try {
      this.#callOnMainThread(call, { name: 'a cancelled call', ref: this.#prelude.abandon, push, read: IGNORE }, []);
    } finally {
      if (!this.#lua.fault) this.#lua.release(ref);
    }
  }

  #error(L: Thread, index: number): PluginError {
    const lua = this.#lua;
    const text =
      lua.typeAt(L, index) === LuaType.string
        ? asText(lua.stringAt(L, index, false, new ValueWalk('an error')))
        : 'an error that cannot be read';
    const split = text.lastIndexOf(TRACEBACK);
    const message = split === -1 ? text : text.slice(0, split);
    const frames =
      split === -1
        ? []
        : text
            .slice(split + TRACEBACK.length)
            .split('\n', 100)
            .filter((frame) => !HIDDEN_FRAME.test(frame));
    // Raising a caught error again puts a position in front of it.
    const isSame = ({ text: kept }: { text: string }): boolean =>
      message.endsWith(kept) && /(^|:\d+: )$/.test(message.slice(0, message.length - kept.length).slice(-20));
    // A syntax error has a place, but no frames.
    const place = /^[^\n:]{1,200}:\d+/.exec(message)?.[0];
    const lines = frames.map((frame) => frame.trim());
    if (place && !lines.some((line) => line.startsWith(place))) lines.unshift(place);
    return new PluginError('SCRIPT_ERROR', message, {
      cause: this.#callouts.errors.find(isSame),
      guestStack: lines.join('\n'),
    });
  }
}
