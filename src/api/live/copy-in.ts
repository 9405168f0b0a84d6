import { copyValue, type Kind, sortValue } from '../../contract/values/kinds.js';
import { liveBehind } from '../../contract/values/live.js';
import { checkKeyLength } from '../../contract/values/long-keys.js';
import { notesOf } from '../../contract/values/notes.js';
import type { Signature, Unchecked } from '../../contract/values/types.js';
import { MAX_DEPTH, ValueWalk } from '../../contract/values/values.js';
import type { LiveClasses } from './loan.js';

export const WRITING = 'a write to live data';
export const LIVE_KEY = 'a key for live data';
export const TO_LIVE_DATA: Signature = { crossing: 'live' };

/** Copies what a plugin writes into `container`, which lies `depth` deep in the live data. */
export function copyIn(value: unknown, container: object, depth: number, classes: LiveClasses): unknown {
  if (Object(value) !== value && typeof value !== 'symbol' && typeof value !== 'bigint') return value;
  const walk = new ValueWalk(WRITING, undefined, TO_LIVE_DATA);
  walk.position = 2;

  function copy(given: Unchecked, level: number): unknown {
    const part = (Object(given) === given && liveBehind(given)?.data) || given;
    if (part === container)
      walk.refuse('a cycle: it holds the place that it is written to', 'Write an id in its place.');
    const kind = Object(part) === part ? sortValue(part, walk, classes) : undefined;
    if (kind !== 'list' && kind !== 'map' && kind !== 'pairs') {
      const copied = copyValue(part, walk, { classOf: (object) => classes.classOf(object), stand, copied: checkKeys });
      return kind === 'record' ? classes.fromCopy(classes.classOf(part)?.name as string, copied) : copied;
    }
    if (level >= MAX_DEPTH) walk.exceed(`would be nested more than ${MAX_DEPTH} deep`);
    walk.enter(part);
    const made = kind === 'list' ? copyList(part, level + 1) : copyEntries(part, kind === 'pairs', level + 1);
    walk.leave();
    return made;
  }

  /** Gives what a set or a record holds in place of an object or a function. */
  function stand(object: object): unknown {
    if (typeof object === 'function') walk.refuseFunction();
    return liveBehind(object) ? walk.refuse('live data inside a set or a record', 'Write a copy of it there.') : object;
  }

  function copyList(list: readonly unknown[], level: number): unknown[] {
    walk.expect(list.length);
    return Array.from(list, (item, index) => {
      walk.at(index);
      return copy(item, level);
    });
  }

  /** A Lua table arrives as a plain object, with a note of its number keys. With any, it becomes a `Map`. */
  function copyEntries(part: Unchecked, isMap: boolean, level: number): object {
    const numberKeys = isMap ? undefined : notesOf(part)?.numberKeys;
    const entries: [Unchecked, unknown][] = [];
    for (const [key, member] of isMap ? part : Object.entries(part)) {
      walk.at(typeof key === 'string' ? key : entries.length);
      checkKeyLength(key, LIVE_KEY);
      if (key === '__proto__') walk.refuse('under the key __proto__, which live data cannot have', 'Use another key.');
      entries.push([copy(numberKeys?.get(key) ?? key, level), copy(member, level)]);
    }
    return isMap || numberKeys?.size ? new Map(entries) : Object.fromEntries(entries);
  }

  return copy(value, depth + 1);
}

/** The members of a set are keys too. */
function checkKeys(copy: Unchecked, _original: object, kind: Kind): void {
  if (kind === 'set' || kind === 'pairs') for (const key of copy.keys()) checkKeyLength(key, LIVE_KEY);
}
