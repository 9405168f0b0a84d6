import { LivePart } from '../../api/live/part.js';
import type { CallKind } from '../../contract/advice.js';
import { PluginError } from '../../contract/errors.js';
import { COUNT, type Codec, damaged, listOf, whole } from '../../contract/images/codecs.js';
import { captureFields, type Fields, field } from '../../contract/images/fields.js';
import type { Call } from '../../contract/manager.js';
import {
  BYTES_PER_HANDLE,
  type HostClass,
  type Kind,
  keepingAt,
  keysOf,
  sortValue,
} from '../../contract/values/kinds.js';
import type { AnyFunction } from '../../contract/values/types.js';
import type { ValueWalk } from '../../contract/values/values.js';
import type { HostBindings } from '../bindings.js';
import { callbackRefOf, type KeptFunction } from './callback-refs.js';

export const MAX_HANDLES = 100_000;
/** Functions count against their owners' limits too, so a guest may not leave many of them as garbage. */
const FUNCTIONS_BEFORE_COLLECTING = 16_384;
const RECENT_MASK = 2 ** 13 - 1;
/** Ids have 31 bits in a guest. */
const MAX_ID = 0x7ffffffe;

/** In an image, each handle is this run of numbers. `isFound` is 0 unless the handle is the one to give for its value. */
const Stored = { id: 0, reference: 1, place: 2, isFound: 3, size: 4 } as const;

/** An object or a function of the host's, while a guest has it. */
export interface Handle {
  readonly id: number;
  readonly value: object;
  /** The object's registered class, or `undefined` for a function. */
  readonly class: HostClass | undefined;
  /** A number for the engine's own use, such as the address of the guest's value for this handle. */
  place: number;
}

/** One of the guest's functions, as the engine is asked to call it. */
export interface GuestFunction<Ref> {
  /** Its name in error messages. */
  readonly name: string;
  /** The engine's own reference to it. */
  readonly ref: Ref;
  /** Set if nobody wants the result. The engine must then not read it, since it may be a value that cannot cross. */
  readonly ignoresResult?: boolean;
  /** @internal */
  readonly kind?: CallKind;
}

/**
 * Tracks the objects and functions that cross between the host and one guest. The guest knows the host's only by
 * the ids of their handles. The host knows the guest's functions as callbacks.
 */
export abstract class HandleTable<Ref> {
  /** @internal */
  protected readonly bindings: HostBindings;
  readonly #mostHandles: number;
  #byId = new Map<number, Handle>();
  #byValue = new Map<object, Handle>();
  /** Whether a checkpoint has these very maps, so that they must be copied before they change. */
  #isCaptured = false;
  /** Handles by the low bits of their ids. A loop over objects reads this in order, where `#byId` would miss the cache. */
  #recent: (Handle | undefined)[] = [];
  #released: Ref[] = [];
  #fields: Fields | undefined;
  #lastId = 0;
  #functions = 0;
  #collectAtFunctions = FUNCTIONS_BEFORE_COLLECTING;

  /** @internal */
  constructor(bindings: HostBindings, isExact = false, mostHandles = MAX_HANDLES) {
    this.bindings = bindings;
    this.#mostHandles = mostHandles;
    bindings.optIn({ copies: true, isExact });
    bindings.whenClosed(() => {
      for (const id of this.#byId.keys()) this.drop(id);
    });
  }

  /** @internal Runs one of the guest's functions for a callback. */
  protected abstract callGuest(call: Call, fn: GuestFunction<Ref>, args: readonly unknown[]): unknown;
  /** @internal Collects all of the guest's garbage, and reports each handle in it to `drop`. */
  protected abstract collectGarbage(): void;
  /** @internal Is called when `takeReleased` has something to give. */
  protected noteReleased(): void {}

  /** Gives the `Kind` of a host value that is not a primitive. Throws if the value may not cross at `walk`'s place. */
  kindOf(value: unknown, walk: ValueWalk): Kind {
    const kind = sortValue(value, walk, this.bindings);
    if (kind === 'object' || kind === 'function') walk.addBytes(BYTES_PER_HANDLE);
    if (kind !== 'function' || keepingAt(walk) || walk.signature.crossing === 'state') return kind;
    return callbackRefOf(value as object)?.owner === this.bindings.callbacks ? kind : walk.refuseFunction();
  }

  /** Gives the keys to copy, of a `map` or a `record`. */
  keysOf(value: object, kind: Kind): readonly string[] {
    return keysOf(value, kind, this.bindings);
  }

  /** Gives the class of a `record` or an `object`. It is the same for all of that class's instances. */
  classOf(value: object): HostClass | undefined {
    return this.bindings.classOf(value);
  }

  /**
   * Gives the name of the object's field that is being read, or `undefined` if the value is not from a field. The
   * guest's copy of a `record` from a field must refuse each write.
   */
  fieldAt({ signature }: ValueWalk): string | undefined {
    return signature.field;
  }

  handle(id: number): Handle | undefined {
    return this.#byId.get(id);
  }

  /** Gives the object or function for a handle that comes out of the guest. Throws if the guest has no such handle. */
  valueFor(id: number, walk: ValueWalk): object {
    const recent = this.#recent[id & RECENT_MASK];
    const handle = recent?.id === id ? recent : this.#lookUp(id, walk);
    if (walk.position < 0 && handle.class) return handle.value;
    const { crossing } = walk.signature;
    if (!handle.class) return this.#sendFunction(handle.value as AnyFunction, walk);
    if (handle.class.live) return handle.value instanceof LivePart ? sendLive(handle.value, walk) : handle.value;
    if (crossing === 'data') walk.refuse(`an instance of ${handle.class.name}`);
    if (crossing === undefined) this.bindings.checkValid(handle.value);
    return handle.value;
  }

  /**
   * Gives the host a callback for one of the guest's functions. `key` tells the function from the guest's others.
   * If the callback is new, `keep` is called. It must keep the function alive, and give a reference to it.
   */
  callbackFor(key: unknown, walk: ValueWalk, keep: () => Ref): AnyFunction {
    const wanted = keepingAt(walk) ?? walk.refuseFunction();
    const keeping = this.bindings.isOnWorker && wanted !== 'listen' ? 'pass' : wanted;
    refuseThen(walk);
    walk.addBytes(BYTES_PER_HANDLE);
    return this.bindings.callbacks.callbackFor(key, keeping, walk, () => this.#keep(keep(), keeping === 'listen'));
  }

  /** Call this when the guest's collector has freed a handle. */
  drop(id: number): void {
    const handle = this.#byId.get(id);
    if (!handle) return;
    this.#ownMaps();
    this.#recent[id & RECENT_MASK] = undefined;
    this.#byId.delete(id);
    if (this.#byValue.get(handle.value) === handle) this.#byValue.delete(handle.value);
    if (handle.class) return;
    this.#functions--;
    callbackRefOf(handle.value)?.letGo();
  }

  /**
   * For a checkpoint. Gives a function that puts back the guest's present handles and callbacks. They stay alive for as
   * long as you have that function.
   */
  capture(): () => void {
    const rewindCallbacks = this.bindings.callbacks.capture();
    const byId = this.#byId;
    const byValue = this.#byValue;
    const functions = this.#functions;
    const rewindFields = captureFields(this.fields);
    this.#isCaptured = true;
    return () => {
      if (this.#byId !== byId && this.#functions + functions > 0) {
        recountCallbacks(byId, 1);
        recountCallbacks(this.#byId, -1);
      }
      rewindCallbacks();
      this.#recent = [];
      this.#byId = byId;
      this.#byValue = byValue;
      this.#isCaptured = true;
      this.#functions = functions;
      rewindFields();
    };
  }

  /** @internal All that it keeps beside its handles and callbacks. */
  protected get fields(): Fields {
    this.#fields ??= this.describe();
    return this.#fields;
  }

  /** @internal */
  protected describe(ref?: Codec<Ref>): Fields {
    return {
      released: field(
        ref && listOf(ref),
        () => [...this.#released],
        (refs) => (this.#released = [...refs]),
      ),
      lastHandle: field(
        whole(0, MAX_ID),
        () => this.#lastId,
        (id) => (this.#lastId = id),
      ),
      collectAt: field(
        COUNT,
        () => this.#collectAtFunctions,
        (count) => (this.#collectAtFunctions = count),
      ),
    };
  }

  /** @internal */
  protected writeHandles(referenceTo: (value: object) => number): Int32Array {
    const words = new Int32Array(this.#byId.size * Stored.size);
    let at = 0;
    for (const handle of this.#byId.values()) {
      words[at + Stored.id] = handle.id;
      words[at + Stored.reference] = referenceTo(handle.value);
      words[at + Stored.place] = handle.place;
      words[at + Stored.isFound] = Number(this.#byValue.get(handle.value) === handle);
      at += Stored.size;
    }
    return words;
  }

  /** @internal `size` is that of the guest's memory. */
  protected readHandles(words: Int32Array, resolve: (reference: number) => object, size: number): void {
    if (words.length % Stored.size !== 0 || words.length / Stored.size > this.#mostHandles) damaged('too many handles');
    for (let at = 0; at < words.length; at += Stored.size) {
      const id = words[at + Stored.id];
      const place = words[at + Stored.place];
      if (id < 1 || id > MAX_ID || this.#byId.has(id) || place < 0 || place >= size)
        damaged('a handle that is not valid');
      const value = resolve(words[at + Stored.reference]);
      const isFunction = typeof value === 'function';
      const handle = { id, value, class: isFunction ? undefined : this.bindings.classOf(value), place };
      this.#byId.set(id, handle);
      if (words[at + Stored.isFound]) this.#byValue.set(value, handle);
      if (!isFunction) continue;
      this.#functions++;
      callbackRefOf(value)?.recount(1);
    }
  }

  /** @internal Makes a callback's function again, from the guest's `ref` or else from the id of a handle. */
  protected keepAgain(ref: Ref | undefined, handle: number | undefined, isListener: boolean): KeptFunction {
    if (ref !== undefined) return this.#keep(ref, isListener);
    return handle !== undefined && isListener ? this.#listenThrough(handle) : damaged('a callback without a function');
  }

  /** @internal If `fn` is the callback for one of this guest's own functions, gives the reference to that. */
  protected ownRef(fn: object): Ref | undefined {
    const callback = callbackRefOf(fn);
    const kept = callback?.owner === this.bindings.callbacks ? callback.kept : undefined;
    if (kept) callback?.arriveAgain();
    return kept?.ref as Ref | undefined;
  }

  /** @internal Gives the handle that the guest already has for an object or a function, if there is one. */
  protected findHandle(value: object): Handle | undefined {
    return this.#byValue.get(value);
  }

  /** @internal The guest is given a handle that `findHandle` gave. */
  protected reuseHandle({ value }: Handle): void {
    if (typeof value === 'function') callbackRefOf(value)?.arriveAgain();
  }

  /** @internal Makes a new handle for an object or a function. The handle lasts until `drop`. */
  protected addHandle(value: object): Handle {
    const handle = this.#newHandle(value);
    this.#byValue.set(value, handle);
    return handle;
  }

  #newHandle(value: object): Handle {
    const isFunction = typeof value === 'function';
    if (this.#byId.size >= this.#mostHandles || this.#functions >= this.#collectAtFunctions) {
      this.collectGarbage();
      this.#collectAtFunctions = this.#functions + FUNCTIONS_BEFORE_COLLECTING;
    }
    if (this.#byId.size >= this.#mostHandles) throw tooManyHandles();
    do this.#lastId = (this.#lastId % MAX_ID) + 1;
    while (this.#byId.has(this.#lastId));
    const handle = { id: this.#lastId, value, class: isFunction ? undefined : this.bindings.classOf(value), place: 0 };
    this.#ownMaps();
    this.#recent[handle.id & RECENT_MASK] = handle;
    this.#byId.set(handle.id, handle);
    if (isFunction) {
      this.#functions++;
      callbackRefOf(value)?.arrive();
    }
    return handle;
  }

  /** @internal Gives the guest's functions that nobody has a callback for any more, if there are any. */
  protected takeReleased(): Ref[] | undefined {
    if (this.#released.length === 0) return undefined;
    const refs = this.#released;
    this.#released = [];
    return refs;
  }

  #lookUp(id: number, walk: ValueWalk): Handle {
    const handle = this.#byId.get(id) ?? walk.refuse('an object that it does not hold', 'Pass one that the host gave.');
    this.#recent[id & RECENT_MASK] = handle;
    return handle;
  }

  #sendFunction(fn: AnyFunction, walk: ValueWalk): AnyFunction {
    refuseThen(walk);
    const keeping = keepingAt(walk) ?? (walk.signature.crossing === 'state' ? 'keep' : walk.refuseFunction());
    if (keeping === 'listen') return this.bindings.callbacks.callbackFor(fn, keeping, walk, () => this.#keepHandle(fn));
    callbackRefOf(fn)?.send(keeping, walk);
    return fn;
  }

  /**
   * A listener runs as its plugin, even if the function is the host's or another plugin's. It has a handle of its own,
   * since the guest may drop the one that it had.
   */
  #keepHandle(fn: AnyFunction): KeptFunction {
    return this.#listenThrough(this.#newHandle(fn).id);
  }

  #listenThrough(handle: number): KeptFunction {
    const code = (...args: unknown[]): unknown => {
      const fn = this.#byId.get(handle)?.value;
      return typeof fn === 'function' ? this.bindings.callFunction(fn as AnyFunction, args) : undefined;
    };
    return { ref: undefined, handle, code, release: () => this.drop(handle) };
  }

  #keep(ref: Ref, isListener: boolean): KeptFunction {
    const table = this;
    const asked: GuestFunction<Ref> = isListener
      ? { name: 'a listener or timer', kind: 'listener', ref }
      : { name: 'a callback', kind: 'callback', ref };
    const told = isListener ? { ...asked, ignoresResult: true } : asked;
    let running = 0;
    let isReleased = false;
    // An engine need not keep a function alive while it runs, so a release waits for the end of the run.
    const release = (): void => {
      isReleased = running > 0;
      if (!isReleased && this.#released.push(ref) === 1) this.noteReleased();
    };
    function code(this: Call, ...args: unknown[]): unknown {
      running++;
      try {
        // A timer has no arguments, and may run as part of a call that wants a result of its own.
        const isAsked = this.signature.output !== undefined && args.length > 0;
        return table.callGuest(this, isAsked ? asked : told, args);
      } finally {
        if (--running === 0 && isReleased) release();
      }
    }
    return { ref, code, release };
  }

  #ownMaps(): void {
    if (!this.#isCaptured) return;
    this.#byId = new Map(this.#byId);
    this.#byValue = new Map(this.#byValue);
    this.#isCaptured = false;
  }
}

/** Live data leaves a plugin as a copy, like the plugin's own. Only a plugin that it calls gets the part itself. */
function sendLive(part: LivePart, walk: ValueWalk): object {
  const { crossing } = walk.signature;
  const isItself = crossing === 'live' || (crossing === 'plugins' && walk.position > 0);
  // Like any stale object, it may be kept and passed on, but not given to the host.
  const isOnlyKept = part.isStale && crossing !== undefined && crossing !== 'data';
  return isItself || isOnlyKept ? part : (part.copyOut(walk) as object);
}

function recountCallbacks(handles: ReadonlyMap<number, Handle>, change: number): void {
  for (const { value } of handles.values()) if (typeof value === 'function') callbackRefOf(value)?.recount(change);
}

/** Whoever got such a value would take it for a promise, and wait. */
function refuseThen(walk: ValueWalk): void {
  if (walk.key === 'then')
    walk.refuse('a function named then, which would be taken for a promise', 'Give it another name.');
}

export function tooManyHandles(): PluginError {
  const message = `it holds ${MAX_HANDLES} of the host's objects and functions. Let go of those that it no longer needs.`;
  return new PluginError('LIMIT_EXCEEDED', message);
}
