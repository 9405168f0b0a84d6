import type { DropLog } from '../contract/values/drop-log.js';
import { type HostClass, keepingAt } from '../contract/values/kinds.js';
import type { AnyFunction } from '../contract/values/types.js';
import type { ValueWalk } from '../contract/values/values.js';
import { collectGarbage } from '../platform/collector.js';
import { onNextTurn } from '../platform/time/event-loop.js';
import { MAX_HANDLES, tooManyHandles } from '../sandbox/border.js';
import { leaseOf } from '../sandbox/leases.js';
import { type MirrorClass, readOnly } from './inside-mirrors.js';
import type { Released } from './protocol.js';
import { type Label, type Mark, type Packer, pack, type SerializedValues, unpack } from './serialized-values.js';

/** A sandbox's engine keeps the limit itself, so for it this only says how much garbage may pile up. */
const MIRRORS_BETWEEN_COLLECTIONS = MAX_HANDLES / 2;

interface Ends {
  describeClass(number: number): MirrorClass;
  /** Makes what stands for one of the host's functions. */
  functionFor(isCallback: boolean): AnyFunction;
  /** Sends what `takeDropped` gives, if there is no other message for it to travel with. */
  flush(): void;
}

/** One of the thread's functions, while the host's thread may name it. */
interface Given {
  readonly id: number;
  readonly fn: AnyFunction;
  holds: number;
  /** The messages that name it, and are still on their way here. */
  awaited: number;
}

/** The thread's end of the objects and functions that cross. Its own collector says when the host's are dropped. */
export class InsideWire implements Packer {
  /** Whether the plugin's code gets the mirrors themselves. */
  isNative = true;
  drops: DropLog | undefined;
  readonly #ends: Ends;
  readonly #mirrors = new Map<number, WeakRef<object>>();
  readonly #known = new WeakMap<object, { id?: number; class?: HostClass; isCallback?: boolean }>();
  readonly #collected = new FinalizationRegistry(
    (id: number) => this.#dropIfCollected(id) && this.#dropped.length === 1 && onNextTurn(this.#ends.flush),
  );
  readonly #classes = new Map<number, MirrorClass>();
  readonly #givenById = new Map<number, Given>();
  readonly #givenByFunction = new Map<object, Given>();
  #dropped: number[] = [];
  #lastId = 0;
  #collectAt = MIRRORS_BETWEEN_COLLECTIONS;

  constructor(ends: Ends) {
    this.#ends = ends;
  }

  pack(values: readonly unknown[], label: Label): SerializedValues {
    return pack(values, label, this);
  }

  unpack(serialized: SerializedValues, field?: string): unknown[] {
    if (!serialized.marks) return serialized.values;
    const meant = serialized.marks.map(([, mark]) => ('own' in mark ? this.ownFunction(mark.own) : this.#mirror(mark)));
    if (this.#mirrors.size > this.#collectAt) this.#collect();
    return unpack(serialized, meant, (record) => {
      if (this.isNative) return readOnly(record, field);
      this.#known.set(record, { class: { name: 'a record', copied: Object.keys(record) } });
      return record;
    });
  }

  /** Call this once for each message that names the function. */
  ownFunction(id: number): AnyFunction {
    const given = this.#givenById.get(id) as Given;
    given.awaited--;
    // Later, since the function has yet to be used.
    if (given.holds === 0) queueMicrotask(() => this.#forgetIfFree(given));
    return given.fn;
  }

  release(released: Released = []): void {
    for (const [id, mentions] of released) {
      const given = this.#givenById.get(id) as Given;
      given.holds--;
      given.awaited += mentions;
      this.#forgetIfFree(given);
    }
  }

  takeDropped(): number[] | undefined {
    const dropped = this.#dropped;
    if (dropped.length > 0) this.#dropped = [];
    return dropped.length > 0 ? dropped : undefined;
  }

  /** The id of the host's handle that a mirror stands for. */
  idOf(value: unknown): number | undefined {
    return this.#known.get(value as object)?.id;
  }

  isCallback(fn: AnyFunction): boolean {
    return this.#known.get(fn)?.isCallback === true;
  }

  classOf(value: object): HostClass | undefined {
    return this.#known.get(value)?.class;
  }

  admit(value: object, walk: ValueWalk): void {
    const isKeptInState = walk.signature.crossing === 'state' && this.#known.has(value);
    if (typeof value === 'function' && !keepingAt(walk) && !isKeptInState) walk.refuseFunction();
  }

  markAll(values: readonly object[]): Mark[] {
    return values.map((value) => {
      const handle = this.idOf(value);
      if (handle !== undefined) return { handle };
      const known = this.#givenByFunction.get(value);
      const given = known ?? { id: ++this.#lastId, fn: value as AnyFunction, holds: 0, awaited: 0 };
      given.holds++;
      this.#givenById.set(given.id, given);
      this.#givenByFunction.set(value, given);
      leaseOf(value)?.arrive();
      if (known) leaseOf(value)?.letGo();
      return { own: given.id };
    });
  }

  #forgetIfFree({ id, fn, holds, awaited }: Given): void {
    if (holds !== 0 || awaited !== 0 || !this.#givenById.delete(id)) return;
    this.#givenByFunction.delete(fn);
    leaseOf(fn)?.letGo();
  }

  #mirror(mark: Extract<Mark, { handle: number }>): object {
    const { handle: id, class: number, isCallback } = mark;
    const hostClass =
      number === undefined ? undefined : (this.#classes.get(number) ?? this.#ends.describeClass(number));
    if (hostClass) this.#classes.set(number as number, hostClass);
    // A mirror needs one hold, so that of any before it is given back.
    if (this.#mirrors.has(id)) this.#dropped.push(id);
    const known = this.#mirrors.get(id)?.deref();
    if (known) return known;
    const mirror = hostClass?.make() ?? this.#ends.functionFor(isCallback === true);
    this.#known.set(mirror, { id, class: hostClass, isCallback });
    this.#mirrors.set(id, new WeakRef(mirror));
    this.#collected.register(mirror, id);
    return mirror;
  }

  #dropIfCollected(id: number): boolean {
    const isGone = this.#mirrors.get(id)?.deref() === undefined && this.#mirrors.delete(id);
    if (isGone) this.#dropped.push(id);
    return isGone;
  }

  #collect(): void {
    collectGarbage();
    for (const id of this.#mirrors.keys()) this.#dropIfCollected(id);
    const next = this.#mirrors.size + MIRRORS_BETWEEN_COLLECTIONS;
    this.#collectAt = this.isNative ? Math.min(next, MAX_HANDLES) : next;
    if (this.isNative && this.#mirrors.size > MAX_HANDLES) throw tooManyHandles();
  }
}
