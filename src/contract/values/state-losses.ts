import type { DropLog } from './drop-log.js';
import type { Kind } from './kinds.js';
import { noteOf } from './notes.js';
import type { StateWalk } from './state-walk.js';

/** A typed array's properties can be listed only with all its indices, which is too slow for a longer one. */
const LONGEST_LISTED = 1024;

/** Finds what a copy leaves out of one state that lies in the host's own heap, as a Node plugin's does. */
export class StateLosses {
  readonly #drops: DropLog;
  readonly #walk: StateWalk;
  readonly #buffers = new Set<ArrayBufferLike>();

  constructor(drops: DropLog, walk: StateWalk) {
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
    if (countPrototypes(part) > (kind === 'map' ? 1 : isView ? 3 : 2)) drops.add('subclass', walk);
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

function countPrototypes(part: object): number {
  let count = 0;
  for (let at = Object.getPrototypeOf(part); at !== null; at = Object.getPrototypeOf(at)) count++;
  return count;
}
