import type { EngineKit, GuestClass, Handle, NumberedOperation, ValueWalk } from '../../../src/sandbox/index.js';
import { GuestPointer, type Machine, type Objects } from '../engine/machine.js';
import { ClassId, JsObject, Tag, VALUE_SIZE } from '../quickjs/binary.js';
import { JsStateBuilder } from './build-state.js';
import type { Converter } from './converter.js';
import type { Patch } from './encode.js';
import type { JsRecords } from './records.js';

/** A value, a reference and a call's arguments are each known by a pointer into QuickJS's memory. */
export type JsKit = EngineKit<number, number, number>;

/**
 * How the host's objects and functions look in QuickJS: a proxy for a host reference, and a native function that holds
 * one. A reference has the negated id of its handle, and tells the host when it is freed.
 */
export class JsHandles implements Objects {
  readonly kit: JsKit;
  readonly records: JsRecords;
  readonly #js: Machine;
  readonly #converter: Converter;

  constructor(js: Machine, converter: Converter, kit: JsKit, records: JsRecords) {
    this.kit = kit;
    this.records = records;
    this.#js = js;
    this.#converter = converter;
  }

  handleFor(value: object): number {
    return this.kit.writeReference(0, value);
  }

  /** `maker` is the prelude's function that makes an object of a reference. A function has none. */
  newHandle(handle: Handle, maker: number | undefined): number {
    const js = this.#js;
    const made = maker === undefined ? js.newFunction('', -handle.id) : this.#newObject(handle.id, maker);
    handle.place = js.words[made >> 2];
    return made;
  }

  newOperation({ name, id, constructs }: NumberedOperation): number {
    const js = this.#js;
    const fn = js.newFunction(name, id);
    if (!constructs) return fn;
    return js.using(fn, (make) =>
      this.#converter.prelude('newConstructor', new GuestPointer(make), name, constructs.guest),
    );
  }

  newMaker({ name, members, refuseWrite, lineage, converts, live }: GuestClass): number {
    const converter = this.#converter;
    if (live) {
      const operations = Object.fromEntries(members.map((operation) => [operation.member.name, operation]));
      return converter.orThrow(converter.prelude('newLiveClass', live, operations));
    }
    const maker = converter.orThrow(converter.prelude('newClass', name, refuseWrite, lineage, converts));
    for (const operation of members) {
      const { member } = operation;
      converter.run('addMember', new GuestPointer(maker), member.kind, member.name, member.isListed, operation);
    }
    return maker;
  }

  newState(state: unknown, walk: ValueWalk): number {
    return new JsStateBuilder(this.#js, this.#converter, this, walk).build(state);
  }

  complete(slot: number, { kind, value, field, parts }: Patch): void {
    const js = this.#js;
    const converter = this.#converter;
    const container = js.words[slot >> 2];
    const start = js.classOf(slot) === ClassId.array ? JsObject.items : JsObject.values;
    for (const [index, part] of parts ?? [])
      this.complete(js.words[(container + start) >> 2] + index * VALUE_SIZE, part);
    if (kind === 'object' || kind === 'function') js.replace(slot, converter.orThrow(this.handleFor(value)));
    else if (kind === 'pairs' || kind === 'set')
      js.replace(
        slot,
        converter.orThrow(converter.prelude('collectionOf', kind === 'set', undefined, new GuestPointer(slot))),
      );
    else if (kind === 'record') this.records.finish(slot, value, field);
  }

  #newObject(id: number, maker: number): number {
    const js = this.#js;
    const reference = js.c.newHostRef(js.context, -id);
    try {
      const made = js.callFunction(maker, [new GuestPointer(reference)], 'a class');
      return js.tagOf(made) === Tag.object ? made : this.#converter.orThrow(made);
    } finally {
      js.free(reference);
    }
  }
}
