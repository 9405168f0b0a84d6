import { asyncForm, DEFAULT_CLASS } from '../../src/contract/advice.js';
import { DropLog } from '../../src/contract/values/drop-log.js';
import {
  type Call,
  findMainFile,
  type InstanceCopy,
  type InstanceImage,
  type LoadContext,
  PluginError,
  type PluginInstance,
  type Signature,
} from '../../src/index.js';
import {
  type Debuggee,
  type DebugListener,
  type Engine,
  EngineKit,
  type GuestFunction,
  ValueWalk,
} from '../../src/sandbox/index.js';
import type { HostCode } from '../shared/host-code.js';
import {
  ADDRESS,
  COUNT,
  captureFields,
  type Fields,
  FLAG,
  field,
  mapOf,
  maybe,
  readFields,
  recordOf,
  SIGNATURE,
  TEXT,
  writeFields,
} from '../shared/images.js';
import { Callouts } from './engine/callouts.js';
import { JsConsole } from './engine/console.js';
import type { Prelude, StartEngine } from './engine/engine.js';
import { GuestPointer, type Machine } from './engine/machine.js';
import { Rejections } from './engine/rejections.js';
import { Stamps } from './engine/stamps.js';
import { Linker } from './modules/linker.js';
import { MAIN_ENDINGS, Modules } from './modules/modules.js';
import { SourceMaps } from './modules/source-maps.js';
import { ClassId, EVAL_AS_SCRIPT, PromiseState, Tag } from './quickjs/binary.js';
import { JsDebugger } from './quickjs/debuggee.js';
import { JsFrames } from './quickjs/frames.js';
import { Converter } from './values/converter.js';
import { JsHandles, type JsKit } from './values/handles.js';
import { isImmediateTag, readImmediate } from './values/immediates.js';
import { JsRecords } from './values/records.js';

const MAX_FUNCTIONS = 100_000;

/** A function in the guest, and how its result is read if not as a plain copy. */
interface Target extends GuestFunction<number> {
  readonly read?: ((pointer: number) => unknown) | undefined;
}

interface Awaited {
  readonly target: Target;
  readonly signature: Signature;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

type Script = Pick<Awaited, 'target' | 'signature'>;

const TARGET = recordOf<Pick<Target, 'name' | 'ref' | 'ignoresResult'>>({
  name: TEXT,
  ref: ADDRESS,
  ignoresResult: maybe(FLAG),
});
const SCRIPTS = mapOf(COUNT, recordOf<Script>({ target: TARGET, signature: SIGNATURE }));
const IGNORE = (): undefined => undefined;

/** One sandboxed JavaScript plugin: runs its functions, and the promise jobs that they leave. */
export class JsPlugin {
  readonly #js: Machine;
  readonly #prelude: Prelude;
  readonly #converter: Converter;
  readonly #rejections: Rejections;
  readonly #stamps: Stamps;
  readonly #kit: JsKit;
  readonly #handles: JsHandles;
  readonly #callouts: Callouts;
  readonly #modules: Linker;
  readonly #maps: SourceMaps;
  readonly #hostCode: HostCode;
  readonly #context: LoadContext;
  /** The calls whose promise has not settled, by id. */
  #awaited = new Map<number, Awaited>();
  #lastId = 0;
  #fields: Fields | undefined;
  #madeConsole: JsConsole | undefined;
  #debugger: JsDebugger | undefined;

  constructor(context: LoadContext, startEngine: StartEngine, hostCode: HostCode) {
    const { js, prelude } = startEngine(context.limits.memoryMb);
    this.#js = js;
    this.#hostCode = hostCode;
    const kit: JsKit = new EngineKit(context, this.#engine());
    const frames = new JsFrames(js, (id) => this.#callouts.operation(id)?.name);
    js.stackReader = frames;
    this.#kit = kit;
    this.#prelude = prelude;
    this.#context = context;
    const guestNames = new Map<number, string>();
    this.#converter = new Converter(js, prelude, {
      guestNames,
      guestRecord: (name, fields, walk) => kit.guestClasses.copyOut(name, fields, walk),
      drops: new DropLog(context.api.log.warn),
      handleValue: (id, walk) => kit.valueFor(id, walk),
      callbackFor: (pointer, walk) =>
        kit.callbackFor(js.words[pointer >> 2], walk, () => js.c.dupValue(js.context, pointer)),
    });
    const records = new JsRecords(js, this.#converter, prelude, kit, guestNames);
    this.#handles = js.objects = new JsHandles(js, this.#converter, kit, records);
    this.#rejections = new Rejections(js);
    this.#stamps = new Stamps(js, kit);
    const modules = new Modules(context.files, hostCode, (id) => kit.sharedCode(id));
    this.#modules = new Linker(js, this.#converter, modules);
    const maps = new SourceMaps(modules);
    this.#maps = maps;
    this.#converter.mapStack = (stack) => maps.inError(stack, js.call);
    frames.mapStack = (stack) => maps.inTimeout(stack);
    js.host = this.#callouts = new Callouts({
      js,
      converter: this.#converter,
      kit,
      frames,
      modules: this.#modules,
      rejections: this.#rejections,
      stamps: this.#stamps,
      settled: (id, ok, value) => this.#settled(id, ok, value),
      finishTurn: () => this.#finishTurn(),
      variables: (count, args) => this.#console.answer(count, args),
      trap: (id, address) => this.#hear(id, address),
    });
  }

  /** Runs the main module. Gives a promise only if that waits. */
  start(): PluginInstance | Promise<PluginInstance> {
    const js = this.#js;
    const converter = this.#converter;
    const { call, image } = this.#context;
    if (image) return this.#continueFrom(image);
    const path = findMainFile(this.#context, MAIN_ENDINGS);
    const main = this.#modules.main(path, call);
    const target: Target = {
      name: 'the main module',
      ref: 0,
      read: (module) => this.#instance(this.#functionsOf(module)),
    };
    return js.run(call, () => {
      const { prelude } = this.#hostCode;
      this.#kit.installApi(this.#prelude.api);
      converter.run('setUp');
      if (prelude !== undefined) js.free(converter.orThrow(js.evaluate(prelude, 'prelude', EVAL_AS_SCRIPT)));
      this.#kit.guestClasses.find();
      return this.#conclude(call, target, converter.orThrow(main()));
    }) as PluginInstance | Promise<PluginInstance>;
  }

  #engine(): Engine<number, number, number> {
    const js = this.#js;
    return {
      guest: js,
      call: (call, target, args) =>
        js.depth > 1 ? this.#callNested(call, target, args) : this.#run(call, target, args),
      evaluate: (call, code) => this.#evaluate(call, code),
      debug: (listener) => this.#debuggee(listener),
      read: (args, index, walk) => this.#callouts.readArgument(args, index, walk),
      // QuickJS takes a null pointer for `undefined`.
      write: (_, value, walk) => (value === undefined ? 0 : js.newValue(value, walk)),
      wait: (_, promise, operation) => this.#callouts.newPromise(promise, operation),
      writeOperation: (_, operation) => this.#handles.newOperation(operation),
      writeHandle: (_, handle, maker) => this.#handles.newHandle(handle, maker),
      findHandle: (_, { place }) => (place === 0 ? undefined : js.duplicateObject(place)),
      writeRef: (_, ref) => js.c.dupValue(js.context, ref),
      newClass: (_, description) => this.#handles.newMaker(description),
      findGuestClass: this.#hostCode.prelude ? (name) => this.#handles.records.findGuestClass(name) : undefined,
      setGuestClass: (record, prototype) =>
        this.#converter.run('finishRecord', new GuestPointer(record), new GuestPointer(prototype)),
      newNamespace: (isDependency) => this.#converter.orThrow(this.#converter.prelude('newNamespace', isDependency)),
      setMember: (namespace, name, value, walk) =>
        js.using(this.#converter.orThrow(js.newValue(value, walk)), (copy) =>
          this.#converter.run('setMember', new GuestPointer(namespace), name, new GuestPointer(copy)),
        ),
      removeMember: (namespace, name) => this.#converter.run('removeMember', new GuestPointer(namespace), name),
      refs: ADDRESS,
      continueWait: (call, promise, note) => this.#callouts.continueWait(call, promise, note),
      release: (ref) => js.free(ref),
      collect: () => js.collect(),
    };
  }

  #functionsOf(module: number): Map<string, Target> {
    const js = this.#js;
    const converter = this.#converter;
    const functions = new Map<string, Target>();
    js.using(converter.orThrow(converter.prelude('functionsOf', new GuestPointer(module), DEFAULT_CLASS)), (found) => {
      const item = (index: number): number => converter.orThrow(js.c.getItem(js.context, found, index));
      const names = js.using(item(0), (list) =>
        converter.read(list, new ValueWalk('its exports', js.checkTime)),
      ) as string[];
      if (names.length > MAX_FUNCTIONS)
        throw new PluginError('LIMIT_EXCEEDED', `it has more than ${MAX_FUNCTIONS} functions. Export fewer.`);
      for (const [index, name] of names.entries()) functions.set(name, { name, ref: item(index + 1) });
    });
    return functions;
  }

  #instance(functions: Iterable<readonly [string, Target]>): PluginInstance {
    const js = this.#js;
    const isHealthy: Target['read'] = (pointer) => js.tagOf(pointer) !== Tag.bool || js.words[pointer >> 2] !== 0;
    const targets = Array.from(
      functions,
      ([name, fn]) => [name, { ...fn, read: name === 'onHealth' ? isHealthy : undefined }] as const,
    );
    return Object.assign(this.#kit.instance(targets), {
      image: () => ({ memory: js.memoryImage(), data: writeFields(this.#describe(), this.#kit.scope) }),
      memory: () => js.memory(),
      lendMemory: js.lendMemory,
      checkpoint: (keepsCallers) => this.#checkpoint(keepsCallers),
      sample: (take) => js.sample?.(take && this.#maps.inProfile(take, () => js.call)),
    } satisfies Partial<PluginInstance>);
  }

  #continueFrom({ memory, data }: InstanceImage): PluginInstance {
    this.#js.continueFrom(memory);
    readFields(this.#describe(), data, this.#kit.scope);
    return this.#instance(this.#kit.continueFromImage());
  }

  get #console(): JsConsole {
    this.#madeConsole ??= new JsConsole(this.#js, this.#converter, findMainFile(this.#context, MAIN_ENDINGS));
    return this.#madeConsole;
  }

  #evaluate(call: Call, code: string): unknown {
    try {
      return this.#conclude(call, { name: 'the console', ref: 0 }, this.#console.request('run', [code]));
    } finally {
      if (this.#js.depth === 1) this.#stamps.endCall();
    }
  }

  #debuggee(listener: DebugListener): Debuggee {
    const converter = this.#converter;
    const captureHost = (): (() => void)[] => [
      this.#kit.capture(),
      captureFields({ ...this.#handles.records.fields, ...this.#rejections.fields, ...converter.hostErrors.fields }),
    ];
    this.#debugger = new JsDebugger(
      { js: this.#js, console: this.#console, converter, maps: this.#maps, captureHost },
      listener,
    );
    return this.#debugger.debuggee;
  }

  /** Without a debugger, only damaged code gets here. */
  #hear(id: number, address: number): number {
    if (!this.#debugger) throw new Error('QuickJS met an invalid instruction');
    return this.#debugger.hear(id, address);
  }

  #checkpoint(keepsCallers = false): InstanceCopy {
    const awaited = keepsCallers ? [...this.#awaited] : undefined;
    const keepCallers = (): void => {
      if (awaited) this.#awaited = new Map(awaited);
    };
    return this.#js.checkpoint([this.#kit.capture(), captureFields(this.#describe()), keepCallers]);
  }

  /** All that is kept for the guest outside its memory and its kit. */
  #describe(): Fields {
    const reject = (error: unknown): void =>
      this.#log('a script failed after a rewind or a restore', error as PluginError, 'Correct it');
    const goOnWithoutCallers = (scripts: ReadonlyMap<number, Script>): void => {
      this.#awaited = new Map(Array.from(scripts, ([id, script]) => [id, { ...script, resolve: IGNORE, reject }]));
    };
    this.#fields ??= {
      ...this.#handles.records.fields,
      ...this.#callouts.fields,
      ...this.#modules.fields,
      ...this.#rejections.fields,
      ...this.#stamps.fields,
      ...this.#converter.hostErrors.fields,
      lastCall: field(
        COUNT,
        () => this.#lastId,
        (id) => (this.#lastId = id),
      ),
      scripts: field(SCRIPTS, () => new Map(this.#awaited), goOnWithoutCallers),
    };
    return this.#fields;
  }

  #callNested(call: Call, target: Target, args: readonly unknown[]): unknown {
    const stamps = this.#stamps;
    // A callback that cannot wait leaves its promises to the call that it is inside.
    if (target.kind !== 'callback' || call.canWait || !stamps.asking) return this.#callApart(call, target, args);
    const { asking, outer } = stamps;
    stamps.outer ??= asking;
    try {
      return this.#run(call, target, args);
    } finally {
      stamps.outer = outer;
      stamps.asking = asking;
    }
  }

  /** Apart from `#callNested`, since a function that holds a closure allocates on every run. */
  #callApart(call: Call, target: Target, args: readonly unknown[]): unknown {
    return this.#stamps.nested(() => this.#run(call, target, args));
  }

  #run(call: Call, target: Target, args: readonly unknown[]): unknown {
    const js = this.#js;
    const returned = js.callFunction(target.ref, args, target.name, call.signature);
    const isPlain = !target.read && !target.ignoresResult;
    if (!isPlain || !isImmediateTag(js.tagOf(returned))) return this.#conclude(call, target, returned);
    // The usual result of a game's call refers to nothing, so it needs no walk, and only its own 8 bytes are freed.
    const result = readImmediate(js.words, returned);
    js.c.free(returned);
    this.#endCall();
    return result;
  }

  /** Turns what a function returned into the call's result, and frees it. */
  #conclude(call: Call, target: Target, returned: number): unknown {
    const js = this.#js;
    let result: unknown;
    try {
      this.#converter.orThrow(returned);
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
      if (!js.fault) this.#endCall();
    }
    return result;
  }

  #read({ name, read, ignoresResult }: Target, signature: Signature, pointer: number): unknown {
    if (ignoresResult) return undefined;
    return read ? read(pointer) : this.#converter.read(pointer, new ValueWalk(name, this.#js.checkTime, signature));
  }

  /** An async function that needs nothing from outside can be called synchronously. */
  #settleNow(target: Target, signature: Signature, promise: number): unknown {
    const js = this.#js;
    this.#runJobs();
    const state = js.c.promiseState(js.context, promise);
    if (state === PromiseState.pending) {
      throw new PluginError(
        'ASYNC_REQUIRED',
        `${target.name} has to wait, but this call is synchronous. Use ${asyncForm(target.kind)}.`,
      );
    }
    this.#rejections.forget(js.bytes.readBigInt64LE(promise));
    return js.using(js.c.promiseResult(js.context, promise), (value) => {
      if (state === PromiseState.rejected) throw this.#converter.error(value);
      return this.#read(target, signature, value);
    });
  }

  #await({ signal, signature }: Call, target: Target, promise: number): Promise<unknown> {
    const id = ++this.#lastId;
    this.#js.free(this.#converter.orThrow(this.#converter.prelude('watch', new GuestPointer(promise), id)));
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
      else awaited.reject(this.#converter.error(value));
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
      this.#stamps.runNextJobs(this.#runOwnJobs);
      js.checkTime();
    }
  }

  readonly #runOwnJobs = (): void => {
    const js = this.#js;
    js.using(js.runJobs(), (outcome) => js.tagOf(outcome) !== Tag.int && this.#report('a job failed', outcome));
  };

  #endCall(): void {
    const js = this.#js;
    if (js.depth > 1) return;
    if (js.hasJobs || this.#rejections.any) this.#finishTurn();
    this.#stamps.endCall();
  }

  #finishTurn(): void {
    const js = this.#js;
    while (js.depth === 1 && (js.hasJobs || this.#rejections.any)) {
      this.#runJobs();
      this.#rejections.drain(this.#report.bind(this, 'nobody handled a rejection'));
    }
  }

  #report(what: string, thrown: number): void {
    this.#log(what, this.#converter.error(thrown), 'Await the promise, or give it a catch');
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
