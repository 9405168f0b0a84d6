import { PluginError } from '../../contract/errors.js';
import type { PluginInstance } from '../../contract/manager.js';
import { type Keeping, RELEASE } from '../../contract/values/kinds.js';
import type { AnyFunction } from '../../contract/values/types.js';
import { isPromise, type ValueWalk } from '../../contract/values/values.js';
import { collectGarbage } from '../../platform/collector.js';

export const MAX_CALLBACKS = 100_000;
/** A collection stalls the host, so a plugin at its limit gets another only after this many more functions, or this long. */
const ADDED_BETWEEN_COLLECTIONS = 10_000;
const MS_BETWEEN_COLLECTIONS = 1000;

const REF = Symbol('the CallbackRef');

type Borrower = Pick<ValueWalk, 'loans'>;

/** One of a plugin's functions, which its engine keeps from the collector until `release`. */
export interface KeptFunction {
  /** The engine's own name for it. */
  readonly ref: unknown;
  readonly code: PluginInstance['functions'][string];
  /** For a listener that is not the plugin's own function: the id of its handle. */
  readonly handle?: number;
  release(): void;
}

/** Who has a callback, apart from the plugins that it has reached. */
export interface Holders {
  readonly inTransit: number;
  readonly isWithHost: boolean;
  readonly timesKept: number;
}

/** One of a plugin's callbacks. A listener or a timer has no `key`. */
export interface LiveCallback {
  readonly key: unknown;
  readonly ref: CallbackRef;
  readonly callback: AnyFunction;
}

/** The reference behind a callback. Nothing for any other function. */
export function callbackRefOf(fn: object): CallbackRef | undefined {
  return (fn as { [REF]?: CallbackRef })[REF];
}

/**
 * Keeps one of a plugin's functions alive outside that plugin. Other plugins that have the callback are counted, and it
 * ends when the last one lets go. The host cannot be counted, so once it has the callback, its collector decides.
 */
export class CallbackRef {
  readonly owner: CallbackRefs;
  readonly isBorrowed: boolean;
  /** Calls the function. Use it only while the function is `kept`. */
  readonly code: KeptFunction['code'];
  #kept: KeptFunction | undefined;
  readonly #onEnd: () => void;
  /** How often its plugin had been rewound when it began. A borrowed callback does not outlast a rewind. */
  readonly #rewindsAtStart: number;
  /** How many plugins and host functions have the callback, or are about to get it. */
  #users = 0;
  /** How many of those are plugins that it has not reached yet. */
  #inTransit = 0;
  #isWithHost = false;
  /** How often the host has been given it to keep, other than by a function that a restore replays. */
  #timesKept = 0;

  constructor(owner: CallbackRefs, kept: KeptFunction, isBorrowed: boolean, onEnd: () => void) {
    this.owner = owner;
    this.isBorrowed = isBorrowed;
    this.code = kept.code;
    this.#kept = kept;
    this.#onEnd = onEnd;
    this.#rewindsAtStart = owner.rewinds;
  }

  /** Nothing once it has ended. */
  get kept(): KeptFunction | undefined {
    return this.isBorrowed && this.#rewindsAtStart !== this.owner.rewinds ? undefined : this.#kept;
  }

  /** The callback is among the values that `walk` copies out of a plugin. */
  send(keeping: Keeping, walk: Borrower): void {
    if (keeping === 'keep') this.#timesKept++;
    if (keeping === 'keep') this.#isWithHost = true;
    else this.#users++;
    if (keeping === 'borrow') addLoan(walk, () => this.letGo());
    else if (keeping !== 'keep') this.#inTransit++;
  }

  /** The host function that it has just been sent to keeps it only through effects. */
  excuseKeep(): void {
    if (this.#timesKept > 0) this.#timesKept--;
  }

  /** The callback has reached a plugin, which has it until `letGo`. */
  arrive(): void {
    if (this.#inTransit > 0) this.#inTransit--;
    else this.#users++;
  }

  letGo(): void {
    if (--this.#users === 0 && !this.#isWithHost) this.end();
  }

  /** The callback has reached a plugin that has it already, or that it came from. */
  arriveAgain(): void {
    this.arrive();
    this.letGo();
  }

  end(): void {
    const { kept } = this;
    this.#kept = undefined;
    kept?.release();
    if (kept) this.#onEnd();
  }

  /** A rewind changes which plugins have the callback. It must not end before all of them have been rewound. */
  recount(change: number): void {
    const isUnused = (): boolean => this.#users === 0 && !this.#isWithHost;
    this.#users += change;
    if (isUnused()) queueMicrotask(() => isUnused() && this.end());
  }

  /** Ends it without telling the guest, whose memory is being rewound. */
  forget(): void {
    this.#kept = undefined;
  }

  /** It leaves out the other plugins that have the callback, since each of those calls `recount`. */
  get holders(): Holders {
    return { inTransit: this.#inTransit, isWithHost: this.#isWithHost, timesKept: this.#timesKept };
  }

  /** For a rewind, and for a plugin that goes on from an image. Call `recount` when all plugins have what they hold. */
  setHolders({ inTransit, isWithHost, timesKept }: Holders): void {
    this.#users += inTransit - this.#inTransit;
    this.#inTransit = inTransit;
    this.#isWithHost = isWithHost;
    this.#timesKept = timesKept;
  }

  /** For a checkpoint. */
  capture(): () => void {
    const kept = this.#kept;
    const { holders } = this;
    return () => {
      this.#kept = kept;
      this.setHolders(holders);
      this.recount(0);
    };
  }
}

function addLoan(walk: Borrower, end: (hasFailed: boolean) => void): void {
  walk.loans ??= [];
  walk.loans.push(end);
}

/** Ends what a host function has borrowed, now or when the promise that it gave settles. */
export function endLoans({ loans }: Borrower, result?: unknown, hasFailed = false): void {
  if (loans === undefined) return;
  const end = (): void => {
    for (const loan of loans) loan(hasFailed);
  };
  if (isPromise(result)) result.then(end, end);
  else end();
}

interface Entry {
  readonly ref: CallbackRef;
  callback: Pick<WeakRef<AnyFunction>, 'deref'>;
}

/** The functions that one plugin has given out. */
export class CallbackRefs {
  readonly #makeCallback: (ref: CallbackRef) => AnyFunction;
  readonly #most: number;
  readonly #ignoresCollector: boolean;
  readonly #entries = new Map<unknown, Entry>();
  /** The keys of the entries whose callback is not weak yet. A `WeakRef` would pin even an ended one until the event loop turns. */
  readonly #young = new Set<unknown>();
  #isWeakening = false;
  /** The listener that is on its way to `api`. */
  #arriving: CallbackRef | undefined;
  #rewinds = 0;
  readonly #dropped = new FinalizationRegistry((key) => this.#endIfDropped(key));
  #count = 0;
  #addedSinceCollection = Infinity;
  #collectedAt = 0;

  /**
   * `makeCallback` makes the function that the host sees. The reference must not lead to that function.
   * With `ignoresCollector`, no callback ends because the host has dropped it.
   */
  constructor(makeCallback: (ref: CallbackRef) => AnyFunction, most = MAX_CALLBACKS, ignoresCollector = false) {
    this.#makeCallback = makeCallback;
    this.#most = most;
    this.#ignoresCollector = ignoresCollector;
  }

  get rewinds(): number {
    return this.#rewinds;
  }

  /** Gives the callback for the guest function that `key` names. `keep` runs only if the callback is new. */
  callbackFor(key: unknown, keeping: Keeping, walk: Borrower, keep: () => KeptFunction): AnyFunction {
    if (keeping === 'listen') return this.#listenerFor(keep, walk);
    const known = this.#entries.get(key);
    const existing = known?.callback.deref();
    if (existing) {
      known?.ref.send(keeping, walk);
      return existing;
    }
    known?.ref.end();
    this.#makeRoom();
    const isBorrowed = keeping === 'borrow';
    const { ref, callback } = this.#newCallback(key, keep(), isBorrowed);
    // A borrowed callback ends with its host function, whoever has it by then.
    if (isBorrowed) addLoan(walk, ref.end.bind(ref));
    ref.send(isBorrowed ? 'keep' : keeping, walk);
    return callback;
  }

  /**
   * Gives the function to register for a listener or a timer. A manager that wraps `api` may have wrapped the guest's
   * function too, and the removal of that wrapper must still release the guest's.
   */
  toRegister(given: unknown): unknown {
    const ref = this.#arriving;
    if (!ref || typeof given !== 'function') return given;
    this.#arriving = undefined;
    if (callbackRefOf(given) === ref) return given;
    return asListener(function (this: unknown, ...args: unknown[]) {
      return given.apply(this, args);
    }, ref);
  }

  close(): void {
    for (const { ref } of this.#entries.values()) ref.end();
  }

  /** Those that are alive and not borrowed. */
  list(): LiveCallback[] {
    for (const key of this.#entries.keys()) this.#endIfDropped(key);
    return Array.from(this.#entries, ([key, { ref, callback }]) => ({
      key: key === ref ? undefined : key,
      ref,
      callback: callback.deref() as AnyFunction,
    }));
  }

  /** Makes a callback again, for a plugin that goes on from an image. Without a `key`, it is a listener or a timer. */
  adopt(key: unknown, kept: KeptFunction): LiveCallback {
    if (key === undefined ? this.#entries.size >= this.#most + MAX_CALLBACKS : this.#count >= this.#most)
      throw tooManyCallbacks();
    return key === undefined ? this.#newListener(kept) : this.#newCallback(key, kept, false);
  }

  /** For a checkpoint. Gives the function that puts back the callbacks that are alive now. */
  capture(): () => void {
    const all = this.list().map((live) => ({ ...live, key: live.key ?? live.ref, rewind: live.ref.capture() }));
    return () => {
      for (const { ref } of this.#entries.values()) ref.forget();
      this.#entries.clear();
      this.#young.clear();
      this.#rewinds++;
      this.#count = all.filter(({ key, ref }) => key !== ref).length;
      for (const { key, ref, callback, rewind } of all) {
        this.#add(key, ref, callback);
        rewind();
      }
    };
  }

  /**
   * A listener or a timer gets a reference of its own, which is its own key, so that the host's `release` of the same
   * function does not end it. The loader runs it in a call that the loader has made, and has other limits for it.
   */
  #listenerFor(keep: () => KeptFunction, walk: Borrower): AnyFunction {
    if (this.#entries.size >= this.#most + MAX_CALLBACKS) throw tooManyCallbacks();
    const { ref, callback: listener } = this.#newListener(keep());
    this.#arriving = ref;
    ref.send('listen', walk);
    addLoan(walk, (hasFailed) => {
      this.#arriving = undefined;
      if (hasFailed) ref.end();
    });
    return listener;
  }

  #newListener(kept: KeptFunction): LiveCallback {
    const ref: CallbackRef = new CallbackRef(this, kept, false, () => this.#entries.delete(ref));
    const callback = asListener(kept.code, ref);
    this.#add(ref, ref, callback);
    return { key: undefined, ref, callback };
  }

  #newCallback(key: unknown, kept: KeptFunction, isBorrowed: boolean): LiveCallback {
    const ref = new CallbackRef(this, kept, isBorrowed, () => {
      this.#count--;
      if (!isBorrowed && this.#entries.delete(key)) this.#young.delete(key);
    });
    this.#count++;
    const callback = Object.assign(this.#makeCallback(ref), { [REF]: ref });
    if (!isBorrowed) this.#add(key, ref, callback);
    return { key, ref, callback };
  }

  #add(key: unknown, ref: CallbackRef, callback: AnyFunction): void {
    this.#entries.set(key, { ref, callback: { deref: () => callback } });
    if (this.#ignoresCollector || key === ref) return;
    this.#young.add(key);
    if (!this.#isWeakening) queueMicrotask(this.#weaken);
    this.#isWeakening = true;
  }

  readonly #weaken = (): void => {
    for (const key of this.#young) {
      const entry = this.#entries.get(key) as Entry;
      const callback = entry.callback.deref() as AnyFunction;
      entry.callback = new WeakRef(callback);
      // After a rewind it may be registered already.
      this.#dropped.unregister(entry.ref);
      this.#dropped.register(callback, key, entry.ref);
    }
    this.#young.clear();
    this.#isWeakening = false;
  };

  #endIfDropped(key: unknown): void {
    const known = this.#entries.get(key);
    if (known && !known.callback.deref()) known.ref.end();
  }

  #makeRoom(): void {
    this.#addedSinceCollection++;
    if (this.#count < this.#most) return;
    const isDue =
      this.#addedSinceCollection >= ADDED_BETWEEN_COLLECTIONS ||
      performance.now() - this.#collectedAt > MS_BETWEEN_COLLECTIONS;
    if (isDue && !this.#ignoresCollector) {
      this.#weaken();
      collectGarbage();
      for (const key of this.#entries.keys()) this.#endIfDropped(key);
      this.#addedSinceCollection = 0;
      this.#collectedAt = performance.now();
    }
    if (this.#count >= this.#most) throw tooManyCallbacks();
  }
}

function asListener(code: AnyFunction, ref: CallbackRef): AnyFunction {
  return Object.assign(code, { [REF]: ref, [RELEASE]: () => ref.end() });
}

function tooManyCallbacks(): PluginError {
  const message = `it has given out ${MAX_CALLBACKS} functions that are still held. Pass the same function again, or have the host release or borrow them.`;
  return new PluginError('LIMIT_EXCEEDED', message);
}
