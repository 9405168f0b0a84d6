import type { DropLog } from '../../contract/values/drop-log.js';
import { type HostClass, keepingAt } from '../../contract/values/kinds.js';
import type { AnyFunction, Signature } from '../../contract/values/types.js';
import type { ValueWalk } from '../../contract/values/values.js';
import { collectGarbage } from '../../platform/collector.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import type { Abilities } from '../../sandbox/bindings.js';
import { callbackRefOf } from '../../sandbox/references/callback-refs.js';
import { MAX_HANDLES, tooManyHandles } from '../../sandbox/references/handle-table.js';
import type { Released } from '../protocol.js';
import { type Label, type Mark, type Packer, pack, type SerializedValues, unpack } from '../serialized-values.js';
import { type ProxyClass, readOnly } from './proxies.js';

/** A sandbox's engine keeps the limit itself, so for it this only says how much garbage may pile up. */
const PROXIES_BETWEEN_COLLECTIONS = MAX_HANDLES / 2;
/** A plugin can give its own records any keys. */
const MAX_RECORD_CLASSES = 1000;

interface Peer {
  describeClass(number: number): ProxyClass;
  /** Makes what stands for one of the host's functions. */
  functionFor(isCallback: boolean, declared?: Signature): AnyFunction;
  /** Sends what `takeDropped` gives, if there is no other message for it to travel with. */
  flush(): void;
}

/** One of the worker's functions, while the host may name it. */
interface Given {
  readonly id: number;
  readonly fn: AnyFunction;
  /** How often it was sent to the host and not yet released. */
  sent: number;
  /** The messages that name it, and are still on their way here. */
  awaited: number;
}

/** The worker's end of the objects and functions that cross. Its own collector says when the host's are dropped. */
export class WorkerReferences implements Packer {
  /** Set once the manager has opted in. */
  abilities: Abilities | undefined;
  drops: DropLog | undefined;
  readonly #peer: Peer;
  readonly #proxies = new Map<number, WeakRef<object>>();
  readonly #known = new WeakMap<object, { id?: number; class?: HostClass; isCallback?: boolean }>();
  readonly #collected = new FinalizationRegistry(
    (id: number) => this.#dropIfCollected(id) && this.#dropped.length === 1 && onNextTurn(this.#peer.flush),
  );
  readonly #classes = new Map<number, ProxyClass>();
  /** An engine makes what a class's records share only once, so equal classes must be one object. */
  readonly #recordClasses = new Map<string, HostClass>();
  readonly #givenById = new Map<number, Given>();
  readonly #givenByFunction = new Map<object, Given>();
  #dropped: number[] = [];
  #lastId = 0;
  #collectAt = PROXIES_BETWEEN_COLLECTIONS;

  constructor(peer: Peer) {
    this.#peer = peer;
  }

  /** Whether the plugin's code gets the proxies themselves. */
  get #isNative(): boolean {
    return this.abilities?.copies !== true;
  }

  pack(values: readonly unknown[], label: Label): SerializedValues {
    return pack(values, label, this);
  }

  unpack(serialized: SerializedValues, field?: string): unknown[] {
    if (!serialized.marks) return serialized.values;
    const meant = serialized.marks.map(([, mark]) =>
      'own' in mark ? this.ownFunction(mark.own).fn : this.#proxy(mark),
    );
    if (this.#proxies.size > this.#collectAt) this.#collect();
    return unpack(serialized, meant, (record, guest) => {
      if (!this.#isNative) return this.asRecord(record, guest);
      return field === undefined ? record : readOnly(record, field);
    });
  }

  /** Makes a plain object count as an instance of a by-value class. */
  asRecord(record: object, guest: string | undefined): object {
    const copied = Object.keys(record);
    const key = JSON.stringify([guest, copied]);
    const known = this.#recordClasses.get(key) ?? { name: 'a record', copied, guest };
    if (this.#recordClasses.size < MAX_RECORD_CLASSES) this.#recordClasses.set(key, known);
    this.#known.set(record, { class: known });
    return record;
  }

  /** Call this once for each message that names the function. */
  ownFunction(id: number): { fn: AnyFunction; isReleased: boolean } {
    const given = this.#givenById.get(id) as Given;
    given.awaited--;
    // Later, since the function has yet to be used.
    if (given.sent === 0) queueMicrotask(() => this.#forgetIfFree(given));
    return { fn: given.fn, isReleased: given.sent === 0 };
  }

  release(released: Released = []): void {
    for (const [id, mentions] of released) {
      const given = this.#givenById.get(id) as Given;
      given.sent--;
      given.awaited += mentions;
      this.#forgetIfFree(given);
    }
  }

  takeDropped(): number[] | undefined {
    const dropped = this.#dropped;
    if (dropped.length > 0) this.#dropped = [];
    return dropped.length > 0 ? dropped : undefined;
  }

  /** The id of the host's handle that a proxy stands for. */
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
      const given = known ?? { id: ++this.#lastId, fn: value as AnyFunction, sent: 0, awaited: 0 };
      given.sent++;
      this.#givenById.set(given.id, given);
      this.#givenByFunction.set(value, given);
      callbackRefOf(value)?.[known ? 'arriveAgain' : 'arrive']();
      return { own: given.id };
    });
  }

  #forgetIfFree({ id, fn, sent, awaited }: Given): void {
    if (sent !== 0 || awaited !== 0 || !this.#givenById.delete(id)) return;
    this.#givenByFunction.delete(fn);
    callbackRefOf(fn)?.letGo();
  }

  #proxy(mark: Extract<Mark, { handle: number }>): object {
    const { handle: id, class: number, isCallback } = mark;
    const hostClass =
      number === undefined ? undefined : (this.#classes.get(number) ?? this.#peer.describeClass(number));
    if (hostClass) this.#classes.set(number as number, hostClass);
    // The host counts each time that it sends a handle, and one count is enough for one proxy.
    if (this.#proxies.has(id)) this.#dropped.push(id);
    const known = this.#proxies.get(id)?.deref();
    if (known) return known;
    const proxy = hostClass?.make(this.#isNative) ?? this.#peer.functionFor(isCallback === true, mark.signature);
    this.#known.set(proxy, { id, class: hostClass, isCallback });
    this.#proxies.set(id, new WeakRef(proxy));
    this.#collected.register(proxy, id);
    return proxy;
  }

  #dropIfCollected(id: number): boolean {
    const isGone = this.#proxies.get(id)?.deref() === undefined && this.#proxies.delete(id);
    if (isGone) this.#dropped.push(id);
    return isGone;
  }

  #collect(): void {
    collectGarbage();
    for (const id of this.#proxies.keys()) this.#dropIfCollected(id);
    const next = this.#proxies.size + PROXIES_BETWEEN_COLLECTIONS;
    this.#collectAt = this.#isNative ? Math.min(next, MAX_HANDLES) : next;
    if (this.#isNative && this.#proxies.size > MAX_HANDLES) throw tooManyHandles();
  }
}
