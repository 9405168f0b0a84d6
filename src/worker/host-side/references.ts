import type { Call } from '../../contract/manager.js';
import type { HostClass } from '../../contract/values/kinds.js';
import { signatureOf } from '../../contract/values/typed-functions.js';
import { ValueWalk } from '../../contract/values/values.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import { callbackRefOf, endLoans } from '../../sandbox/references/callback-refs.js';
import { type GuestFunction, HandleTable, MAX_HANDLES } from '../../sandbox/references/handle-table.js';
import type { Released } from '../protocol.js';
import {
  type Label,
  type Mark,
  type Packer,
  pack,
  portableSignature,
  type SerializedValues,
  unpack,
} from '../serialized-values.js';

/** The worker keeps the plugin to its limit. This leaves room for the garbage that it has not reported yet. */
const MOST_HANDLES = MAX_HANDLES * 3;

/** One of the worker's functions. */
export interface WorkerFunction {
  readonly id: number;
  /** How many messages have named it. The worker keeps the function until all of those have arrived. */
  mentions: number;
}

interface Peer {
  call(call: Call, fn: GuestFunction<WorkerFunction>, args: readonly unknown[]): unknown;
  /** Sends what `takeNews` gives, if there is no other message for it to travel with. */
  flush(): void;
}

/**
 * The host's end of the objects and functions that cross to a worker. A handle's `place` counts how often it was sent,
 * and the worker gives each of those back. So a release that passes a new message on the way drops nothing too early.
 */
export class HostReferences extends HandleTable<WorkerFunction> implements Packer {
  readonly #peer: Peer;
  readonly #classes: HostClass[] = [];
  /** The worker's functions that arrived and were not kept, since the host had them already or refused them. */
  #unused: Released = [];

  constructor(bindings: HostBindings, peer: Peer) {
    super(bindings, false, MOST_HANDLES);
    this.#peer = peer;
  }

  pack(values: readonly unknown[], label: Label): SerializedValues {
    return pack(values, label, this);
  }

  /** Gives the values, and the walk that has what was borrowed in them. */
  unpack(serialized: SerializedValues, { subject, signature }: Label): { values: unknown[]; walk: ValueWalk } {
    const walk = new ValueWalk(subject, undefined, signature);
    const { marks = [] } = serialized;
    const kept = new Set<Mark>();
    try {
      const meant = marks.map(([, mark, position]) => {
        walk.position = position;
        if ('handle' in mark) return this.valueFor(mark.handle, walk);
        return this.callbackFor(mark.own, walk, () => kept.add(mark) && { id: mark.own, mentions: 0 });
      });
      const record = (part: object, guest?: string): object => (guest ? this.bindings.fromGuest(guest, part) : part);
      return { values: unpack(serialized, meant, record), walk };
    } catch (error) {
      endLoans(walk, undefined, true);
      throw error;
    } finally {
      for (const [, mark] of marks) if ('own' in mark && !kept.has(mark)) this.#unused.push([mark.own, 0]);
    }
  }

  /** Gives the worker's functions that the host has let go of since the last message. */
  takeNews(): Released | undefined {
    const released = this.#unused;
    for (const { id, mentions } of this.takeReleased() ?? []) released.push([id, mentions]);
    if (released.length === 0) return undefined;
    this.#unused = [];
    return released;
  }

  /** The worker has given each of these handles back once. */
  giveBack(ids: readonly number[] = []): void {
    for (const id of ids) {
      const handle = this.handle(id);
      if (handle && --handle.place === 0) this.drop(id);
    }
  }

  classAt(index: number): HostClass {
    return this.#classes[index];
  }

  admit(value: object, walk: ValueWalk): void {
    this.kindOf(value, walk);
  }

  markAll(values: readonly object[]): Mark[] {
    const marks: Mark[] = [];
    try {
      for (const value of values) marks.push(this.#mark(value));
    } catch (error) {
      this.giveBack(marks.flatMap((mark) => ('handle' in mark ? mark.handle : [])));
      throw error;
    }
    return marks;
  }

  protected callGuest(call: Call, fn: GuestFunction<WorkerFunction>, args: readonly unknown[]): unknown {
    return this.#peer.call(call, fn, args);
  }

  /** The worker collects its own garbage. */
  protected collectGarbage(): void {}

  protected override noteReleased(): void {
    onNextTurn(this.#peer.flush);
  }

  #mark(value: object): Mark {
    const own = typeof value === 'function' ? this.ownRef(value) : undefined;
    if (own) {
      own.mentions++;
      return { own: own.id };
    }
    const known = this.findHandle(value);
    const handle = known ?? this.addHandle(value);
    if (known) this.reuseHandle(known);
    handle.place++;
    if (!handle.class) {
      const typed = signatureOf(value);
      const signature = typed && portableSignature(typed);
      return { handle: handle.id, isCallback: callbackRefOf(value) !== undefined, signature };
    }
    if (!this.#classes.includes(handle.class)) this.#classes.push(handle.class);
    return { handle: handle.id, class: this.#classes.indexOf(handle.class) };
  }
}
