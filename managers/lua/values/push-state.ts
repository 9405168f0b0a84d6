import { type Notes, notesOf } from '../../../src/contract/values/notes.js';
import { StateWalk } from '../../../src/contract/values/state-walk.js';
import { TextTable } from '../../../src/contract/values/text-table.js';
import type { Type } from '../../../src/index.js';
import type { HostClass, Kind, ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, type LuaKit, LuaType, type Ref, reserve, type Thread } from '../engine/engine.js';
import type { LuaRecords } from './records.js';

/** Lua itself shares strings of up to 40 bytes, and a character takes at most three. */
const LONGEST_INTERNED = 13;

/** Pushes a value that holds no other parts. */
type PushLeaf = (value: unknown, type: Type | undefined, walk: ValueWalk) => void;

/**
 * Copies one state into Lua, a table at a time. A table or a long string is made once, and is remembered without being
 * kept: the table that it was first put in holds it. So the copy takes no more memory than the state did.
 */
export class LuaStatePusher {
  readonly #lua: LuaEngine;
  readonly #L: Thread;
  readonly #kit: LuaKit;
  readonly #records: LuaRecords;
  readonly #walk: StateWalk;
  readonly #pushLeaf: PushLeaf;
  readonly #texts = new TextTable<Ref>();
  /** Two of the host's keys may be one key in Lua, as 1 and 1n are. What such an entry brings is kept until the end. */
  readonly #kept: Ref[] = [];
  #mayBeReplaced = false;

  constructor(lua: LuaEngine, L: Thread, kit: LuaKit, records: LuaRecords, walk: ValueWalk, pushLeaf: PushLeaf) {
    this.#lua = lua;
    this.#L = L;
    this.#kit = kit;
    this.#records = records;
    this.#walk = StateWalk.for(walk);
    this.#pushLeaf = pushLeaf;
  }

  push(state: object): void {
    const lua = this.#lua;
    reserve(lua, this.#L, 16);
    try {
      this.#value(state);
      this.#walk.finish();
    } finally {
      if (!lua.fault) for (const ref of this.#kept) lua.release(ref);
    }
  }

  #value(value: unknown, isFloat = false): void {
    const lua = this.#lua;
    const walk = this.#walk;
    const isLongText = typeof value === 'string' && value.length > LONGEST_INTERNED;
    if (!isLongText && (typeof value !== 'object' || value === null)) {
      this.#pushLeaf(value, isFloat ? 'f64' : undefined, walk);
      return;
    }
    const known = isLongText ? this.#texts.get(value) : (walk.copies.get(value) as Ref | undefined);
    if (known) {
      lua.pushRef(this.#L, known);
      return;
    }
    const kind = isLongText ? 'bytes' : this.#kit.kindOf(value, walk);
    const isLeaf = kind === 'bytes' || kind === 'date' || kind === 'exact' || kind === 'object';
    if (isLeaf) this.#pushLeaf(value, undefined, walk);
    else this.#newTable(value as object, kind);
    if (kind === 'date' || kind === 'exact') return;
    const ref = this.#mayBeReplaced ? lua.keep(this.#L, -1) : lua.peek(this.#L, -1);
    if (this.#mayBeReplaced) this.#kept.push(ref);
    if (isLongText) this.#texts.add(value, ref);
    else walk.copies.set(value, ref);
  }

  #newTable(part: object, kind: Kind): void {
    const lua = this.#lua;
    const L = this.#L;
    const notes = notesOf(part);
    let fill: () => void;
    if (kind === 'list' || kind === 'numbers' || kind === 'set') {
      const items = kind === 'set' ? [...(part as Set<unknown>)] : (part as unknown[]);
      this.#walk.expect(items.length);
      lua.pushTable(L, 'list', items.length);
      fill = () => this.#fillList(items, notes);
    } else {
      const names = kind === 'pairs' ? undefined : this.#kit.keysOf(part, kind);
      const keys = names ? keysFor(names, notes) : [...(part as Map<unknown, unknown>).keys()];
      this.#walk.expect(keys.length);
      const { size, filled } = listPartFor(keys);
      lua.pushTable(L, 'map', keys.length - filled, size);
      if (kind === 'record') this.#records.giveClass(L, this.#kit.classOf(part) as HostClass);
      fill = () => this.#fillMap(part, keys, names, notes);
    }
    const table = lua.peek(L, -1);
    this.#walk.later(() => {
      lua.pushRef(L, table);
      fill();
      lua.setTop(L, -2);
    });
  }

  #fillList(items: readonly unknown[], notes: Notes | undefined): void {
    const areFloats = ArrayBuffer.isView(items) && (items as unknown as Float64Array)[Symbol.toStringTag][0] === 'F';
    this.#mayBeReplaced = false;
    for (let index = 0; index < items.length; index++) {
      const item = items[index];
      this.#walk.at(index);
      if (item === undefined || item === null) this.#lua.pushNull(this.#L);
      else this.#value(item, areFloats || notes?.floats.has(index));
      this.#lua.setItem(this.#L, index + 1);
    }
  }

  /** `names` are a plain object's keys as text. A `Map` has none. */
  #fillMap(part: object, keys: readonly unknown[], names: readonly string[] | undefined, notes?: Notes): void {
    const lua = this.#lua;
    const L = this.#L;
    const hasLookAlikes = names ? notes !== undefined && keys.some(isHugeNumber) : keys.some(hasSecondForm);
    this.#mayBeReplaced = hasLookAlikes;
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index];
      const name = names ? names[index] : index;
      this.#walk.addKey(key);
      const value = names ? (part as Record<string, unknown>)[name] : (part as Map<unknown, unknown>).get(key);
      this.#walk.at(typeof key === 'string' ? key : name);
      const isNull = value === null && notes?.nulls?.has(name);
      if ((value === undefined || value === null) && !isNull) continue;
      this.#key(key);
      if (isNull) lua.pushNull(L);
      else this.#value(value, notes?.floats.has(name));
      lua.setPair(L);
    }
  }

  #key(key: unknown): void {
    const lua = this.#lua;
    const L = this.#L;
    if (key === null) lua.pushNull(L);
    else this.#value(key);
    const type = lua.typeAt(L, -1);
    if (type === LuaType.nil || (type === LuaType.number && Number.isNaN(lua.numberAt(L, -1))))
      this.#walk.refuse('a Map with nothing or NaN as a key, which a Lua table cannot have', 'Use another key.');
  }
}

function keysFor(names: readonly string[], notes: Notes | undefined): readonly unknown[] {
  return notes ? names.map((name) => notes.numberKeys.get(name) ?? name) : names;
}

function isHugeNumber(key: unknown): boolean {
  return typeof key !== 'string' && Math.abs(Number(key)) > Number.MAX_SAFE_INTEGER;
}

function hasSecondForm(key: unknown): boolean {
  return typeof key === 'bigint' || ArrayBuffer.isView(key) || typeof (key as Date | undefined)?.getTime === 'function';
}

/** As in Lua, the list part of a table is the longest run of the keys 1, 2, 3 … that is more than half filled. */
function listPartFor(keys: readonly unknown[]): { size: number; filled: number } {
  const positions = keys.filter((key): key is number => Number.isInteger(key) && (key as number) > 0);
  const last = positions.sort((a, b) => a - b).findLastIndex((position, rank) => position < (rank + 1) * 2);
  return { size: positions[last] ?? 0, filled: last + 1 };
}
