import { PluginError } from '../contract/errors.js';
import type { Call, LoadContext } from '../contract/manager.js';
import {
  BYTES_PER_HANDLE,
  type HostClass,
  type Keeping,
  type Kind,
  keepingAt,
  keysOf,
  sortValue,
} from '../contract/values/kinds.js';
import type { AnyFunction, Signature } from '../contract/values/types.js';
import type { ValueWalk } from '../contract/values/values.js';
import type { Bridge, Operation } from './bridge.js';
import { endLoans, leaseOf } from './leases.js';
import { type Layout, type Member, type Mods, modsOf } from './mods.js';
import { recordRefusal, writeRefusal } from './write-refusals.js';

export const MAX_HANDLES = 100_000;
/** Functions count against their owners' limits too, so a guest may not sit on many as garbage. */
const FUNCTIONS_BEFORE_COLLECTING = 16_384;
/** Ids have 31 bits in a guest. */
const MAX_ID = 0x7ffffffe;

const BETWEEN_PLUGINS: Signature = { crossing: 'plugins' };

/**
 * What a border needs from an engine. A `Ref` is the engine's own reference to a guest function that it keeps alive.
 */
export interface BorderEngine<Ref> {
  /** Whether the guest takes `Exact` values. */
  readonly isExact?: boolean;
  /** How many handles may be alive, if not the usual number. */
  readonly mostHandles?: number;
  call(call: Call, ref: Ref, args: readonly unknown[]): unknown;
  /** Lets the guest's collector free the function. The border calls this only from `tidy`. */
  release(ref: Ref): void;
  /** Collects all of the guest's garbage, and reports each handle in it to `drop`. */
  collect(): void;
  /** Is called when `tidy` has work to do. */
  untidy?(): void;
}

/** An object or a function of the host's, while a guest holds it. */
export interface Handle {
  readonly id: number;
  readonly value: object;
  /** The object's registered class, or `undefined` for a function. */
  readonly class: HostClass | undefined;
  /** A number for the engine's own use, such as the address of the guest's value for this handle. */
  place: number;
}

/** A member as an operation, whose first argument is the object. */
export interface MemberOperation extends Operation {
  readonly member: Member;
}

/** What is in `api.host`, or in a namespace there. */
export type HostNames = ReadonlyMap<string, { operation: Operation } | { value: unknown } | { names: HostNames }>;

/**
 * Tracks the objects and functions that cross between the host and one guest. A manager opts in to objects and functions
 * by making a `Border` for each plugin. The engine decides only how a handle and a function look in its language.
 */
export class Border<Ref> {
  /** What a guest's prelude needs beside `API_OPERATIONS`. */
  static readonly operations = {
    sleep: {
      name: 'api.sleep',
      signature: { async: true, crossing: 'data' },
      lead: 0,
      run: ({ api }, [ms]) => api.sleep(ms),
    },
    valid: {
      name: 'api.valid',
      signature: { crossing: 'store', functions: 'borrow' },
      lead: 0,
      run: ({ api }, [object]) => api.valid(object),
    },
    refuseRecordWrite: {
      name: 'a field',
      signature: { crossing: 'data' },
      lead: 0,
      run(_, [label, key]) {
        throw recordRefusal(label, key);
      },
    },
  } as const satisfies Record<string, Operation>;

  /** Whether the caller wants a listener's result. `collect` wants it, and `emit` does not. */
  static wantsAnswer({ signature }: Call): boolean {
    return signature.output !== undefined;
  }

  readonly #mods: Mods;
  readonly #engine: BorderEngine<Ref>;
  #byId = new Map<number, Handle>();
  #byValue = new Map<object, Handle>();
  /** Whether a checkpoint has these very maps, so that they are copied before they change. */
  #isCaptured = false;
  #released: Ref[] = [];
  #lastId = 0;
  #functions = 0;
  #collectAtFunctions = FUNCTIONS_BEFORE_COLLECTING;

  constructor(context: Pick<LoadContext, 'call'>, engine: BorderEngine<Ref>) {
    this.#mods = modsOf(context);
    this.#engine = engine;
    this.#mods.optIn({ copies: true, isExact: engine.isExact === true });
    this.#mods.whenClosed(() => {
      for (const id of this.#byId.keys()) this.drop(id);
    });
  }

  /** Gives the functions, values and namespaces of `api.host`. The engine should also make each of them a global. */
  names({ hostOperations }: Bridge): HostNames {
    const flat = new Map(hostOperations.map((operation) => [operation.name, { operation }]));
    const nest = (layout: Layout): HostNames => {
      const names = new Map();
      for (const [name, named] of layout) {
        if ('names' in named) names.set(name, { names: nest(named.names) });
        else if ('value' in named) names.set(name, { value: this.#mods.value(named.value) });
        else if (flat.has(named.function)) names.set(name, flat.get(named.function));
      }
      return names;
    };
    return this.#mods.layout ? nest(this.#mods.layout) : flat;
  }

  /** The files that a dependency shares. */
  sharedCode(id: string): LoadContext['files'] {
    return this.#mods.sharedCode(id).files;
  }

  /** Gives the `Kind` of a host value that is not a primitive. Throws if the value may not cross at `walk`'s place. */
  kindOf(value: unknown, walk: ValueWalk): Kind {
    const kind = sortValue(value, walk, this.#mods);
    if (kind === 'object' || kind === 'function') walk.addBytes(BYTES_PER_HANDLE);
    if (kind !== 'function' || keepingAt(walk) || walk.signature.crossing === 'state') return kind;
    return leaseOf(value as object)?.owner === this.#mods.leases ? kind : walk.refuseFunction();
  }

  /**
   * Gives the name of the object's field that is being read, or `undefined` if the value is not from a field. The
   * guest's copy of a `record` from a field must answer each write with `refuseRecordWrite`.
   */
  fieldAt({ signature }: ValueWalk): string | undefined {
    return signature.field;
  }

  /** The keys to copy, of a `map` or a `record`. */
  keysOf(value: object, kind: Kind): readonly string[] {
    return keysOf(value, kind, this.#mods);
  }

  /**
   * If `fn` is the callback for one of this guest's functions, gives its `Ref`. Use the `Ref` before the next `tidy`.
   */
  ownFunction(fn: object): Ref | undefined {
    const lease = leaseOf(fn);
    const guest = lease?.owner === this.#mods.leases ? lease.guest : undefined;
    if (!lease || !guest) return undefined;
    lease.arrive();
    lease.letGo();
    return guest.ref as Ref;
  }

  /** Gives the handle that the guest already has for an object or a function, if there is one. */
  find(value: object): Handle | undefined {
    return this.#byValue.get(value);
  }

  /** Call this when you pass the guest a handle that `find` gave. */
  giveAgain({ value }: Handle): void {
    const lease = typeof value === 'function' ? leaseOf(value) : undefined;
    lease?.arrive();
    lease?.letGo();
  }

  /** Makes a new handle for an object or a function. The handle lasts until `drop`. */
  give(value: object): Handle {
    const isFunction = typeof value === 'function';
    const most = this.#engine.mostHandles ?? MAX_HANDLES;
    if (this.#byId.size >= most || this.#functions >= this.#collectAtFunctions) {
      this.#engine.collect();
      this.#collectAtFunctions = this.#functions + FUNCTIONS_BEFORE_COLLECTING;
    }
    if (this.#byId.size >= most) throw tooManyHandles();
    do this.#lastId = (this.#lastId % MAX_ID) + 1;
    while (this.#byId.has(this.#lastId));
    const handle = { id: this.#lastId, value, class: isFunction ? undefined : this.#mods.classOf(value), place: 0 };
    this.#ownMaps();
    this.#byId.set(handle.id, handle);
    this.#byValue.set(value, handle);
    if (isFunction) {
      this.#functions++;
      leaseOf(value)?.arrive();
    }
    return handle;
  }

  /** Call this when the guest's collector has freed a handle. */
  drop(id: number): void {
    const handle = this.#byId.get(id);
    if (!handle) return;
    this.#ownMaps();
    this.#byId.delete(id);
    if (this.#byValue.get(handle.value) === handle) this.#byValue.delete(handle.value);
    if (handle.class) return;
    this.#functions--;
    leaseOf(handle.value)?.letGo();
  }

  handle(id: number): Handle | undefined {
    return this.#byId.get(id);
  }

  /**
   * Gives the object or function for a handle that comes out of the guest. Throws if the guest holds no such handle.
   */
  valueFor(id: number, walk: ValueWalk): object {
    const handle = this.#byId.get(id) ?? walk.refuse('an object that it does not hold', 'Pass one that the host gave.');
    const { crossing } = walk.signature;
    if (!handle.class) {
      refuseThen(walk);
      const keeping = keepingAt(walk) ?? (crossing === 'state' ? 'keep' : walk.refuseFunction());
      leaseOf(handle.value)?.send(keeping, walk);
    } else if (crossing === 'data') walk.refuse(`an instance of ${handle.class.name}`);
    else if (crossing === undefined && walk.position >= 0) this.#mods.admit(handle.value);
    return handle.value;
  }

  /**
   * Gives the host a callback for one of the guest's functions. `key` identifies the function among the guest's others.
   * If the callback is new, `keep` is called, and must keep the function alive and give its `Ref`.
   */
  callbackFor(key: unknown, walk: ValueWalk, keep: () => Ref): AnyFunction {
    const keeping: Keeping = keepingAt(walk) ?? walk.refuseFunction();
    const engine = this.#engine;
    refuseThen(walk);
    walk.addBytes(BYTES_PER_HANDLE);
    return this.#mods.leases.adopt(key, this.#mods.isRelay ? 'pass' : keeping, walk, () => {
      const ref = keep();
      return {
        ref,
        code(...args) {
          return engine.call(this, ref, args);
        },
        release: () => this.#released.push(ref) === 1 && engine.untidy?.(),
      };
    });
  }

  /** Call this when an operation has run or failed, with the walk that read its arguments. */
  endLoans(walk: ValueWalk, result?: unknown): void {
    endLoans(walk, result);
  }

  /** Lets the guest forget the functions that nobody holds any more. Call it whenever the guest can be entered. */
  tidy(): void {
    if (this.#released.length === 0) return;
    const refs = this.#released;
    this.#released = [];
    for (const ref of refs) this.#engine.release(ref);
  }

  /**
   * For a checkpoint. Gives a function that puts back the guest's present handles and callbacks. They stay alive for as
   * long as you hold that function.
   */
  capture(): () => void {
    const rewindLeases = this.#mods.leases.capture();
    const byId = this.#byId;
    const byValue = this.#byValue;
    const released = [...this.#released];
    const counts = [this.#lastId, this.#functions, this.#collectAtFunctions];
    this.#isCaptured = true;
    return () => {
      if (this.#byId !== byId && this.#functions + counts[1] > 0) {
        for (const { value } of byId.values()) if (typeof value === 'function') leaseOf(value)?.recount(1);
        for (const { value } of this.#byId.values()) if (typeof value === 'function') leaseOf(value)?.recount(-1);
      }
      rewindLeases();
      [this.#byId, this.#byValue, this.#released, this.#isCaptured] = [byId, byValue, [...released], true];
      [this.#lastId, this.#functions, this.#collectAtFunctions] = counts;
    };
  }

  #ownMaps(): void {
    if (this.#isCaptured)
      [this.#byId, this.#byValue, this.#isCaptured] = [new Map(this.#byId), new Map(this.#byValue), false];
  }

  /** The operation that calls the function behind a handle. */
  functionOperation(id: number): Operation | undefined {
    const fn = this.#byId.get(id)?.value as AnyFunction | undefined;
    if (typeof fn !== 'function') return undefined;
    const mods = this.#mods;
    const run: Operation['run'] = (_, args) => mods.callFunction(fn, args);
    if (mods.isCallback(fn)) return { name: 'a callback', signature: BETWEEN_PLUGINS, lead: 0, run };
    return { name: fn.name || "a host's function", signature: {}, lead: 0, run };
  }

  /** Gives an operation for each member of a class. Use `refuseWrite` for a write to any other name. */
  classOperations(hostClass: HostClass): { members: MemberOperation[]; refuseWrite: Operation } {
    const members = this.#mods.membersOf(hostClass);
    return {
      members: members.map((member) => ({
        ...{ member, name: member.label, signature: member.signature, lead: 1 },
        run: (_, args) => member.run(args.shift(), args),
      })),
      refuseWrite: {
        ...{ name: hostClass.name, signature: { crossing: 'data' }, lead: 0 },
        run(_, [key]) {
          throw writeRefusal(hostClass, members, key);
        },
      },
    };
  }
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
