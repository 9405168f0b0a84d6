import { PluginError } from '../contract/errors.js';
import type { PluginInstance } from '../contract/manager.js';
import type { Keeping } from '../contract/values/kinds.js';
import type { AnyFunction } from '../contract/values/types.js';
import { isPromise, type ValueWalk } from '../contract/values/values.js';
import { collectGarbage } from '../platform/collector.js';

export const MAX_CALLBACKS = 100_000;
/** A collection stalls the host, so a plugin at its limit gets another only after this many more functions, or this long. */
const ADOPTIONS_BETWEEN_COLLECTIONS = 10_000;
const MS_BETWEEN_COLLECTIONS = 1000;

const LEASE = Symbol('lease');

/** One of a plugin's functions, which its engine keeps from the collector until `release`. */
export interface GuestFunction {
  /** The engine's own name for it. */
  readonly ref: unknown;
  readonly code: PluginInstance['functions'][string];
  release(): void;
}

/** The lease behind a callback. Nothing for any other function. */
export function leaseOf(fn: object): Lease | undefined {
  return (fn as { [LEASE]?: Lease })[LEASE];
}

/**
 * The life of one of a plugin's functions outside that plugin. Plugins that hold it are counted, so it ends when the
 * last lets go. The host's holds cannot be counted: once it has the callback, the host's collector decides.
 */
export class Lease {
  readonly owner: Leases;
  readonly isBorrowed: boolean;
  #guest: GuestFunction | undefined;
  readonly #onEnd: () => void;
  /** How often its plugin had been rewound when it began. A loan does not outlast a rewind. */
  readonly #era: number;
  #holds = 0;
  /** The holds of those that it is on its way to. */
  #inTransit = 0;
  #isWithHost = false;

  constructor(owner: Leases, guest: GuestFunction, isBorrowed: boolean, onEnd: () => void) {
    this.owner = owner;
    this.isBorrowed = isBorrowed;
    this.#guest = guest;
    this.#onEnd = onEnd;
    this.#era = owner.rewinds;
  }

  /** Nothing once it has ended. */
  get guest(): GuestFunction | undefined {
    return this.isBorrowed && this.#era !== this.owner.rewinds ? undefined : this.#guest;
  }

  /** It is being sent somewhere, in the values that `walk` copies. */
  send(keeping: Keeping, walk: Pick<ValueWalk, 'loans'>): void {
    if (keeping === 'keep') this.#isWithHost = true;
    else this.#holds++;
    if (keeping === 'pass') this.#inTransit++;
    if (keeping !== 'borrow') return;
    walk.loans ??= [];
    walk.loans.push(() => this.letGo());
  }

  /** A plugin holds it, until `letGo`. */
  arrive(): void {
    if (this.#inTransit > 0) this.#inTransit--;
    else this.#holds++;
  }

  letGo(): void {
    if (--this.#holds === 0 && !this.#isWithHost) this.end();
  }

  end(): void {
    const { guest } = this;
    this.#guest = undefined;
    guest?.release();
    if (guest) this.#onEnd();
  }

  /** A rewind changes who holds it. It may not end before all plugins have been put back. */
  recount(change: number): void {
    this.#holds += change;
    if (this.#holds === 0 && !this.#isWithHost)
      queueMicrotask(() => this.#holds === 0 && !this.#isWithHost && this.end());
  }

  /** Ends it without telling the guest, whose memory is being put back. */
  forget(): void {
    this.#guest = undefined;
  }

  /** The holds of plugins are for those to put back. */
  capture(): () => void {
    const guest = this.#guest;
    const inTransit = this.#inTransit;
    const isWithHost = this.#isWithHost;
    return () => {
      const change = inTransit - this.#inTransit;
      [this.#guest, this.#inTransit, this.#isWithHost] = [guest, inTransit, isWithHost];
      this.recount(change);
    };
  }
}

/** Ends what a host function has borrowed, now or when the promise that it gave settles. */
export function endLoans({ loans }: Pick<ValueWalk, 'loans'>, result?: unknown): void {
  if (loans === undefined) return;
  const end = (): void => {
    for (const loan of loans) loan();
  };
  if (isPromise(result)) result.then(end, end);
  else end();
}

const holding = (callback: AnyFunction): Kept['callback'] => ({ deref: () => callback });

interface Kept {
  readonly lease: Lease;
  callback: Pick<WeakRef<AnyFunction>, 'deref'>;
}

/** The functions that one plugin has given out. */
export class Leases {
  readonly #present: (lease: Lease) => AnyFunction;
  readonly #most: number;
  readonly #keepsDropped: boolean;
  readonly #kept = new Map<unknown, Kept>();
  /** The keys of those that are still held strongly. A `WeakRef` would pin even an ended one until the event loop turns. */
  readonly #young = new Set<unknown>();
  #isWeakening = false;
  #rewinds = 0;
  readonly #dropped = new FinalizationRegistry((key) => this.#endIfDropped(key));
  #count = 0;
  #adoptions = Infinity;
  #collectedAt = 0;

  /**
   * `present` makes the function that stands for a lease. The lease must not refer to it.
   * With `keepsDropped`, the host's collector ends none.
   */
  constructor(present: (lease: Lease) => AnyFunction, most = MAX_CALLBACKS, keepsDropped = false) {
    this.#present = present;
    this.#most = most;
    this.#keepsDropped = keepsDropped;
  }

  get rewinds(): number {
    return this.#rewinds;
  }

  /** Gives the callback for the guest function that `key` names. `open` runs only if the engine has to keep that. */
  adopt(key: unknown, keeping: Keeping, walk: Pick<ValueWalk, 'loans'>, open: () => GuestFunction): AnyFunction {
    const known = this.#kept.get(key);
    const callback = known?.callback.deref();
    if (callback) {
      known?.lease.send(keeping, walk);
      return callback;
    }
    known?.lease.end();
    this.#makeRoom();
    const isBorrowed = keeping === 'borrow';
    const lease = new Lease(this, open(), isBorrowed, () => {
      this.#count--;
      if (!isBorrowed && this.#kept.delete(key)) this.#young.delete(key);
    });
    this.#count++;
    return this.#giveOut(key, lease, keeping, walk);
  }

  close(): void {
    for (const { lease } of this.#kept.values()) lease.end();
  }

  /** Gives the function that puts back the callbacks that are kept now. */
  capture(): () => void {
    for (const key of this.#kept.keys()) this.#endIfDropped(key);
    const all = Array.from(
      this.#kept,
      ([key, { lease, callback }]) => [key, lease, callback.deref(), lease.capture()] as const,
    );
    return () => {
      for (const { lease } of this.#kept.values()) lease.forget();
      this.#kept.clear();
      this.#young.clear();
      this.#rewinds++;
      this.#count = all.length;
      for (const [key, lease, callback, rewind] of all) {
        this.#keep(key, lease, callback as AnyFunction);
        rewind();
      }
    };
  }

  #giveOut(key: unknown, lease: Lease, keeping: Keeping, walk: Pick<ValueWalk, 'loans'>): AnyFunction {
    const callback: AnyFunction & { [LEASE]?: Lease } = this.#present(lease);
    callback[LEASE] = lease;
    if (lease.isBorrowed) {
      // It ends with the loan, whoever holds it by then.
      walk.loans ??= [];
      walk.loans.push(lease.end.bind(lease));
      lease.send('keep', walk);
    } else {
      lease.send(keeping, walk);
      this.#keep(key, lease, callback);
    }
    return callback;
  }

  #keep(key: unknown, lease: Lease, callback: AnyFunction): void {
    this.#kept.set(key, { lease, callback: holding(callback) });
    if (this.#keepsDropped) return;
    this.#young.add(key);
    if (!this.#isWeakening) queueMicrotask(() => this.#weaken());
    this.#isWeakening = true;
  }

  #weaken(): void {
    for (const key of this.#young) {
      const kept = this.#kept.get(key) as Kept;
      const callback = kept.callback.deref() as AnyFunction;
      kept.callback = new WeakRef(callback);
      // After a rewind it may be registered already.
      this.#dropped.unregister(kept.lease);
      this.#dropped.register(callback, key, kept.lease);
    }
    this.#young.clear();
    this.#isWeakening = false;
  }

  #endIfDropped(key: unknown): void {
    const known = this.#kept.get(key);
    if (known && !known.callback.deref()) known.lease.end();
  }

  #makeRoom(): void {
    this.#adoptions++;
    if (this.#count < this.#most) return;
    const isDue = performance.now() - this.#collectedAt > MS_BETWEEN_COLLECTIONS;
    if (!this.#keepsDropped && (isDue || this.#adoptions >= ADOPTIONS_BETWEEN_COLLECTIONS)) {
      this.#weaken();
      collectGarbage();
      for (const key of this.#kept.keys()) this.#endIfDropped(key);
      [this.#adoptions, this.#collectedAt] = [0, performance.now()];
    }
    if (this.#count < this.#most) return;
    const message = `it has given out ${MAX_CALLBACKS} functions that are still held. Pass the same function again, or have the host release or borrow them.`;
    throw new PluginError('LIMIT_EXCEEDED', message);
  }
}
