import type { Call, LoadContext } from '../contract/manager.js';
import type { HostClass } from '../contract/values/kinds.js';
import { ValueWalk } from '../contract/values/values.js';
import { onNextTurn } from '../platform/time/event-loop.js';
import { Border, MAX_HANDLES } from '../sandbox/border.js';
import { leaseOf } from '../sandbox/leases.js';
import type { Mods } from '../sandbox/mods.js';
import type { Released } from './protocol.js';
import { type Label, type Mark, type Packer, pack, type SerializedValues, unpack } from './serialized-values.js';

/** One of the thread's functions. */
export interface ThreadFunction {
  readonly id: number;
  /** How often it has been named to the thread, which keeps it until all those messages have arrived. */
  mentions: number;
}

interface Ends {
  call(call: Call, fn: ThreadFunction, args: readonly unknown[]): unknown;
  /** Sends what `takeReleased` gives, if there is no other message for it to travel with. */
  flush(): void;
}

/**
 * The host's end of the objects and functions that cross to a thread. Each time that one is sent counts as a hold, so
 * that a release which crosses it on the way takes nothing that is still needed.
 */
export class HostWire implements Packer {
  readonly #mods: Mods;
  readonly #border: Border<ThreadFunction>;
  readonly #classes: HostClass[] = [];
  #released: Released = [];

  constructor(context: LoadContext, mods: Mods, ends: Ends) {
    this.#mods = mods;
    this.#border = new Border(context, {
      // The thread holds the plugin to its limit. This leaves room for the garbage that it has not reported yet.
      mostHandles: MAX_HANDLES * 3,
      call: ends.call,
      release: ({ id, mentions }) => this.#released.push([id, mentions]),
      collect() {},
      untidy: () => onNextTurn(ends.flush),
    });
  }

  pack(values: readonly unknown[], label: Label): SerializedValues {
    return pack(values, label, this);
  }

  /** Gives the values, and the walk that holds what was borrowed in them. */
  unpack(serialized: SerializedValues, { subject, signature }: Label): { values: unknown[]; walk: ValueWalk } {
    const walk = new ValueWalk(subject, undefined, signature);
    const { marks = [] } = serialized;
    const taken = new Set<Mark>();
    try {
      const meant = marks.map(([, mark, position]) => {
        walk.position = position;
        if ('handle' in mark) return this.#border.valueFor(mark.handle, walk);
        return this.#border.callbackFor(mark.own, walk, () => taken.add(mark) && { id: mark.own, mentions: 0 });
      });
      return { values: unpack(serialized, meant), walk };
    } catch (error) {
      this.#border.endLoans(walk);
      throw error;
    } finally {
      for (const [, mark] of marks) if ('own' in mark && !taken.has(mark)) this.#released.push([mark.own, 0]);
    }
  }

  takeReleased(): Released | undefined {
    this.#border.tidy();
    const released = this.#released;
    if (released.length > 0) this.#released = [];
    return released.length > 0 ? released : undefined;
  }

  /** The thread has given back one hold on each of these handles. */
  drop(ids: readonly number[] = []): void {
    for (const id of ids) {
      const handle = this.#border.handle(id);
      if (handle && --handle.place === 0) this.#border.drop(id);
    }
  }

  held(id: number): unknown {
    return this.#border.handle(id)?.value;
  }

  classAt(number: number): HostClass {
    return this.#classes[number];
  }

  classOf(value: object): HostClass | undefined {
    return this.#mods.classOf(value);
  }

  admit(value: object, walk: ValueWalk): void {
    this.#border.kindOf(value, walk);
  }

  markAll(values: readonly object[]): Mark[] {
    const marks: Mark[] = [];
    try {
      for (const value of values) marks.push(this.#mark(value));
    } catch (error) {
      this.drop(marks.flatMap((mark) => ('handle' in mark ? mark.handle : [])));
      throw error;
    }
    return marks;
  }

  #mark(value: object): Mark {
    const border = this.#border;
    const own = typeof value === 'function' ? border.ownFunction(value) : undefined;
    if (own) {
      own.mentions++;
      return { own: own.id };
    }
    const known = border.find(value);
    const handle = known ?? border.give(value);
    if (known) border.giveAgain(known);
    handle.place++;
    if (!handle.class) return { handle: handle.id, isCallback: leaseOf(value) !== undefined };
    if (!this.#classes.includes(handle.class)) this.#classes.push(handle.class);
    return { handle: handle.id, class: this.#classes.indexOf(handle.class) };
  }
}
