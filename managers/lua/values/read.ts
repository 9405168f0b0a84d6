import { listAsMap, type Notes, newNotes } from '../../../src/contract/values/notes.js';
import type { Type } from '../../../src/index.js';
import { textOf } from '../../../src/platform/bytes/bytes.js';
import {
  type Border,
  Exact,
  fromMembers,
  plainType,
  setKey,
  stateNotes,
  type ValueWalk,
} from '../../../src/sandbox/index.js';
import { type LuaEngine, LuaType, type Ref, reserve, type TableKind, type Thread } from '../engine/engine.js';

const TYPE_NAMES: Record<number, string> = {
  [LuaType.boolean]: 'boolean',
  [LuaType.table]: 'table',
  [LuaType.function]: 'function',
  [LuaType.thread]: 'coroutine',
};

type Key = string | number | bigint | object;

/** Copies values from one engine's stacks to the host. */
export class LuaReader {
  readonly #lua: LuaEngine;
  readonly #border: Border<Ref>;
  readonly #readMember = this.read.bind(this);

  constructor(lua: LuaEngine, border: Border<Ref>) {
    this.#lua = lua;
    this.#border = border;
  }

  /** `index` counts from the bottom of the frame. */
  read(L: Thread, index: number, type: Type | undefined, walk: ValueWalk): unknown {
    const lua = this.#lua;
    const found = lua.typeAt(L, index);
    switch (found) {
      case LuaType.number:
        return lua.numberAt(L, index);
      case LuaType.string: {
        const text = lua.stringAt(L, index, type === 'bytes' || type === 'bytes?', walk);
        if (typeof text !== 'string') walk.addBuffer(0);
        return text;
      }
      case LuaType.nil:
        return undefined;
      case LuaType.boolean:
        return lua.booleanAt(L, index);
      case LuaType.table:
        return this.#readTable(L, index, type, walk);
      default:
        return this.#readOther(L, index, found, walk);
    }
  }

  /** As `read`, for an argument on its way to other plugins, which may want to know that it is a float. */
  readExactly(L: Thread, index: number, walk: ValueWalk): unknown {
    return this.#isWholeFloat(L, index)
      ? new Exact(this.readAll(L, index, 1, undefined, walk))
      : this.read(L, index, undefined, walk);
  }

  /** Reads several results. */
  readAll(L: Thread, first: number, count: number, types: readonly Type[] | undefined, walk: ValueWalk): unknown[] {
    const values = Array.from({ length: count }, (_, at) => this.read(L, first + at, types?.[at], walk));
    const floats = [...values.keys()].filter((at) => this.#isWholeFloat(L, first + at));
    if (floats.length > 0) stateNotes.set(values, { ...newNotes(), floats: new Set(floats) });
    return values;
  }

  #readOther(L: Thread, index: number, found: number, walk: ValueWalk): unknown {
    const lua = this.#lua;
    if (found === LuaType.lightUserdata && lua.isNullAt(L, index)) return null;
    const id = lua.handleAt(L, index);
    if (id !== 0) return this.#border.valueFor(id, walk);
    return found === LuaType.function
      ? this.#readFunction(L, index, walk)
      : walk.refuse(`a ${TYPE_NAMES[found] ?? 'userdata'}`);
  }

  #readFunction(L: Thread, index: number, walk: ValueWalk): unknown {
    return this.#border.callbackFor(this.#lua.identityAt(L, index), walk, () => this.#lua.keep(L, index));
  }

  #readTable(L: Thread, index: number, type: Type | undefined, walk: ValueWalk): unknown {
    const lua = this.#lua;
    reserve(lua, L, 4);
    const { crossing } = walk.signature;
    const takesNotes = crossing === 'state' || crossing === 'plugins' || crossing === 'event';
    const isMap = type === 'map' || type === 'map?';
    const plain = takesNotes ? undefined : lua.readPlain?.(L, index, walk, this.#readMember);
    if (plain) return isMap && Array.isArray(plain) ? listAsMap(plain) : plain;
    const identity = lua.identityAt(L, index);
    const { copies } = walk;
    if (copies?.has(identity)) return copies.get(identity) ?? this.#promise(L, index, walk);
    copies?.set(identity, undefined);
    walk.enter(identity);
    const keyAt = lua.top(L) + 1;
    // Items that come as 1, 2, 3 … are collected as a list, and turned into a map only if anything else follows.
    const items: unknown[] = [];
    let map: Record<string, unknown> | undefined = isMap ? {} : undefined;
    let byObject: [object, unknown][] | undefined;
    let notes: Notes | undefined;
    let count = 0;
    let largest = 0;
    lua.pushNil(L);
    while (lua.next(L, index)) {
      const key = this.#readKey(L, keyAt, walk);
      const position = typeof key === 'number' && Number.isInteger(key) && key > 0 ? key : Infinity;
      largest = Math.max(largest, position);
      walk.at(position !== Infinity ? position - 1 : typeof key === 'object' ? undefined : String(key));
      const value = this.read(L, keyAt + 1, undefined, walk);
      if (takesNotes && this.#isWholeFloat(L, keyAt + 1)) {
        notes ??= newNotes();
        // Under each name that it may get, since it is not yet known whether the table is a list.
        notes.floats.add(typeof key === 'object' ? key : String(key));
        if (typeof key === 'number') notes.floats.add(key - 1);
      }
      lua.setTop(L, keyAt);
      if (position === ++count && map === undefined) {
        items.push(value);
        continue;
      }
      if (!map && (takesNotes || typeof key === 'object') && items.length > 0) {
        notes ??= newNotes();
        for (let at = 1; at <= items.length; at++) notes.numberKeys.set(String(at), at);
      }
      map ??= listAsMap(items);
      if (typeof key === 'object') {
        byObject ??= [];
        byObject.push([key, value]);
        continue;
      }
      const name = typeof key === 'string' ? key : String(key);
      if (Object.hasOwn(map, name))
        walk.refuse('there twice, under a number and under a string', 'Use one kind of key.');
      setKey(map, name, value);
      if (takesNotes && typeof key !== 'string') {
        notes ??= newNotes();
        notes.numberKeys.set(name, key);
      }
    }
    const shown = count === 0 ? this.#readShownRecord(L, index, walk) : undefined;
    walk.leave();
    const isList = !isMap && (count === 0 ? emptyKind(lua.kindAt(L, index), type) === 'list' : largest === count);
    let table: object = shown ?? (isList ? (map ? Object.values(map) : items) : (map ?? {}));
    if (byObject) table = withObjectKeys(table, byObject, notes);
    else if (notes) stateNotes.set(table, notes);
    if (!copies) return table;
    const promised = copies.get(identity);
    copies.set(identity, promised ? fill(promised, table) : table);
    return promised ?? table;
  }

  /** A table that is still being read is part of itself. Gives an empty one of the kind that it will be. */
  #promise(L: Thread, index: number, walk: ValueWalk): object {
    const lua = this.#lua;
    const keyAt = lua.top(L) + 1;
    let count = 0;
    let largest = 0;
    let hasObjects = false;
    for (lua.pushNil(L); lua.next(L, index); lua.setTop(L, keyAt)) {
      const found = lua.typeAt(L, keyAt);
      const key = found === LuaType.number ? lua.numberAt(L, keyAt) : 0;
      largest = Math.max(largest, Number.isInteger(key) && key > 0 ? Number(key) : Infinity);
      hasObjects ||= found === LuaType.userdata;
      walk.expect(++count);
    }
    const promised = hasObjects ? new Map() : largest === count ? [] : {};
    walk.copies?.set(lua.identityAt(L, index), promised);
    return promised;
  }

  /** A read-only record is an empty table, whose metatable lists the record and then `api.null`. */
  #readShownRecord(L: Thread, index: number, walk: ValueWalk): object | undefined {
    const lua = this.#lua;
    const top = lua.top(L);
    if (!lua.pushMetatable(L, index)) return undefined;
    lua.pushItem(L, top + 1, 1);
    lua.pushItem(L, top + 1, 2);
    const isRecord = lua.typeAt(L, -2) === LuaType.table && lua.typeAt(L, -1) === LuaType.lightUserdata;
    if (isRecord) walk.at(undefined);
    const record = isRecord ? (this.#readTable(L, top + 2, 'map', walk) as object) : undefined;
    lua.setTop(L, top);
    return record;
  }

  #readKey(L: Thread, index: number, walk: ValueWalk): Key {
    const lua = this.#lua;
    const found = lua.typeAt(L, index);
    if (found === LuaType.number) return lua.numberAt(L, index);
    const key = found === LuaType.string ? lua.stringAt(L, index, false, walk) : undefined;
    if (typeof key === 'string') return key;
    walk.at(undefined);
    const id = found === LuaType.userdata ? lua.handleAt(L, index) : 0;
    const object = id === 0 ? undefined : this.#border.valueFor(id, walk);
    if (typeof object === 'object') return object;
    const kind = key ? 'a string that is not UTF-8' : `a ${TYPE_NAMES[found] ?? 'userdata'}`;
    return walk.refuse(`a table with ${kind} as a key`, "Use text, numbers or the host's objects as keys.");
  }

  #isWholeFloat(L: Thread, index: number): boolean {
    const lua = this.#lua;
    return (
      lua.typeAt(L, index) === LuaType.number && lua.isFloatAt(L, index) && Number.isInteger(lua.numberAt(L, index))
    );
  }
}

/** A table with one of the host's objects as a key is a `Map`. */
function withObjectKeys(map: object, byObject: [object, unknown][], notes: Notes | undefined): Map<unknown, unknown> {
  const keyOf = (name: unknown): unknown => notes?.numberKeys.get(name as string) ?? name;
  const table = new Map([...Object.entries(map).map(([name, value]) => [keyOf(name), value] as const), ...byObject]);
  const keys = [...Object.keys(map), ...byObject.map(([key]) => key)];
  const floats = [...keys.keys()].filter((index) => notes?.floats.has(keys[index]));
  if (floats.length > 0) stateNotes.set(table, { ...newNotes(), floats: new Set(floats) });
  return table;
}

function fill(promised: object, table: object): object {
  if (promised instanceof Map) fromMembers('pairs', table instanceof Map ? [...table].flat() : [], promised);
  else for (const [key, member] of Object.entries(table)) setKey(promised as Record<string, unknown>, key, member);
  if (stateNotes.has(table)) stateNotes.set(promised, stateNotes.get(table));
  return promised;
}

function emptyKind(arrivedAs: TableKind | undefined, type: Type | undefined): TableKind {
  return arrivedAs ?? (type && plainType(type).startsWith('map') ? 'map' : 'list');
}

/** A Lua string that is not UTF-8 arrives as bytes. */
export function asText(value: unknown): string {
  return value instanceof Uint8Array ? textOf(value) : (value as string);
}
