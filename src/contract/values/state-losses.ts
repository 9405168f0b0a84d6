import type { DropLog } from './drop-log.js';
import { type Kind, membersOf } from './kinds.js';
import { noteOf } from './notes.js';
import { StateWalk } from './state-walk.js';
import { isPlainObject } from './values.js';

/** A typed array's properties can be listed only with all its indices, which is too slow for a longer one. */
const LONGEST_LISTED = 1024;
/** Its own class's, that of all typed arrays, and `Object`'s. */
const VIEW_PROTOTYPES = 3;
/** A reload on the host's thread has no limit on size, so the search ends well before a walk would refuse it. */
const MAX_SEARCHED = 500_000;

/** Finds what a copy leaves out of one state that lies in the host's own heap, as a Node plugin's does. */
export class StateLosses {
  readonly #drops: Pick<DropLog, 'add' | 'inspect'>;
  readonly #walk: StateWalk;
  readonly #buffers = new Set<ArrayBufferLike>();

  constructor(drops: Pick<DropLog, 'add' | 'inspect'>, walk: StateWalk) {
    this.#drops = drops;
    this.#walk = walk;
  }

  /** Call it once for each part, with the walk at that part. */
  inspect(part: object, kind: Kind): void {
    if (kind === 'object' || kind === 'function' || kind === 'record') return;
    const drops = this.#drops;
    const walk = this.#walk;
    const isView = ArrayBuffer.isView(part);
    // Counting prototypes also works for the built-in classes of another realm.
    if (countPrototypes(part) > (kind === 'map' ? 1 : isView ? VIEW_PROTOTYPES : 2)) drops.add('subclass', walk);
    else if (isView) {
      if (this.#buffers.has(part.buffer)) drops.add('buffer', walk);
      this.#buffers.add(part.buffer);
    }
    if (Object.getOwnPropertySymbols(part).length > (noteOf(part) === undefined ? 0 : 1)) drops.add('hidden', walk);
    if (kind === 'map') this.#inspectProperties(part);
    else if (isView) {
      const { length } = part as Uint8Array;
      if (length <= LONGEST_LISTED && Object.keys(part).length > length) drops.add('properties', walk);
    } else drops.inspect(part, walk);
  }

  #inspectProperties(map: object): void {
    const walk = this.#walk;
    for (const key of Object.getOwnPropertyNames(map)) {
      const property = Object.getOwnPropertyDescriptor(map, key);
      if (!property?.enumerable) this.#drops.add('hidden', walk);
      else if (!('value' in property)) {
        walk.enter();
        walk.at(key);
        this.#drops.add('computed', walk);
        walk.leave();
      }
    }
  }
}

/** For `copyState`, which keeps holes, named properties and the instances of most classes. It runs no getter of a map. */
export function reportReloadLosses(state: unknown, drops: DropLog): void {
  const walk = new StateWalk('onSave');
  const losses = new StateLosses({ add: drops.add.bind(drops), inspect() {} }, walk);
  let left = MAX_SEARCHED;
  const visitAll = (keys: Iterable<string | number>, part: object): void => {
    for (const key of keys) {
      if (left-- <= 0) return;
      walk.at(key);
      visit(Object.getOwnPropertyDescriptor(part, key)?.value);
    }
  };
  const visit = (part: unknown): void => {
    if (typeof part !== 'object' || part === null || walk.copies.has(part)) return;
    walk.copies.set(part, part);
    const prototype = Object.getPrototypeOf(part);
    const list = prototype === Map.prototype || prototype === Set.prototype ? membersOf(part as Set<unknown>) : part;
    const kind = Array.isArray(list) ? 'list' : isPlainObject(part) ? 'map' : undefined;
    if (kind) walk.later(() => visitAll(Array.isArray(list) ? list.keys() : Object.keys(part), list));
    // A `Buffer` stays one.
    if (kind || (ArrayBuffer.isView(part) && countPrototypes(part) === VIEW_PROTOTYPES))
      losses.inspect(part, kind ?? 'numbers');
  };
  visit(state);
  walk.finish();
  drops.flush();
}

function countPrototypes(part: object): number {
  let count = 0;
  for (let at = Object.getPrototypeOf(part); at !== null; at = Object.getPrototypeOf(at)) count++;
  return count;
}
