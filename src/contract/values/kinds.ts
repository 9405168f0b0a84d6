// The kinds of value that cross beyond plain data, and the copy that knows them all.
import { isDate, isMap, isSet, isUint8Array } from '../../platform/bytes/bytes.js';
import { holdsFunction } from './composites.js';
import type { DropLog } from './drop-log.js';
import { Live, type LiveKind } from './live.js';
import { copyNote } from './notes.js';
import type { Signature, Unchecked } from './types.js';
import { describeValue, isPlainObject, setKey, type ValueWalk } from './values.js';

/** `numbers` is any typed array but a `Uint8Array`, `pairs` a `Map`, and `record` an instance of a by-value class. */
export type Kind =
  ('list' | 'map' | 'bytes') | ('numbers' | 'date' | 'pairs' | 'set') | ('object' | 'record' | 'function' | 'exact');

export type Numbers = Int32Array<ArrayBuffer>;

/** What a handle or a callback takes beside its place in a list. */
export const BYTES_PER_HANDLE = 200;

/** A class that the host has registered. */
export interface HostClass {
  /** @internal For the stale objects of a restore, the class that they were of. */
  readonly original?: HostClass;
  readonly name: string;
  /** The fields of a by-value class. */
  readonly copied: readonly string[] | undefined;
  /** The name that a by-value class has in a manager's prelude. */
  readonly guest?: string | undefined;
  /** Its own name, and then those of its registered parents. */
  readonly lineage?: readonly string[] | undefined;
  /** Whether a language's own conversions use its methods `toString` and `valueOf`. */
  readonly converts?: boolean | undefined;
  /** Set for a part of live data: what it is on the host's side. */
  readonly live?: LiveKind | undefined;
}

export interface Classes {
  classOf(value: object): HostClass | undefined;
}

/** A Lua plugin's values, with the differences that only Lua sees, such as number keys and several results. */
export class Exact {
  /** An engine that is not `isExact` copies only `all[0]`. */
  readonly all: readonly unknown[];

  constructor(all: readonly unknown[]) {
    this.all = all;
  }
}

export const inexact = (value: unknown): unknown => (value instanceof Exact ? value.all[0] : value);

/**
 * How long a function that leaves its plugin stays alive. The host may `keep` or `borrow` it. With `pass` it goes to
 * another plugin, for as long as that one has it. With `listen` it is a listener or a timer, until that is removed.
 */
export type Keeping = 'keep' | 'borrow' | 'pass' | 'listen';

/** The method of a listener or a timer's callback that lets its plugin free the function. Native code's have none. */
export const RELEASE = Symbol('release');

export function releaseListener(listener: object): void {
  (listener as { [RELEASE]?(): void })[RELEASE]?.();
}

/** How a function may cross at the place where a walk is. Nothing if it may not. */
export function keepingAt({ signature, position }: { signature: Signature; position: number }): Keeping | undefined {
  const { crossing, functions, inputs, output, outputs } = signature;
  if (crossing === 'plugins') return 'pass';
  // The function is the first or the second argument. The third is a filter, which holds none.
  if (crossing === 'listener') return position > 2 ? undefined : position > 0 ? 'listen' : 'keep';
  if (position > 0) return functions ?? (holdsFunction(inputs?.[position - 1]) ? 'keep' : undefined);
  return functions || holdsFunction(output) || outputs?.some(holdsFunction) ? 'keep' : undefined;
}

/** Sorts a host value that is an object, a function or a symbol, or refuses it. */
export function sortValue(value: unknown, walk: ValueWalk, classes: Classes): Kind {
  if (typeof value === 'symbol') return walk.kindOf(value);
  const known = typeof value === 'object' ? classes.classOf(value as object) : undefined;
  const isData = walk.signature.crossing === 'data';
  if (known?.copied) return 'record';
  if (known) return isData && !known.live ? walk.refuse(`an instance of ${known.name}`) : 'object';
  if (isPlainObject(value)) return 'map';
  if (isData) return walk.kindOf(value);
  if (typeof value === 'function') return 'function';
  if (Array.isArray(value)) return 'list';
  if (isUint8Array(value)) return 'bytes';
  if (ArrayBuffer.isView(value) && 'length' in value) return 'numbers';
  if (value instanceof Exact) return 'exact';
  if (value instanceof Live)
    walk.refuse(
      'live data, which is only lent for a call',
      "Pass it in a call, in an event, or as a host function's result.",
    );
  const kind = isDate(value) ? 'date' : isMap(value) ? 'pairs' : isSet(value) ? 'set' : undefined;
  return kind ?? walk.refuse(describeValue(value), 'Pass data, or register its class with ctx.registerClass.');
}

/** The fields that cross, of a map or of an instance of a by-value class. */
export function keysOf(value: object, kind: Kind, classes: Classes): readonly string[] {
  return (kind === 'record' && classes.classOf(value)?.copied) || Object.keys(value);
}

/** Calls `visit` with a `Set`'s members, or with a `Map`'s keys and values in turn. */
export function eachMember(value: unknown, walk: ValueWalk, visit: (member: unknown) => void): void {
  walk.enter(value);
  let index = 0;
  for (const member of value as Iterable<Unchecked>) {
    if (isMap(value)) {
      walk.at(index);
      visit(member[0]);
      walk.at(typeof member[0] === 'string' ? member[0] : index++);
      visit(member[1]);
    } else {
      walk.at(index++);
      visit(member);
    }
  }
  walk.leave();
}

type Collection = Map<unknown, unknown> | Set<unknown>;

/** A `Set`'s members, or a `Map`'s keys and values in turn. */
export function membersOf(collection: Collection): unknown[] {
  if (isSet(collection)) return [...collection];
  const members: unknown[] = [];
  for (const [key, member] of collection as Map<unknown, unknown>) members.push(key, member);
  return members;
}

/** The reverse of `eachMember`. For a cycle, make the collection with no members, and then pass it as `made`. */
export function fromMembers(
  kind: 'pairs' | 'set',
  members: readonly unknown[],
  made: Collection = kind === 'set' ? new Set() : new Map(),
): Collection {
  if (made instanceof Set) for (const member of members) made.add(member);
  else for (let index = 0; index < members.length; index += 2) made.set(members[index], members[index + 1]);
  return made;
}

/** What a copy does beyond data. */
export interface Copier extends Classes {
  /** Gives what stands for an object or a function in the copy. By default that is the same one, if it may cross. */
  stand?(value: object): unknown;
  /** Told of what the copy leaves out. */
  readonly drops?: DropLog | undefined;
  /** Told of each part that has been copied. */
  copied?(copy: object, original: object, kind: Kind): void;
}

/** A deep copy, under the rules and limits of a sandbox's boundary. It is not for state, which may have cycles. */
export function copyValue(value: unknown, walk: ValueWalk, copier: Copier): Unchecked {
  if (typeof value === 'string') walk.addBytes(value.length);
  if (typeof value === 'bigint') return walk.checkBigInt(value);
  if (value === null || !['object', 'function', 'symbol'].includes(typeof value)) return value;
  const kind = sortValue(value, walk, copier);
  if (kind === 'object' || kind === 'function') {
    walk.addBytes(BYTES_PER_HANDLE);
    if (copier.stand) return copier.stand(value as object);
    return kind === 'object' || keepingAt(walk) ? value : walk.refuseFunction();
  }
  const copy = copyPart(value, kind, walk, copier);
  if (walk.signature.crossing) copyNote(value as object, copy);
  copier.copied?.(copy, value as object, kind);
  return copy;
}

function copyPart(value: Unchecked, kind: Kind, walk: ValueWalk, copier: Copier): object {
  if (copier.drops && ['list', 'pairs', 'set', 'date'].includes(kind)) copier.drops.inspect(value, walk);
  if (kind === 'date') return new Date(value.getTime());
  if (kind === 'exact') return new Exact(copyValue(value.all, walk, copier));
  if (kind === 'bytes' || kind === 'numbers') {
    walk.addBuffer(value.byteLength);
    return new (globalThis as Unchecked)[value[Symbol.toStringTag]](value);
  }
  if (kind === 'pairs' || kind === 'set') {
    const members: unknown[] = [];
    eachMember(value, walk, (member) => members.push(copyValue(member, walk, copier)));
    return fromMembers(kind, members);
  }
  walk.enter(value);
  const copy = kind === 'list' ? [] : {};
  for (const key of kind === 'list' ? value.keys() : keysOf(value, kind, copier)) {
    walk.at(key);
    if (typeof key === 'string') walk.addBytes(key.length);
    setKey(copy, key, copyValue(value[key], walk, copier));
  }
  walk.leave();
  return copy;
}

/** Counts a value into `walk.size`, as copying it would. */
export function measureValue(value: Unchecked, walk: ValueWalk, classes: Classes): void {
  if (typeof value === 'string') walk.addBytes(value.length);
  if (Object(value) !== value) return;
  const kind = sortValue(value, walk, classes);
  if (kind === 'exact') measureValue(value.all, walk, classes);
  else if (kind === 'bytes') walk.addBuffer(value.length);
  else if (kind === 'numbers') walk.addBuffer(value.length * LUA_SLOT_BYTES);
  else if (kind === 'pairs' || kind === 'set') eachMember(value, walk, (member) => measureValue(member, walk, classes));
  else if (kind === 'list' || kind === 'map' || kind === 'record') {
    walk.enter(value);
    for (const key of kind === 'list' ? value.keys() : keysOf(value, kind, classes)) {
      walk.at(key);
      if (typeof key === 'string') walk.addBytes(key.length);
      measureValue(value[key], walk, classes);
    }
    walk.leave();
  } else walk.addBytes(BYTES_PER_HANDLE);
}

/** A typed array is a list in Lua, whatever the size of its own numbers. */
const LUA_SLOT_BYTES = 16;

/** For copies in which no object may be. */
export const NO_CLASSES: Classes = { classOf: () => undefined };
