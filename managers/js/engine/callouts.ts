import { type Call, type Outcome, PluginError } from '../../../src/index.js';
import type { HostOperation, ValueWalk } from '../../../src/sandbox/index.js';
import { COUNT, type Decoded, type Fields, field, recordOf, SLEEP } from '../../shared/images.js';
import { type Linker, REQUIRE_ID } from '../modules/linker.js';
import { Stamp, Tag, Trap, VALUE_SIZE } from '../quickjs/binary.js';
import type { JsFrames } from '../quickjs/frames.js';
import type { Converter } from '../values/converter.js';
import type { JsKit } from '../values/handles.js';
import { isImmediateTag, readImmediate } from '../values/immediates.js';
import { VARIABLES_ID } from './console.js';
import { FIRST_OWN_ID, OWN_OPERATIONS, SETTLED_ID } from './engine.js';
import type { JsHost } from './imports.js';
import { GuestPointer, type Machine } from './machine.js';
import type { Rejections } from './rejections.js';
import { STAMP, type Stamps } from './stamps.js';

/** The name for a module that could not be found. No file has it, and loading it raises the reason. */
const UNRESOLVED = '/unresolved';

const WAIT = recordOf({ id: COUNT, stamp: STAMP });

interface Parts {
  readonly js: Machine;
  readonly converter: Converter;
  readonly kit: JsKit;
  readonly frames: JsFrames;
  readonly modules: Linker;
  readonly rejections: Rejections;
  readonly stamps: Stamps;
  /** Told when a promise that a call gave has settled. */
  settled(id: number, ok: boolean, value: number): void;
  /** Runs the jobs that guest code has left. */
  finishTurn(): void;
  /** Answers guest/evaluate.js. */
  variables(count: number, args: number): number;
  /** Answers the engine's hooks for the debugger. */
  trap(id: number, address: number): number;
}

/** Answers QuickJS when it calls the host. */
export class Callouts implements JsHost {
  readonly #parts: Parts;
  /** The `this` of the call to the host that is beginning. It is read before any other guest code can run. */
  #self = 0;
  #lastWait = 0;
  #unresolved: unknown;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  operation(id: number): HostOperation | undefined {
    return id >= FIRST_OWN_ID ? OWN_OPERATIONS[id - FIRST_OWN_ID] : this.#parts.kit.operation(id);
  }

  operate(id: number, count: number, args: number, self: number): number {
    const { js, frames, stamps } = this.#parts;
    if (id === Stamp.awaitedId || id === Stamp.settledId) {
      // Here `args` is the promise's address, and `count` its stamp.
      if (id === Stamp.awaitedId) stamps.awaited(args, count);
      else stamps.settled(args);
      return 0;
    }
    if (id >= Trap.reachedId && id <= Trap.errorId) return this.#parts.trap(id, args);
    frames.hostCalled(id);
    this.#self = self;
    stamps.asking = js.call;
    const result = this.#operate(id, count, args);
    stamps.asking = undefined;
    frames.hostReturned();
    return result;
  }

  #operate(id: number, count: number, args: number): number {
    const { js, kit } = this.#parts;
    if (id === SETTLED_ID) {
      if (count === 3)
        this.#parts.settled(js.words[args >> 2], js.words[(args + VALUE_SIZE) >> 2] !== 0, args + 2 * VALUE_SIZE);
      return 0;
    }
    if (id === REQUIRE_ID) return this.#parts.modules.answer(count, args);
    if (id === VARIABLES_ID) return this.#parts.variables(count, args);
    const operation = this.operation(id) as HostOperation;
    // The kit counts a member's object as the first argument.
    const extra = operation.member === undefined ? 0 : 1;
    try {
      return kit.perform(operation, args - extra * VALUE_SIZE, count + extra);
    } catch (error) {
      return this.#fail(operation, error);
    }
  }

  readArgument(args: number, index: number, walk: ValueWalk): unknown {
    const { js, converter } = this.#parts;
    const pointer = walk.position < 0 ? this.#self : args + index * VALUE_SIZE;
    return isImmediateTag(js.tagOf(pointer)) ? readImmediate(js.words, pointer) : converter.read(pointer, walk);
  }

  /** Gives the guest a promise that settles as the host's does. */
  newPromise(promise: Promise<unknown>, operation: HostOperation): number {
    const { js, converter, stamps } = this.#parts;
    const id = ++this.#lastWait;
    const given = converter.prelude('newWait', id);
    if (js.tagOf(given) === Tag.exception) return given;
    this.#wait(stamps.owner, promise, operation, { id, stamp: stamps.claim() });
    return given;
  }

  /** What a sleep gives needs no conversion, and any other wait in an image is going to fail. */
  continueWait(call: Call, promise: Promise<unknown>, note: unknown): void {
    const wait = WAIT.read(note, this.#parts.kit.scope);
    this.#parts.stamps.assign(wait.stamp, call);
    this.#wait(call, promise, SLEEP, wait);
  }

  #wait(call: Call, promise: Promise<unknown>, operation: HostOperation, wait: Decoded<typeof WAIT>): void {
    const { id, stamp } = wait;
    const { js, converter, kit, stamps } = this.#parts;
    const endWait = (outcome: Outcome): void => {
      let { ok } = outcome;
      let made: number;
      try {
        if (!outcome.ok) throw outcome.error;
        made = kit.writeResult(operation, 0, outcome.value);
      } catch (error) {
        if (js.fault) throw js.fault;
        ok = false;
        made = converter.newError(error);
      }
      if (made === 0) converter.run('endWait', id, ok);
      else js.using(converter.orThrow(made), (value) => converter.run('endWait', id, ok, new GuestPointer(value)));
      this.#parts.finishTurn();
    };
    kit.wait(
      call,
      promise,
      (outcome) => stamps.within(stamp, () => endWait(outcome)),
      () => wait,
    );
  }

  get fields(): Fields {
    const setLastWait = (id: number): void => {
      this.#lastWait = id;
      this.#parts.frames.reset();
    };
    return { lastWait: field(COUNT, () => this.#lastWait, setLastWait) };
  }

  #fail({ signature }: HostOperation, error: unknown): number {
    const { js, converter } = this.#parts;
    if (js.fault) throw js.fault;
    js.call.checkTime();
    if (!signature.async) return converter.raise(error);
    const reason = converter.newError(error);
    return js.tagOf(reason) === Tag.exception
      ? reason
      : js.using(reason, (value) => converter.prelude('reject', new GuestPointer(value)));
  }

  dropHandle(id: number): void {
    this.#parts.kit.drop(id);
  }

  resolveModule(importer: string, specifier: string): string {
    try {
      return this.#parts.modules.resolve(importer, specifier);
    } catch (error) {
      this.#unresolved = error;
      return UNRESOLVED;
    }
  }

  loadModule(name: string): string | undefined {
    const { js, converter, modules } = this.#parts;
    try {
      if (name === UNRESOLVED)
        throw this.#unresolved ?? new PluginError('NOT_FOUND', 'a module has no name. Correct the import.');
      return modules.source(name);
    } catch (error) {
      js.call.checkTime();
      js.c.free(converter.raise(error));
      return undefined;
    }
  }

  trackRejection(promise: bigint, reason: bigint, isHandled: boolean): void {
    this.#parts.rejections.track(promise, reason, isHandled);
  }
}
