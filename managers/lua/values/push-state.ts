import { type Notes, notesOf } from '../../../src/contract/values/notes.js';
import { StateWalk } from '../../../src/contract/values/state-walk.js';
import { TextTable } from '../../../src/contract/values/text-table.js';
import type { Type } from '../../../src/index.js';
import type { HostClass, Kind, ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, type LuaKit, LuaType, type Ref, reserve, type Shape, type Thread } from '../engine/engine.js';
import type { LuaRecords } from './records.js';

/** Lua itself shares strings of up to 40 bytes, and a character takes at most three. */
const LONGEST_INTERNED = 13;
const STACK_ROOM = 16;

/** Pushes a value that holds no other parts. */
type PushLeaf = (value: unknown, type: Type | undefined, walk: ValueWalk) => void;

/**
 * Copies one state into Lua. A table or a long string is made once, and is remembered without being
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
  /** The keys of the last map with each first key. Once two in a row have the same, later ones are copied from its shape. */
  readonly #layouts = new Map<string, { readonly keys: readonly string[]; shape: Shape | undefined }>();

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
    reserve(lua, this.#L, STACK_ROOM);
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
    if (kind === 'date' || kind === 'exact') this.#pushLeaf(value, undefined, walk);
    else if (kind === 'bytes' || kind === 'object') {
      this.#pushLeaf(value, undefined, walk);
      this.#remember(value);
    } else if (kind === 'list' || kind === 'numbers' || kind === 'set') this.#newList(value as unknown[], kind);
    else this.#newMap(value as object, kind);
  }

  /** Remembers that what is on top stands for `value`. */
  #remember(value: unknown): Ref {
    const ref = this.#mayBeReplaced ? this.#lua.keep(this.#L, -1) : this.#lua.peek(this.#L, -1);
    if (this.#mayBeReplaced) this.#kept.push(ref);
    if (typeof value === 'string') this.#texts.add(value, ref);
    else this.#walk.copies.set(value, ref);
    return ref;
  }

  #newList(part: unknown[], kind: Kind): void {
    const items = kind === 'set' ? [...part] : part;
    this.#walk.expect(items.length);
    this.#lua.pushTable(this.#L, 'list', items.length);
    this.#fill(part, () => this.#fillList(items, notesOf(part)));
  }

  #newMap(part: object, kind: Kind): void {
    const lua = this.#lua;
    const L = this.#L;
    const notes = notesOf(part);
    const names = kind === 'pairs' ? undefined : this.#kit.keysOf(part, kind);
    const keys = names ? keysFor(names, notes) : [...(part as Map<unknown, unknown>).keys()];
    this.#walk.expect(keys.length);
    for (const key of keys) this.#walk.addKey(key);
    const isBare = names && kind === 'map' && !notes && this.#walk.mayRecurse && hasAll(part, names);
    const layout = isBare ? this.#layouts.get(names[0]) : undefined;
    const isRepeat = layout?.keys.length === keys.length && layout.keys.every((key, index) => key === keys[index]);
    if (isRepeat && layout.shape) {
      const { shape } = layout;
      lua.pushLike?.(L, shape);
      this.#fill(part, () => this.#fillLike(part, shape));
      return;
    }
    const { size, filled } = listPartFor(keys);
    lua.pushTable(L, 'map', keys.length - filled, size);
    if (kind === 'record') this.#records.giveClass(L, this.#kit.classOf(part) as HostClass);
    this.#fill(part, () => this.#fillMap(part, keys, names, notes));
    if (isRepeat) layout.shape ??= lua.shapeOf?.(L, layout.keys);
    else if (isBare) this.#layouts.set(names[0], { keys: names, shape: undefined });
  }

  /** Runs `fill` with the table that is on top now: at once, unless that is too deep. */
  #fill(part: object, fill: () => void): void {
    const table = this.#remember(part);
    const walk = this.#walk;
    if (!walk.mayRecurse) {
      this.#fillLater(table, fill);
      return;
    }
    const mayBeReplaced = this.#mayBeReplaced;
    this.#mayBeReplaced = false;
    reserve(this.#lua, this.#L, STACK_ROOM);
    walk.enter();
    fill();
    walk.leave();
    this.#mayBeReplaced = mayBeReplaced;
  }

  #fillLater(table: Ref, fill: () => void): void {
    this.#walk.later(() => {
      this.#mayBeReplaced = false;
      this.#lua.pushRef(this.#L, table);
      fill();
      this.#lua.setTop(this.#L, -2);
    });
  }

  #fillLike(part: object, shape: Shape): void {
    const { keys } = shape;
    for (let index = 0; index < keys.length; index++) {
      this.#walk.at(keys[index]);
      this.#value((part as Record<string, unknown>)[keys[index]]);
      this.#lua.setMember?.(this.#L, shape, index);
    }
  }

  #fillList(items: readonly unknown[], notes: Notes | undefined): void {
    const areFloats = ArrayBuffer.isView(items) && (items as unknown as Float64Array)[Symbol.toStringTag][0] === 'F';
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

/** Whether no member is nothing, which Lua would leave out. */
function hasAll(map: object, names: readonly string[]): boolean {
  return names.every((name) => ((map as Record<string, unknown>)[name] ?? undefined) !== undefined);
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
