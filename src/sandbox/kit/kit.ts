import { HOOKS_WITHOUT_RESULT } from '../../contract/advice.js';
import type { PluginApi } from '../../contract/api.js';
import { checkArgumentCount } from '../../contract/argument-count.js';
import { EVALUATE } from '../../contract/debug.js';
import { PluginError } from '../../contract/errors.js';
import {
  COUNT,
  type Codec,
  HOST_CLASS,
  mapOf,
  maybe,
  momentCodec,
  noImage,
  recordOf,
  type Scope,
  UNREAD,
  WORDS,
} from '../../contract/images/codecs.js';
import { type Fields, field, readFields, writeFields } from '../../contract/images/fields.js';
import type { Call, LoadContext, Outcome, PluginInstance } from '../../contract/manager.js';
import { copyData } from '../../contract/values/copy-data.js';
import { type Copier, copyValue, type HostClass, inexact, type Kind, sortValue } from '../../contract/values/kinds.js';
import { signatureOf } from '../../contract/values/typed-functions.js';
import type { AnyFunction, Signature } from '../../contract/values/types.js';
import { isPromise, ValueWalk } from '../../contract/values/values.js';
import { bindingsOf, describeFunction } from '../bindings.js';
import type { DescribedResume, ImagedKit } from '../images/image-bindings.js';
import { scopeOf } from '../images/scope.js';
import type { Guest } from '../instance/guest.js';
import { endLoans } from '../references/callback-refs.js';
import { type GuestFunction, HandleTable } from '../references/handle-table.js';
import { recordRefusal } from '../references/write-refusals.js';
import { classOperations } from './class-operations.js';
import type { Engine } from './engine.js';
import { GuestClasses } from './guest-classes.js';
import { HostStackGuest } from './host-stack-guest.js';
import { functionsCodec, type NamedFunctions, operationsCodec } from './kit-image.js';
import { GuestValue, guestValueCodec, Namespaces } from './namespaces.js';
import {
  API_FUNCTIONS,
  type GuestClass,
  type HostOperation,
  NumberedOperation,
  OperationRunner,
} from './operations.js';

const KIT_DATA = recordOf({ fields: UNREAD, functions: UNREAD, dependencies: UNREAD, handles: WORDS });
const DATA: Signature = { crossing: 'data' };
const PLUGIN_ID = API_FUNCTIONS.findIndex(({ name }) => name === 'api.plugin');

class DataOnly extends HandleTable<never> {
  protected callGuest(): void {}
  protected collectGarbage(): void {}
}

/**
 * Joins one plugin's engine to the host. The engine says how to read and write its values and how to call a function.
 * The kit gives it `api`, the host's functions and objects, callbacks, waits and every check.
 */
export class EngineKit<Value = unknown, Ref = unknown, Site = unknown> extends HandleTable<Ref> {
  /** The functions of `api`, for an engine that builds `api` once and starts each plugin from a copy. */
  static readonly apiFunctions: readonly NumberedOperation[] = API_FUNCTIONS;

  /** Takes a field's name and a key, and throws the error for a write to that key of the field's record. */
  static readonly refuseRecordWrite: HostOperation = {
    name: 'a field',
    signature: DATA,
    run(_, [field, key]) {
      throw recordRefusal(field, key);
    },
  };

  /** Opts in for an engine whose guest takes only data. It then gets by-value classes, dates, maps and sets too. */
  static forData(context: LoadContext): Pick<EngineKit, 'kindOf' | 'keysOf'> {
    return new DataOnly(bindingsOf(context));
  }

  readonly api: PluginApi;
  readonly guest: Guest;
  /** Gives the milliseconds since the plugin was loaded. */
  readonly uptime: () => number;
  readonly guestClasses: GuestClasses<Ref>;
  readonly #engine: Engine<Value, Ref, Site>;
  readonly #runner = new OperationRunner();
  readonly #namespaces: Namespaces<Ref>;
  /** An operation's id is its index. */
  #operations: HostOperation[] = [...API_FUNCTIONS];
  #classes: ReadonlyMap<HostClass, Ref> = new Map();
  #guestApi: GuestValue<Ref> | undefined;
  #functions: NamedFunctions<Ref> = [];
  readonly #now: () => number;
  #startedAt: number;

  constructor(context: LoadContext, engine: Engine<Value, Ref, Site>) {
    super(bindingsOf(context), engine.isExact);
    const { api, now = () => performance.now() } = context;
    this.#now = now;
    this.#startedAt = now();
    this.api = api;
    this.guest = engine.guest ?? new HostStackGuest();
    this.guest.keepTo(context);
    this.uptime = () => now() - this.#startedAt;
    this.#engine = engine;
    const { bindings, guest } = this;
    this.guestClasses = new GuestClasses(engine, bindings, api.log.warn);
    const addOperation = (operation: HostOperation): NumberedOperation => this.#addOperation(operation);
    this.#namespaces = new Namespaces({ context, bindings, guest, engine, addOperation });
    this.#operations[PLUGIN_ID] = new NumberedOperation(PLUGIN_ID, {
      ...API_FUNCTIONS[PLUGIN_ID],
      run: (_, [id, range]) => {
        const functions = api.plugin(id, range);
        return functions && this.#namespaces.dependency(id, functions);
      },
    });
    bindings.images?.attach(this.#forImages());
  }

  /**
   * Builds the guest's `api`, and gives it. The members of `api.host` should also become globals. If you have made a
   * namespace with the `apiFunctions` already, pass it. Call this inside `guest.run`, before any of the plugin's code runs.
   */
  installApi(api: Ref = this.#namespaces.newApi(this.#operations.slice(0, API_FUNCTIONS.length))): Ref {
    this.#guestApi = new GuestValue(api);
    this.#namespaces.addValues(api);
    this.#offerToDebugger();
    return api;
  }

  /** Makes the instance that `loadPlugin` gives, from the guest's functions. A hook goes under its camelCase name. */
  instance(functions: Iterable<readonly [name: string, fn: GuestFunction<Ref>]>): PluginInstance {
    const kit = this;
    const table: PluginInstance['functions'] = Object.create(null);
    this.#functions = [...functions];
    for (const [name, given] of this.#functions) {
      const fn = HOOKS_WITHOUT_RESULT.includes(name) ? { ...given, ignoresResult: true } : given;
      const takesApi = name === 'onLoad';
      table[name] = function (...args) {
        return kit.callGuest(this, fn, takesApi ? args.with(0, kit.#guestApi) : args);
      };
    }
    const engine = this.#engine;
    if (engine.evaluate) {
      table[EVALUATE] = function (code) {
        return kit.guest.run(this, () => {
          kit.#catchUp();
          return engine.evaluate?.(this, code);
        });
      };
    }
    // A plugin that continues from an image has had no `installApi`.
    this.#offerToDebugger();
    return {
      functions: table,
      refreshConfig() {
        const api = kit.#guestApi;
        if (api) kit.guest.run(this, () => kit.#namespaces.refreshConfig(api.ref));
      },
    };
  }

  /**
   * For a plugin that goes on from `context.image`: call this in place of `installApi`, once the guest's memory is back.
   * It puts back the kit's own records, and gives the functions that `instance` was given. Pass those to `instance` again.
   */
  continueFromImage(): NamedFunctions<Ref> {
    const ref = this.#refs();
    const { scope } = this;
    const { fields, functions } = KIT_DATA.read(this.bindings.images?.kitData, scope);
    readFields(this.#imageFields(ref), fields, scope);
    return functionsCodec(ref).read(functions, scope);
  }

  /** @internal */
  get scope(): Scope {
    return scopeOf(this.bindings, this.guest);
  }

  /** Gives the operation with this id. The negated id of a function's handle gives the operation that calls the function. */
  operation(id: number): HostOperation | undefined {
    if (id >= 0) return this.#operations[id];
    const fn = this.handle(-id)?.value as AnyFunction | undefined;
    if (typeof fn !== 'function') return undefined;
    const { bindings } = this;
    const { name, signature } = describeFunction(bindings.isCallback(fn), fn.name, signatureOf(fn));
    return new NumberedOperation(id, { name, signature, run: (_, args) => bindings.callFunction(fn, args) });
  }

  /**
   * Serves one call from the guest to the host, which has `count` arguments at `site`. Gives what your `write` or `wait`
   * gives. Raise what this throws in the guest, unless `guest.fault` is set: then let the exception end the guest's run.
   */
  perform(operation: HostOperation, site: Site, count: number): Value {
    const { guest } = this;
    const walk = this.#walkFor(operation);
    let result: unknown;
    if (operation.signature.async) this.#checkCanWait(operation);
    try {
      const args = this.#readArguments(operation, site, count, walk);
      result = this.#runner.run(guest, operation, this, args, walk.size);
    } catch (error) {
      endLoans(walk, undefined, true);
      throw error;
    }
    if (guest.fault) throw guest.fault;
    // The usual result needs no walk of its own, and cannot fail to cross.
    const isSimple = result === undefined || typeof result === 'number' || typeof result === 'boolean';
    if (isSimple && walk.loans === undefined) {
      walk.position = 0;
      this.#catchUp();
      return this.#engine.write(site, result, walk);
    }
    if (isPromise(result)) {
      endLoans(walk, result);
      this.#checkCanWait(operation);
      return this.#engine.wait?.(site, result, operation) as Value;
    }
    try {
      return this.#write(site, result, walk.size === 0 ? walk : this.#walkFor(operation));
    } finally {
      endLoans(walk);
    }
  }

  /** Copies the result of an operation into the guest. `perform` does this itself, unless the operation has waited. */
  writeResult(operation: HostOperation, site: Site, result: unknown): Value {
    return this.#write(site, result, this.#walkFor(operation));
  }

  #walkFor({ name, signature }: HostOperation): ValueWalk {
    return new ValueWalk(name, this.guest.checkTime, signature);
  }

  #write(site: Site, result: unknown, walk: ValueWalk): Value {
    const engine = this.#engine;
    walk.position = 0;
    try {
      this.#catchUp();
      return engine.write(site, result, walk);
    } catch (error) {
      throw engine.isUnwinding?.(error) ? error : this.guest.explain(error);
    }
  }

  /**
   * Waits for a promise that your `wait` was given, and then runs `resume` as guest code. The call that `resume` gets
   * is the one to go on in. If the plugin is gone by then, `resume` never runs. For an image, `describe` gives
   * plain data from which your `continueWait` can make `resume` again.
   */
  wait(
    call: Call,
    promise: Promise<unknown>,
    resume: (outcome: Outcome, call: Call) => void,
    describe?: () => unknown,
  ): void {
    const { guest } = this;
    const goOn: typeof resume & DescribedResume = (outcome, resumed) => {
      guest.renewFuel(resumed, promise);
      guest.run(resumed, () => {
        this.#catchUp();
        resume(outcome, resumed);
      });
    };
    if (this.bindings.images) goOn.describe = describe;
    call.wait(promise, goOn);
  }

  /**
   * For a language with promises, where one call can wake another call's code. Runs `work` as part of `call`, in the
   * middle of the running call. Use it only where none of the plugin's own functions is on the stack.
   */
  runAs(call: Call, work: () => void): void {
    const { guest } = this;
    if (call === guest.call || !call.reenter) work();
    // A rewind ends calls, so in a deterministic loader the fuel must not depend on whether a call has ended.
    else call.reenter((resumed, hasEnded) => guest.switchTo(resumed, !hasEnded && !guest.seeded, work));
  }

  /**
   * Call this when `call` awaits a promise that the code of `maker` has made. The waits of `maker` then belong
   * to both calls. Gives the function to call when that promise has settled.
   */
  shareWaits(call: Call, maker: Call): () => void {
    return call.share?.(maker) ?? (() => {});
  }

  /** Runs one of the guest's functions, through your `call`. The instance's functions and all callbacks come this way. */
  callGuest(call: Call, fn: GuestFunction<Ref>, args: readonly unknown[]): unknown {
    const { guest } = this;
    checkArgumentCount(args.length, fn.name);
    const entrance = guest.enter(call);
    try {
      this.#catchUp();
      return this.#engine.call(call, fn, args);
    } catch (error) {
      throw guest.explain(error);
    } finally {
      guest.leave(entrance);
    }
  }

  /** Makes the walk for the values of the running call. `position` counts its arguments from 1, and is 0 for its result. */
  walk({ name }: GuestFunction<Ref>, position = 0): ValueWalk {
    const walk = new ValueWalk(name, this.guest.checkTime, this.guest.call.signature);
    walk.position = position;
    return walk;
  }

  override kindOf(value: unknown, walk: ValueWalk): Kind {
    return isKitValue(value) ? 'object' : super.kindOf(value, walk);
  }

  /** Gives the guest's value for something of the kind `object` or `function`. */
  writeReference(site: Site, value: object): Value {
    const engine = this.#engine;
    if (value instanceof GuestValue) return engine.writeRef(site, value.ref);
    if (value instanceof NumberedOperation) return engine.writeOperation(site, value);
    const own = typeof value === 'function' ? this.ownRef(value) : undefined;
    if (own !== undefined) return engine.writeRef(site, own);
    const known = this.findHandle(value);
    const found = known && engine.findHandle(site, known);
    if (known && found !== undefined) {
      this.reuseHandle(known);
      return found;
    }
    const handle = this.addHandle(value);
    try {
      return engine.writeHandle(site, handle, handle.class && this.#typeOf(site, handle.class));
    } catch (error) {
      this.drop(handle.id);
      throw error;
    }
  }

  /** Does all of `write`, for a guest whose data are JavaScript's own numbers, strings, arrays and objects. */
  copyIn(site: Site, value: unknown, walk: ValueWalk): unknown {
    if (isKitValue(value)) return this.writeReference(site, value as object);
    return copyAny(inexact(value), walk, {
      classOf: (object) => this.bindings.classOf(object),
      stand: (object) => {
        this.kindOf(object, walk);
        return this.writeReference(site, object);
      },
      copied(copy, _, kind) {
        if (kind === 'record' && walk.signature.field !== undefined) Object.freeze(copy);
      },
    });
  }

  /**
   * Does all of `read`, for such a guest. `idOf` gives the id of the handle that a guest value stands for, or
   * `undefined`. Any other JavaScript function counts as a function of the guest's, and is its own `Ref`.
   */
  copyOut(value: unknown, walk: ValueWalk, idOf: (value: object) => number | undefined): unknown {
    return copyAny(value, walk, {
      classOf: (object) => (idOf(object) === undefined ? undefined : HANDLE_CLASS),
      stand: (object) => {
        const id = idOf(object);
        return id === undefined ? this.callbackFor(object, walk, () => object as Ref) : this.valueFor(id, walk);
      },
    });
  }

  /** Gives the files that a dependency shares. */
  sharedCode(id: string): LoadContext['files'] {
    return this.bindings.sharedCode(id).files;
  }

  /** @internal Whether the event or the extension point `name` has a function where the walk is. */
  wantsFunction(use: 'api.emit' | 'api.contribute', name: string, walk: ValueWalk): boolean {
    return this.bindings.wantsFunction(use, name, walk.path());
  }

  override capture(): () => void {
    const rewindHandles = super.capture();
    const rewindNamespaces = this.#namespaces.capture();
    return () => {
      rewindHandles();
      rewindNamespaces();
    };
  }

  /** @internal */
  protected override describe(ref?: Codec<Ref>): Fields {
    const namespaces = this.#namespaces;
    const operations = operationsCodec({
      hostOperations: () => namespaces.hostOperations(),
      classOperations: (hostClass) => classOperations(hostClass, this.bindings.membersOf(hostClass)),
      dependencyOperation: (id, name) => namespaces.dependencyOperation(id, name),
    });
    const setOperations = (added: readonly HostOperation[]): void => {
      this.#operations.length = API_FUNCTIONS.length;
      for (const operation of added) {
        if (operation instanceof NumberedOperation) this.#operations.push(operation);
        else this.#addOperation(operation);
      }
    };
    return {
      ...super.describe(ref),
      operations: field(operations, () => this.#operations.slice(API_FUNCTIONS.length), setOperations),
      classes: field(
        ref && mapOf(HOST_CLASS, ref),
        () => this.#classes,
        (classes) => (this.#classes = classes),
      ),
    };
  }

  /** An image also needs what never changes after a load, and what a checkpoint leaves to the guest. */
  #imageFields(ref: Codec<Ref>): Fields {
    return {
      ...this.describe(ref),
      ...this.guestClasses.fields(ref),
      ...this.guest.fields,
      api: field(
        maybe(guestValueCodec(ref)),
        () => this.#guestApi,
        (api) => (this.#guestApi = api),
      ),
      startedAt: field(
        momentCodec(this.#now),
        () => this.#startedAt,
        (time) => (this.#startedAt = time),
      ),
    };
  }

  #refs(): Codec<Ref> {
    return this.#engine.refs ?? noImage('its engine has no way to store its references');
  }

  #forImages(): ImagedKit {
    const kept = (): Codec<{ ref: Ref | undefined; handle?: number | undefined }> =>
      recordOf({ ref: maybe(this.#refs()), handle: maybe(COUNT) });
    return {
      write: (referenceTo) => {
        const ref = this.#refs();
        const { scope } = this;
        return {
          fields: writeFields(this.#imageFields(ref), scope),
          functions: functionsCodec(ref).write(this.#functions, scope),
          dependencies: this.#namespaces.writeDependencies(ref, scope),
          handles: this.writeHandles(referenceTo),
        };
      },
      writeKept: ({ ref, handle }) => kept().write({ ref: ref as Ref, handle }, this.scope),
      readKept: (data, isListener) => {
        const { ref, handle } = kept().read(data, this.scope);
        return this.keepAgain(ref, handle, isListener);
      },
      link: (data, resolve) => {
        const { scope } = this;
        const { dependencies, handles } = KIT_DATA.read(data, scope);
        this.readHandles(handles, resolve, scope.size);
        this.#namespaces.readDependencies(this.#refs(), dependencies, scope);
      },
      continueWait: (call, promise, note) => this.#engine.continueWait?.(call, promise, note),
    };
  }

  /** @internal */
  protected collectGarbage(): void {
    this.#engine.collect?.();
  }

  #offerToDebugger(): void {
    const { bindings, guest } = this;
    const { debug } = this.#engine;
    if (!debug || bindings.debuggable) return;
    bindings.debuggable = { guest, open: debug };
    bindings.onDebuggable?.();
  }

  #checkCanWait({ name }: HostOperation): void {
    const { wait, waitsInPlace } = this.#engine;
    if (wait && (!waitsInPlace || this.guest.call.canWait)) return;
    const why = wait
      ? 'this call is synchronous. Have the host make it with callRequestAsync, callFunctionAsync, callback.async or collectAsync, or wait in a timer.'
      : 'this language cannot. Call a function that gives its result at once.';
    throw new PluginError('ASYNC_REQUIRED', `${name} has to wait, but ${why}`);
  }

  #readArguments({ name, member, arity }: HostOperation, site: Site, given: number, walk: ValueWalk): unknown[] {
    const count = arity !== undefined && arity < given ? arity : given;
    const first = member === undefined ? 1 : 0;
    checkArgumentCount(given, name);
    const args: unknown[] = new Array(count);
    for (let index = 0; index < count; index++) {
      // The object that a member is used on has the position -1.
      walk.position = index + first || -1;
      args[index] = this.#engine.read(site, index, walk);
    }
    return args;
  }

  /** Makes the changes to the guest that had to wait until it could be entered. */
  #catchUp(): void {
    const released = this.takeReleased();
    if (released) for (const ref of released) this.#engine.release?.(ref);
    if (this.#namespaces.outdated.size > 0) this.#namespaces.refreshDependencies();
  }

  #addOperation(operation: HostOperation): NumberedOperation {
    const numbered = new NumberedOperation(this.#operations.length, operation);
    this.#operations.push(numbered);
    return numbered;
  }

  #typeOf(site: Site, given: HostClass): Ref {
    const hostClass = given.original ?? given;
    const known = this.#classes.get(hostClass);
    if (known !== undefined) return known;
    const operations = classOperations(hostClass, this.bindings.membersOf(hostClass)).map((operation) =>
      this.#addOperation(operation),
    );
    const refuseWrite = operations.pop() as NumberedOperation;
    const members = operations as unknown as GuestClass['members'];
    const { name, lineage = [name], converts = false, live } = hostClass;
    const type = this.#engine.newClass(site, { name, lineage, converts, live, members, refuseWrite });
    // A checkpoint may have the old map.
    this.#classes = new Map(this.#classes).set(hostClass, type);
    return type;
  }
}

const HANDLE_CLASS: HostClass = { name: "the host's class", copied: undefined };

function isKitValue(value: unknown): boolean {
  return value instanceof GuestValue || value instanceof NumberedOperation;
}

/** As `copyValue`, and for state too, which may be any graph. */
function copyAny(value: unknown, walk: ValueWalk, copier: Copier): unknown {
  if (!walk.copies) return copyValue(value, walk, copier);
  return copyData(value, {
    isMeant: (part) => ['object', 'function', 'record'].includes(sortValue(part, walk, copier)),
    swap: (part) => copyValue(part, walk, copier),
  });
}
