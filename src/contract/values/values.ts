import { isUint8Array } from '../../platform/bytes/bytes.js';
import { PluginError } from '../errors.js';
import { clip, quote } from '../text.js';
import type { Signature, Unchecked, Value } from './types.js';

export type { Value };

/** The limits on one crossing: all arguments of a call together, or its result. */
export const MAX_DEPTH = 200;
const MAX_ITEMS = 2_000_000;
export const MAX_BYTES = 64 * 1024 * 1024;

const ITEMS_BETWEEN_CHECKS = 4096;
const BYTES_BETWEEN_CHECKS = 256 * 1024;
export const BYTES_PER_ITEM = 64;
/** What a Uint8Array takes beside its contents. */
export const BYTES_PER_BUFFER = 200;

const MAX_PATH = 400;

const NO_SIGNATURE: Signature = {};
const PLAIN_DATA = 'Pass only booleans, numbers, strings, bytes, lists and plain objects.';

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  // The last test admits objects from another realm, as test runners make them.
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Says whether a value is a promise, or another object with a `then` method. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return typeof value === 'object' && value !== null && typeof (value as Promise<unknown>).then === 'function';
}

/** Sets an own property, also when it is called `__proto__`. */
export function setKey(object: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
}

/** A short phrase for a value in an error message. */
export function describeValue(value: unknown): string {
  if (value === undefined) return 'nothing';
  // A long string is not quoted in part, since a part of a secret could not be found and hidden.
  if (typeof value === 'string')
    return value.length > 60 ? `a string of ${value.length} characters` : `the string ${quote(value)}`;
  if (typeof value === 'function' || typeof value === 'symbol') return `a ${typeof value}`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return 'a list';
  if (isUint8Array(value)) return 'bytes';
  return isPlainObject(value) ? 'a map' : `an instance of ${value.constructor?.name || 'a class'}`;
}

/** Names the part of a value that `keys` lead to, as the subject of a sentence. */
export function describePlace(subject: string, keys: readonly (string | number | undefined)[]): string {
  let path = '';
  for (const key of keys) {
    if (path.length > MAX_PATH * 2) break;
    if (typeof key === 'number') path += `[${key}]`;
    else if (key !== undefined) path += /^[A-Za-z_$][\w$]{0,60}$/.test(key) ? `.${key}` : `[${quote(key)}]`;
  }
  return path ? `${subject}, at ${clip(path.replace(/^\./, ''), MAX_PATH)},` : subject;
}

/**
 * Follows one copy of values. It enforces the limits on size and depth, finds cycles, and tracks the path for errors.
 * A part that appears twice counts twice.
 */
export class ValueWalk {
  /** Which argument is being copied, from 1; 0 for a result, and -1 for the object that a member is used on. */
  position = 0;
  /** The signature of the call, which says where functions and objects may cross. */
  readonly signature: Signature;
  /** What to run when the functions that were borrowed in this walk are given back. Only plugbay uses it. */
  loans: ((hasFailed: boolean) => void)[] | undefined;
  /**
   * Set only while state is copied, whose cycles and shared parts are kept. Maps each part reached so far to its copy.
   */
  readonly copies: Map<unknown, Unchecked> | undefined;
  /** The name of the function whose arguments or result cross. */
  readonly subject: string;
  /** Runs now and then in long copies. */
  readonly checkTime: (() => void) | undefined;
  #items = 0;
  #bytes = 0;
  #depth = 0;
  /** The counts when the outermost container was entered. */
  #itemsBefore = 0;
  #bytesBefore = 0;
  /** Pairs of a container and the key being copied in it. */
  #trail: unknown[] | undefined;

  constructor(subject: string, checkTime?: () => void, signature = NO_SIGNATURE) {
    this.signature = signature;
    this.copies = signature.crossing === 'state' ? new Map() : undefined;
    this.subject = subject;
    this.checkTime = checkTime;
  }

  /** Roughly the memory that a copy of all that was walked takes. */
  get size(): number {
    return this.#bytes + this.#items * BYTES_PER_ITEM;
  }

  /** The key of the member that is being copied. */
  get key(): unknown {
    return this.#depth > 0 ? this.#trail?.[this.#depth * 2 - 1] : undefined;
  }

  enter(container: unknown): void {
    if (this.#depth === 0) {
      this.#itemsBefore = this.#items;
      this.#bytesBefore = this.#bytes;
      this.#trail ??= [container, undefined];
    }
    const trail = this.#trail as unknown[];
    for (let at = 0; at < this.#depth * 2; at += 2) {
      if (trail[at] === container)
        this.refuse('a cycle: it contains itself', 'Break the cycle, or pass an id in its place.');
    }
    if (this.#depth === MAX_DEPTH) this.exceed(`is nested more than ${MAX_DEPTH} deep`);
    trail[this.#depth * 2] = container;
    trail[this.#depth++ * 2 + 1] = undefined;
  }

  /** Moves on to one member of the container last entered. */
  at(key: string | number | undefined): void {
    (this.#trail as unknown[])[this.#depth * 2 - 1] = key;
    this.countItem();
  }

  protected countItem(): void {
    if (++this.#items % ITEMS_BETWEEN_CHECKS === 0) {
      this.expect(0);
      this.checkTime?.();
    }
  }

  leave(): void {
    if (--this.#depth === 0) this.expect(0);
  }

  /** Undoes the counts of a half-finished copy, so that it can begin again. Pass `true` if the copy had finished. */
  restart(isWhole = false): void {
    if ((isWhole || this.#depth > 0) && this.#trail) {
      this.#items = this.#itemsBefore;
      this.#bytes = this.#bytesBefore;
    }
    this.#depth = 0;
    this.copies?.clear();
  }

  /** Throws if `count` more items would pass the limit. Call it before you copy a large container. */
  expect(count: number): void {
    if (this.#items + count > MAX_ITEMS) this.exceed(`has more than ${MAX_ITEMS.toLocaleString('en')} items`);
  }

  /** Counts a string or a key, before they are copied. */
  addBytes(count: number): void {
    const before = this.#bytes;
    this.#bytes += count;
    if (this.#bytes > MAX_BYTES) this.exceed(`holds more than ${MAX_BYTES >> 20} MiB of text and bytes`);
    if ((before % BYTES_BETWEEN_CHECKS) + count > BYTES_BETWEEN_CHECKS) this.checkTime?.();
  }

  /** Counts a Uint8Array, before it is copied. */
  addBuffer(length: number): void {
    this.addBytes(length + BYTES_PER_BUFFER);
  }

  /** Sorts a host value that is an object into the kinds that can cross, or refuses it. */
  kindOf(value: unknown): 'list' | 'map' | 'bytes' {
    if (Array.isArray(value)) return 'list';
    if (isPlainObject(value)) return 'map';
    if (isUint8Array(value)) return 'bytes';
    return typeof value === 'function' ? this.refuseFunction() : this.refuse(describeValue(value));
  }

  checkBigInt(value: bigint): bigint {
    if (value >= -(2n ** 63n) && value < 2n ** 64n) return value;
    return this.refuse('an integer of more than 64 bits', 'Pass it as a string.');
  }

  /** @internal The keys that lead to the member being copied. */
  path(): unknown[] {
    return Array.from({ length: this.#depth }, (_, level) => this.#trail?.[level * 2 + 1]);
  }

  /** Names the member being copied, as the subject of a sentence. */
  where(): string {
    return describePlace(this.#name(), this.path() as (string | number | undefined)[]);
  }

  /** Throws `BAD_VALUE` for the member being copied. */
  refuse(what: string, remedy = PLAIN_DATA): never {
    const advice = what.endsWith(' of Promise') ? 'Await it first.' : remedy;
    throw new PluginError('BAD_VALUE', `${this.where()} is ${what}. ${advice}`);
  }

  /** Throws `BAD_VALUE` for a function where none may cross. */
  refuseFunction(): never {
    if (this.copies)
      this.refuse('a function, which state cannot hold', 'Save a name for it, and make it again in onLoad.');
    const remedy = this.signature.crossing
      ? 'Only calls between plugins, and host functions and events that ask for one, take a function.'
      : "Have the host ask for one, with the type 'function' or fn(…), or with functions: 'keep' in the signature.";
    const colon =
      this.position === 1 && this.#depth > 0 ? ' In Lua, call a function in a table with a dot, not a colon.' : '';
    return this.refuse('a function', `${remedy} For a handler, pass its name.${colon}`);
  }

  /** @internal Throws `LIMIT_EXCEEDED`. */
  exceed(how: string): never {
    throw new PluginError('LIMIT_EXCEEDED', `${this.#name()} ${how}. Pass it in smaller parts.`);
  }

  #name(): string {
    const { position } = this;
    return `${position > 0 ? `argument ${position}` : position < 0 ? 'the object' : 'the result'} of ${this.subject}`;
  }
}
