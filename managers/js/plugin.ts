import { DEFAULT_CLASS } from '../../src/contract/advice.js';
import { asyncForm } from '../../src/contract/text.js';
import { DropLog } from '../../src/contract/values/drop-log.js';
import {
  type Call,
  findMainFile,
  type InstanceCopy,
  type LoadContext,
  PluginError,
  type PluginInstance,
  type Signature,
} from '../../src/index.js';
import { Border, Bridge, type HostNames, ValueWalk } from '../../src/sandbox/index.js';
import { checkArgumentCount } from '../shared/arguments.js';
import type { HostCode } from '../shared/host-code.js';
import { Boundary } from './engine/boundary.js';
import { Callouts } from './engine/callouts.js';
import { OPERATIONS, type Prelude, type StartEngine } from './engine/engine.js';
import { Held, type Machine } from './engine/machine.js';
import { Rejections } from './engine/rejections.js';
import { Linker } from './modules/linker.js';
import { MAIN_ENDINGS, Modules } from './modules/modules.js';
import { SourceMaps } from './modules/source-maps.js';
import { ClassId, EVAL_AS_SCRIPT, HEAP_END_WORD, PromiseState, STACK_END, STACK_START, Tag } from './quickjs/binary.js';
import { JsFrames } from './quickjs/frames.js';
import { JsHandles, type Kept } from './values/handles.js';
import { isImmediateTag, readImmediate } from './values/immediates.js';

const MAX_FUNCTIONS = 100_000;

/** A function in the guest, and how its result is read if not as a plain copy. */
interface Target {
  readonly name: string;
  readonly fn: number;
  readonly read?: (pointer: number) => unknown;
}

interface Awaited {
  readonly target: Target;
  readonly signature: Signature;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

const LAYOUT = { stackStart: STACK_START, stackEnd: STACK_END, heapEndWord: HEAP_END_WORD };
const IGNORE = (): undefined => undefined;

/** One sandboxed JavaScript plugin: runs its functions, and the promise jobs that they leave. */
export class JsPlugin {
  readonly #js: Machine;
  readonly #prelude: Prelude;
  readonly #boundary: Boundary;
  readonly #rejections: Rejections;
  readonly #bridge: Bridge;
  readonly #handles: JsHandles;
  readonly #callouts: Callouts;
  readonly #modules: Linker;
  readonly #maps: SourceMaps;
  readonly #hostCode: HostCode;
  readonly #context: LoadContext;
  /** The calls whose promise has not settled, by id. */
  readonly #awaited = new Map<number, Awaited>();
  #lastId = 0;

  constructor(context: LoadContext, startEngine: StartEngine, hostCode: HostCode) {
    const { js, prelude } = startEngine(context.limits.memoryMb);
    const told: Target = { name: 'a listener or timer', fn: prelude.callback, read: IGNORE };
    const asked: Target = { name: 'a listener', fn: prelude.callback };
    const operations = [...OPERATIONS];
    const border: Border<Kept> = new Border(context, {
      call: (call, kept, args) => this.#callKept(call, kept, args),
      release: (kept) => this.#release(kept),
      collect: () => js.collect(),
    });
    const keep = (pointer: number): Kept => ({
      name: 'a callback',
      fn: js.c.dupValue(js.context, pointer),
      calls: 0,
      isReleased: false,
    });
    js.keepTo(context);
    const frames = new JsFrames(js, (id) => (id < 0 ? border.functionOperation(-id) : operations[id])?.name);
    js.stackReader = frames;
    this.#js = js;
    this.#prelude = prelude;
    this.#context = context;
    this.#hostCode = hostCode;
    this.#boundary = new Boundary(js, prelude, {
      drops: new DropLog(context.api.log.warn),
      handleValue: (id, walk) => border.valueFor(id, walk),
      callbackFor: (pointer, walk) => border.callbackFor(js.words[pointer >> 2], walk, () => keep(pointer)),
    });
    this.#handles = js.objects = new JsHandles(js, this.#boundary, border, operations);
    this.#rejections = new Rejections(js);
    const modules = new Modules(context.files, hostCode, (id) => border.sharedCode(id));
    this.#modules = new Linker(js, this.#boundary, modules);
    const maps = new SourceMaps(modules);
    this.#maps = maps;
    this.#boundary.mapStack = (stack) => maps.inError(stack, js.call);
    frames.mapStack = (stack) => maps.inTimeout(stack);
    this.#bridge = new Bridge(context, (call, id, data) =>
      this.#call(call, Border.wantsAnswer(call) ? asked : told, [id, data]),
    );
    js.host = this.#callouts = new Callouts({
      js,
      boundary: this.#boundary,
      bridge: this.#bridge,
      border,
      operations,
      frames,
      modules: this.#modules,
      rejections: this.#rejections,
      settled: (id, ok, value) => this.#settled(id, ok, value),
      enter: (call, work) =>
        js.run(call, () => {
          work();
          this.#finishTurn();
        }),
    });
  }

  /** Runs the main module. Gives a promise only if that waits. */
  start(): PluginInstance | Promise<PluginInstance> {
    const js = this.#js;
    const boundary = this.#boundary;
    const { bundle, call } = this.#context;
    const path = findMainFile(this.#context, MAIN_ENDINGS);
    const main = this.#modules.main(path, call);
    const target: Target = { name: 'the main module', fn: 0, read: (module) => this.#instance(module) };
    return js.run(call, () => {
      const { prelude } = this.#hostCode;
      boundary.run('setUp', { ...bundle });
      this.#addNames(undefined, this.#handles.border.names(this.#bridge));
      if (prelude !== undefined) js.free(boundary.orThrow(js.evaluate(prelude, 'prelude', EVAL_AS_SCRIPT)));
      return this.#conclude(call, target, boundary.orThrow(main()));
    }) as PluginInstance | Promise<PluginInstance>;
  }

  #addNames(namespace: Held | undefined, names: HostNames): void {
    const js = this.#js;
    const boundary = this.#boundary;
    for (const [name, named] of names) {
      const add = (value: number): void => boundary.run('addName', namespace, name, false, new Held(value));
      if ('operation' in named) js.using(this.#handles.newOperation(named.operation), add);
      else if ('value' in named)
        js.using(boundary.orThrow(js.newValue(named.value, new ValueWalk(`the value ${name}`, js.checkTime))), add);
      else
        js.using(boundary.orThrow(boundary.prelude('addName', namespace, name, true)), (inner) =>
          this.#addNames(new Held(inner), named.names),
        );
    }
  }

  #instance(module: number): PluginInstance {
    const js = this.#js;
    const boundary = this.#boundary;
    const bind = (target: Target): PluginInstance['functions'][string] => {
      const plugin = this;
      if (target.name !== 'onLoad') {
        return function (...args) {
          return plugin.#call(this, target, args);
        };
      }
      return function (_api, ...rest) {
        return plugin.#call(this, target, [new Held(plugin.#prelude.api), ...rest]);
      };
    };
    const readers = new Map<string, Target['read']>([
      ...['onLoad', 'onUnload', 'onConfig'].map((hook) => [hook, IGNORE] as const),
      ['onHealth', (pointer) => js.tagOf(pointer) !== Tag.bool || js.words[pointer >> 2] !== 0],
    ]);
    const functions: PluginInstance['functions'] = Object.create(null);
    js.using(boundary.orThrow(boundary.prelude('functionsOf', new Held(module), DEFAULT_CLASS)), (found) => {
      const item = (index: number): number => boundary.orThrow(js.c.getItem(js.context, found, index));
      const names = js.using(item(0), (list) =>
        boundary.read(list, new ValueWalk('its exports', js.checkTime)),
      ) as string[];
      if (names.length > MAX_FUNCTIONS)
        throw new PluginError('LIMIT_EXCEEDED', `it has more than ${MAX_FUNCTIONS} functions. Export fewer.`);
      for (const [index, name] of names.entries())
        functions[name] = bind({ name, fn: item(index + 1), read: readers.get(name) });
    });
    return {
      functions,
      memory: () => js.memory(),
      lendMemory: js.lendMemory,
      checkpoint: (keepsCallers) => this.#checkpoint(keepsCallers),
      sample: (take) => js.sample?.(take && this.#maps.inProfile(take, () => js.call)),
      refreshConfig: bind({ name: 'api.config', fn: this.#prelude.refreshConfig, read: IGNORE }),
    };
  }

  #checkpoint(keepsCallers = false): InstanceCopy {
    const js = this.#js;
    const lastId = this.#lastId;
    const awaited = [...this.#awaited];
    const reject = (error: unknown): void =>
      this.#log('a script failed after a rewind', error as PluginError, 'Correct it');
    const rewind = (): void => {
      // A fault leaves its frames on the stack.
      js.c.stackRestore(STACK_END);
      this.#lastId = lastId;
      this.#awaited.clear();
      for (const [id, call] of awaited)
        this.#awaited.set(id, keepsCallers ? call : { ...call, resolve: IGNORE, reject });
    };
    const parts = [this.#bridge, this.#callouts, this.#modules, this.#rejections, this.#boundary.hostErrors];
    return js.copyMemory([rewind, ...this.#handles.capture(), ...parts.map((part) => part.capture())], LAYOUT);
  }

  #callKept(call: Call, kept: Kept, args: readonly unknown[]): unknown {
    kept.calls++;
    try {
      return this.#call(call, kept, args);
    } finally {
      if (this.#js.fault) kept.isReleased = false;
      if (--kept.calls === 0 && kept.isReleased) this.#js.run(call, this.#release.bind(this, kept));
    }
  }

  #release(kept: Kept): void {
    kept.isReleased = kept.calls > 0;
    if (kept.calls === 0) this.#js.free(kept.fn);
  }

  #call(call: Call, target: Target, args: readonly unknown[]): unknown {
    const js = this.#js;
    checkArgumentCount(args.length, target.name);
    const entrance = js.enter(call);
    try {
      this.#handles.border.tidy();
      const returned = js.callFunction(target.fn, args, target.name, call.signature);
      if (target.read || !isImmediateTag(js.tagOf(returned))) return this.#conclude(call, target, returned);
      // The usual result of a game's call refers to nothing, so it needs no walk, and only its own 8 bytes are freed.
      const result = readImmediate(js.words, returned);
      js.c.free(returned);
      this.#finishTurn();
      return result;
    } catch (error) {
      throw js.explain(error);
    } finally {
      js.leave(entrance);
    }
  }

  /** Turns what a function returned into the call's result, and frees it. */
  #conclude(call: Call, target: Target, returned: number): unknown {
    const js = this.#js;
    let result: unknown;
    try {
      this.#boundary.orThrow(returned);
      try {
        if (js.classOf(returned) !== ClassId.promise) result = this.#read(target, call.signature, returned);
        else
          result = call.canWait
            ? this.#await(call, target, returned)
            : this.#settleNow(target, call.signature, returned);
      } catch (error) {
        throw js.explain(error);
      } finally {
        js.free(returned);
      }
    } finally {
      if (!js.fault) this.#finishTurn();
    }
    return result;
  }

  #read({ name, read }: Target, signature: Signature, pointer: number): unknown {
    return read ? read(pointer) : this.#boundary.read(pointer, new ValueWalk(name, this.#js.checkTime, signature));
  }

  /** An async function that needs nothing from outside can be called synchronously. */
  #settleNow(target: Target, signature: Signature, promise: number): unknown {
    const js = this.#js;
    this.#runJobs();
    const state = js.c.promiseState(js.context, promise);
    if (state === PromiseState.pending) {
      throw new PluginError(
        'ASYNC_REQUIRED',
        `${target.name} has to wait, but this call is synchronous. Use ${asyncForm(target.name)}.`,
      );
    }
    this.#rejections.forget(js.bytes.readBigInt64LE(promise));
    return js.using(js.c.promiseResult(js.context, promise), (value) => {
      if (state === PromiseState.rejected) throw this.#boundary.error(value);
      return this.#read(target, signature, value);
    });
  }

  #await({ signal, signature }: Call, target: Target, promise: number): Promise<unknown> {
    const id = ++this.#lastId;
    this.#js.free(this.#boundary.orThrow(this.#boundary.prelude('watch', new Held(promise), id)));
    const result = new Promise((resolve, reject) => this.#awaited.set(id, { target, signature, resolve, reject }));
    // After a rewind, the id may be another call's.
    const own = this.#awaited.get(id);
    const forget = (): void => void (this.#awaited.get(id) === own && this.#awaited.delete(id));
    const ended = (): void => signal?.removeEventListener('abort', forget);
    signal?.addEventListener('abort', forget, { once: true });
    // Also keeps a rejection quiet if a fault ends the call before its caller has the promise.
    result.then(ended, ended);
    return result;
  }

  #settled(id: number, ok: boolean, value: number): void {
    const awaited = this.#awaited.get(id);
    if (!awaited) return;
    this.#awaited.delete(id);
    try {
      if (ok) awaited.resolve(this.#read(awaited.target, awaited.signature, value));
      else awaited.reject(this.#boundary.error(value));
    } catch (error) {
      const problem = this.#js.explain(error);
      if (this.#js.fault) throw problem;
      awaited.reject(problem);
    }
  }

  /** Jobs run only when no other code of the plugin is on the stack, as the language promises. */
  #runJobs(): void {
    const js = this.#js;
    while (js.depth === 1 && js.hasJobs) {
      js.using(js.runJobs(), (outcome) => js.tagOf(outcome) !== Tag.int && this.#report('a job failed', outcome));
      js.checkTime();
    }
  }

  #finishTurn(): void {
    const js = this.#js;
    while (js.depth === 1 && (js.hasJobs || this.#rejections.any)) {
      this.#runJobs();
      this.#rejections.drain(this.#report.bind(this, 'nobody handled a rejection'));
    }
  }

  #report(what: string, thrown: number): void {
    this.#log(what, this.#boundary.error(thrown), 'Await the promise, or give it a catch');
    this.#js.checkTime();
  }

  #log(what: string, { message, guestStack }: PluginError, remedy: string): void {
    const { api, bundle } = this.#context;
    api.log.error(
      `${bundle}: ${what}: ${message.replace(/\.$/, '')}. ${remedy}.`,
      guestStack ? { guestStack } : undefined,
    );
  }
}
