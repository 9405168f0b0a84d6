import type { Border, Handle, Operation, ValueWalk } from '../../../src/sandbox/index.js';
import { captureList, captureMap } from '../../shared/capture.js';
import type { Boundary } from '../engine/boundary.js';
import { Held, type Machine, type Objects } from '../engine/machine.js';
import { ClassId, JsObject, Tag, VALUE_SIZE } from '../quickjs/binary.js';
import { JsStateBuilder } from './build-state.js';
import type { Patch } from './encode.js';

type HostClass = NonNullable<Handle['class']>;

/** One of the guest's functions that is kept for a callback. */
export interface Kept {
  readonly name: string;
  readonly fn: number;
  /** QuickJS does not hold a function while it runs, so it is freed only when none of these calls is left. */
  calls: number;
  isReleased: boolean;
}

/**
 * How the host's objects and functions look in QuickJS: a proxy for a host reference, and a native function that holds
 * one. A reference has the negated id of its handle, and tells the host when it is freed.
 */
export class JsHandles implements Objects {
  readonly border: Border<Kept>;
  readonly #js: Machine;
  readonly #boundary: Boundary;
  /** An operation's id is its index. */
  readonly #operations: Operation[];
  /** For each class, the prelude's function that makes an object of a reference. */
  readonly #makers = new Map<HostClass, number>();

  constructor(js: Machine, boundary: Boundary, border: Border<Kept>, operations: Operation[]) {
    this.border = border;
    this.#js = js;
    this.#boundary = boundary;
    this.#operations = operations;
  }

  newOperation(operation: Operation): number {
    return this.#js.newFunction(operation.name, this.#operations.push(operation) - 1);
  }

  capture(): (() => void)[] {
    return [this.border.capture(), captureMap(this.#makers), captureList(this.#operations)];
  }

  handleFor(value: object): number {
    const js = this.#js;
    const { border } = this;
    const own = typeof value === 'function' ? border.ownFunction(value) : undefined;
    if (own) return js.c.dupValue(js.context, own.fn);
    const known = border.find(value);
    if (known?.place) {
      border.giveAgain(known);
      return js.holdObject(known.place);
    }
    const handle = border.give(value);
    const made = handle.class ? this.#newObject(handle.id, handle.class) : js.newFunction('', -handle.id);
    handle.place = js.words[made >> 2];
    return made;
  }

  newState(state: unknown, walk: ValueWalk): number {
    return new JsStateBuilder(this.#js, this.#boundary, this, walk).build(state);
  }

  complete(slot: number, { kind, value, field, parts }: Patch): void {
    const js = this.#js;
    const boundary = this.#boundary;
    const container = js.words[slot >> 2];
    const start = js.classOf(slot) === ClassId.array ? JsObject.items : JsObject.values;
    for (const [index, part] of parts ?? [])
      this.complete(js.words[(container + start) >> 2] + index * VALUE_SIZE, part);
    if (kind === 'object' || kind === 'function') js.replace(slot, boundary.orThrow(this.handleFor(value)));
    else if (kind === 'pairs' || kind === 'set')
      js.replace(slot, boundary.orThrow(boundary.prelude('collectionOf', kind === 'set', undefined, new Held(slot))));
    else if (field !== undefined)
      js.replace(slot, boundary.orThrow(boundary.prelude('readOnly', new Held(slot), field)));
  }

  #newObject(id: number, hostClass: HostClass): number {
    const js = this.#js;
    const reference = js.c.newHostRef(js.context, -id);
    try {
      const made = js.callFunction(this.#maker(hostClass), [new Held(reference)], hostClass.name);
      return js.tagOf(made) === Tag.object ? made : this.#boundary.orThrow(made);
    } finally {
      js.free(reference);
    }
  }

  #maker(hostClass: HostClass): number {
    const known = this.#makers.get(hostClass);
    if (known) return known;
    const js = this.#js;
    const boundary = this.#boundary;
    const { members, refuseWrite } = this.border.classOperations(hostClass);
    const maker = js.using(this.newOperation(refuseWrite), (fn) =>
      boundary.orThrow(boundary.prelude('newClass', hostClass.name, new Held(fn))),
    );
    for (const operation of members) {
      const { kind, name, isListed } = operation.member;
      js.using(this.newOperation(operation), (fn) =>
        boundary.run('addMember', new Held(maker), kind, name, isListed, new Held(fn)),
      );
    }
    this.#makers.set(hostClass, maker);
    return maker;
  }
}
