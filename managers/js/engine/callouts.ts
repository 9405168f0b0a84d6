import { type Call, PluginError } from '../../../src/index.js';
import { type Border, type Bridge, isPromise, type Operation, ValueWalk } from '../../../src/sandbox/index.js';
import { checkArgumentCount } from '../../shared/arguments.js';
import { type Linker, REQUIRE_ID } from '../modules/linker.js';
import { Tag, VALUE_SIZE } from '../quickjs/binary.js';
import type { JsFrames } from '../quickjs/frames.js';
import type { Boundary } from './boundary.js';
import { SETTLED_ID } from './engine.js';
import type { JsHost } from './imports.js';
import { Held, type Machine } from './machine.js';
import type { Rejections } from './rejections.js';

/** The name for a module that could not be found. No file has it, and loading it raises the reason. */
const UNRESOLVED = '/unresolved';

interface Parts {
  readonly js: Machine;
  readonly boundary: Boundary;
  readonly bridge: Bridge;
  readonly border: Border<unknown>;
  /** An operation's id is its index. */
  readonly operations: readonly Operation[];
  readonly frames: JsFrames;
  readonly modules: Linker;
  readonly rejections: Rejections;
  /** Told when a promise that a call gave has settled. */
  settled(id: number, ok: boolean, value: number): void;
  /** Runs guest code, and then the jobs that it left. */
  enter(call: Call, work: () => void): void;
}

/** Answers QuickJS when it calls the host. */
export class Callouts implements JsHost {
  readonly #parts: Parts;
  #lastWait = 0;
  #unresolved: unknown;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  operate(id: number, count: number, args: number, self: number): number {
    const { frames } = this.#parts;
    frames.hostCalled(id);
    const result = this.#operate(id, count, args, self);
    frames.hostReturned();
    return result;
  }

  #operate(id: number, count: number, args: number, self: number): number {
    const { js, boundary, bridge, border } = this.#parts;
    if (id === SETTLED_ID) {
      if (count === 3)
        this.#parts.settled(js.words[args >> 2], js.words[(args + VALUE_SIZE) >> 2] !== 0, args + 2 * VALUE_SIZE);
      return 0;
    }
    if (id === REQUIRE_ID) return this.#parts.modules.answer(count, args);
    const operation = (id < 0 ? border.functionOperation(-id) : this.#parts.operations[id]) as Operation;
    const { name, signature, member } = operation;
    const walk = new ValueWalk(name, js.checkTime, signature);
    let result: unknown;
    try {
      checkArgumentCount(count, name);
      walk.position = -1;
      // A member's object is `this`, and not among the arguments.
      const values = member ? [boundary.read(self, walk)] : [];
      const lead = member ? 0 : operation.lead;
      for (let index = 0; index < count; index++) {
        walk.position = index < lead ? -1 : index + 1 - lead;
        values.push(boundary.read(args + index * VALUE_SIZE, walk));
      }
      result = bridge.perform(js, operation, values, walk.size);
    } catch (error) {
      border.endLoans(walk);
      return this.#fail(operation, error);
    }
    if (js.fault) throw js.fault;
    try {
      if (result === undefined) return 0;
      return isPromise(result)
        ? this.#wait(operation, result)
        : js.newValue(result, new ValueWalk(name, js.checkTime, signature));
    } catch (error) {
      return this.#fail(operation, js.explain(error));
    } finally {
      border.endLoans(walk, result);
      border.tidy();
    }
  }

  capture(): () => void {
    const lastWait = this.#lastWait;
    return () => {
      this.#lastWait = lastWait;
      this.#parts.frames.reset();
    };
  }

  #fail({ signature }: Operation, error: unknown): number {
    const { js, boundary } = this.#parts;
    if (js.fault) throw js.fault;
    js.call.checkTime();
    if (!signature.async) return boundary.raise(error);
    const reason = boundary.newError(error);
    return js.tagOf(reason) === Tag.exception
      ? reason
      : js.using(reason, (value) => boundary.prelude('reject', new Held(value)));
  }

  #wait({ name, signature }: Operation, promise: Promise<unknown>): number {
    const { js, boundary, enter } = this.#parts;
    const id = ++this.#lastWait;
    const given = boundary.prelude('newWait', id);
    if (js.tagOf(given) === Tag.exception) return given;
    const end = (ok: boolean, made: number): void =>
      js.using(boundary.orThrow(made), (value) =>
        js.free(boundary.orThrow(boundary.prelude('endWait', id, ok, new Held(value)))),
      );
    js.call.wait(promise, (outcome, call) => {
      js.renewFuel(call, promise);
      enter(call, () => {
        let value: number;
        try {
          if (!outcome.ok) return end(false, boundary.newError(outcome.error));
          value = js.newValue(outcome.value, new ValueWalk(name, js.checkTime, signature));
        } catch (error) {
          const problem = js.explain(error);
          if (js.fault) throw problem;
          return end(false, boundary.newError(problem));
        }
        end(true, value);
      });
    });
    return given;
  }

  dropHandle(id: number): void {
    this.#parts.border.drop(id);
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
    const { js, boundary, modules } = this.#parts;
    try {
      if (name === UNRESOLVED)
        throw this.#unresolved ?? new PluginError('NOT_FOUND', 'a module has no name. Correct the import.');
      return modules.source(name);
    } catch (error) {
      js.call.checkTime();
      js.c.free(boundary.raise(error));
      return undefined;
    }
  }

  trackRejection(promise: bigint, reason: bigint, isHandled: boolean): void {
    this.#parts.rejections.track(promise, reason, isHandled);
  }
}
