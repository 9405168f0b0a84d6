import { holdsFunction, memberType } from '../../../src/contract/values/composites.js';
import type { DropLog } from '../../../src/contract/values/drop-log.js';
import { listAsMap, type Notes, newNotes, setNote } from '../../../src/contract/values/notes.js';
import type { Type } from '../../../src/index.js';
import { textOf } from '../../../src/platform/bytes/bytes.js';
import { Exact, plainType, setKey, type ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, type LuaKit, LuaType, reserve, type TableKind, type Thread } from '../engine/engine.js';
import { isCallable, isWholeFloat, pushShown, reportMetatable } from './inspect.js';
import { LuaStateReader } from './read-state.js';
import type { LuaRecords } from './records.js';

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
  readonly #kit: LuaKit;
  readonly #records: LuaRecords;
  readonly #drops: DropLog;
  readonly #readMember = this.#read.bind(this);

  constructor(lua: LuaEngine, kit: LuaKit, records: LuaRecords, drops: DropLog) {
    this.#drops = drops;
    this.#lua = lua;
    this.#kit = kit;
    this.#records = records;
  }

  /** `index` counts from the bottom of the frame. */
  read(L: Thread, index: number, type: Type | undefined, walk: ValueWalk): unknown {
    const value = walk.copies ? this.#readState(L, index, walk) : this.#read(L, index, type, walk);
    this.#drops.flush();
    return value;
  }

  #readState(L: Thread, index: number, walk: ValueWalk): unknown {
    const readLeaf = (at: number, own: ValueWalk): unknown => this.#read(L, at, undefined, own);
    return new LuaStateReader(this.#lua, L, walk, readLeaf, (at) => this.#isWhole(L, at), this.#drops).read(index);
  }

  #read(L: Thread, index: number, type: Type | undefined, walk: ValueWalk): unknown {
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
    return isWholeFloat(this.#lua, L, index)
      ? new Exact(this.readAll(L, index, 1, undefined, walk))
      : this.read(L, index, undefined, walk);
  }

  /** Reads several results. */
  readAll(L: Thread, first: number, count: number, types: readonly Type[] | undefined, walk: ValueWalk): unknown[] {
    const values = Array.from({ length: count }, (_, at) => this.read(L, first + at, types?.[at], walk));
    const floats = [...values.keys()].filter((at) => isWholeFloat(this.#lua, L, first + at));
    if (floats.length > 0) setNote(values, newNotes(floats));
    return values;
  }

  #readOther(L: Thread, index: number, found: number, walk: ValueWalk): unknown {
    const lua = this.#lua;
    if (found === LuaType.lightUserdata && lua.isNullAt(L, index)) return null;
    const id = lua.handleAt(L, index);
    if (id !== 0) return this.#kit.valueFor(id, walk);
    return found === LuaType.function
      ? this.#readFunction(L, index, walk)
      : walk.refuse(`a ${TYPE_NAMES[found] ?? 'userdata'}`);
  }

  #readFunction(L: Thread, index: number, walk: ValueWalk): unknown {
    return this.#kit.callbackFor(this.#lua.identityAt(L, index), walk, () => this.#lua.keep(L, index));
  }

  #readTable(L: Thread, index: number, type: Type | undefined, walk: ValueWalk): unknown {
    const lua = this.#lua;
    reserve(lua, L, 5);
    const { crossing } = walk.signature;
    const takesNotes = crossing === 'plugins' || crossing === 'event' || crossing === 'live';
    const isMap = type === 'map' || type === 'map?';
    // The host's checks read a table by its type. Only a table with `__call` has to be told from data here.
    const outer = typeof type === 'object' && holdsFunction(type) ? type : undefined;
    const plain = takesNotes || outer ? undefined : lua.readPlain?.(L, index, walk, this.#readMember);
    if (plain) return isMap && Array.isArray(plain) ? listAsMap(plain) : plain;
    if (isCallable(lua, L, index) && this.#wantsFunction(L, type, walk)) return this.#readFunction(L, index, walk);
    if (pushShown(lua, L, index)) return this.#readShown(L, index, walk);
    const guest = this.#records.guestClassAt(L, index);
    if (guest === undefined) reportMetatable(lua, L, index, walk, this.#drops);
    walk.enter(lua.identityAt(L, index));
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
      const value = this.#read(L, keyAt + 1, memberType(outer, typeof key === 'string' ? key : undefined), walk);
      if (takesNotes && isWholeFloat(this.#lua, L, keyAt + 1)) {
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
    walk.leave();
    const isList = !isMap && (count === 0 ? emptyKind(lua.kindAt(L, index), type) === 'list' : largest === count);
    const table: object = isList ? (map ? Object.values(map) : items) : (map ?? {});
    if (byObject) return withObjectKeys(table, byObject, notes);
    if (notes) setNote(table, notes);
    return guest === undefined ? table : this.#kit.guestClasses.copyOut(guest, table, walk);
  }

  #wantsFunction(L: Thread, type: Type | undefined, walk: ValueWalk): boolean {
    const { subject, position, signature } = walk;
    if (signature.crossing === 'listener') return true;
    if (type) return plainType(type).startsWith('function');
    if (position !== 2 || (subject !== 'api.emit' && subject !== 'api.contribute')) return false;
    // The type goes with the name in the first argument, and only the host's side knows it.
    const name = this.#lua.typeAt(L, 1) === LuaType.string && this.#lua.stringAt(L, 1, false, walk);
    return typeof name === 'string' && this.#kit.wantsFunction(subject, name, walk);
  }

  /** Whether a table in a state is read as one value, and not as a part of the state's graph. */
  #isWhole(L: Thread, index: number): boolean {
    if (!pushShown(this.#lua, L, index)) return this.#records.guestClassAt(L, index) !== undefined;
    this.#lua.setTop(L, -3);
    return true;
  }

  /** Reads the value that `pushShown` has left on the stack, for the table at `index`. */
  #readShown(L: Thread, index: number, walk: ValueWalk): unknown {
    const lua = this.#lua;
    const top = lua.top(L);
    walk.enter(lua.identityAt(L, index));
    walk.at(undefined);
    const record = this.#read(L, top, 'map', walk);
    walk.leave();
    lua.setTop(L, top - 2);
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
    const object = id === 0 ? undefined : this.#kit.valueFor(id, walk);
    if (typeof object === 'object') return object;
    const kind = key ? 'a string that is not UTF-8' : `a ${TYPE_NAMES[found] ?? 'userdata'}`;
    return walk.refuse(`a table with ${kind} as a key`, "Use text, numbers or the host's objects as keys.");
  }
}

/** A table with one of the host's objects as a key is a `Map`. */
function withObjectKeys(map: object, byObject: [object, unknown][], notes: Notes | undefined): Map<unknown, unknown> {
  const keyOf = (name: unknown): unknown => notes?.numberKeys.get(name as string) ?? name;
  const table = new Map([...Object.entries(map).map(([name, value]) => [keyOf(name), value] as const), ...byObject]);
  const keys = [...Object.keys(map), ...byObject.map(([key]) => key)];
  const floats = [...keys.keys()].filter((index) => notes?.floats.has(keys[index]));
  if (floats.length > 0) setNote(table, newNotes(floats));
  return table;
}

function emptyKind(arrivedAs: TableKind | undefined, type: Type | undefined): TableKind {
  return arrivedAs ?? (type && plainType(type).startsWith('map') ? 'map' : 'list');
}

/** A Lua string that is not UTF-8 arrives as bytes. */
export function asText(value: unknown): string {
  return value instanceof Uint8Array ? textOf(value) : (value as string);
}
