import { PluginError, type Type } from '../../src/index.js';
import { textOf } from '../../src/platform/bytes.js';
import { plainType, setKey, stateNotes, type ValueWalk } from '../../src/sandbox/index.js';
import { type LuaEngine, LuaType, type TableKind, type Thread } from './engine.js';

const TYPE_NAMES: Record<number, string> = {
  [LuaType.boolean]: 'boolean',
  [LuaType.table]: 'table',
  [LuaType.function]: 'function',
  [LuaType.thread]: 'coroutine',
};

/**
 * What JavaScript cannot tell about a table that was read as saved state: which keys were numbers, and which
 * whole numbers were floats. With it, the next Lua to be given that state gets the same tables.
 */
interface Notes {
  readonly numberKeys: Map<string, number | bigint>;
  readonly floats: Set<string | number>;
}

function isFloatType(type: Type | undefined): boolean {
  return type === 'f64' || type === 'f32' || type === 'f64?' || type === 'f32?';
}

/** Copies values between the host and one engine's stacks. */
export class LuaValues {
  readonly #lua: LuaEngine;
  /** Set while saved state crosses. */
  keepsNotes = false;

  constructor(lua: LuaEngine) {
    this.#lua = lua;
  }

  reserve(L: Thread, count: number): void {
    if (!this.#lua.reserve(L, count))
      throw new PluginError('LIMIT_EXCEEDED', "Lua's stack is full. Look for recursion without an end.");
  }

  /** The caller has made room for two values. */
  push(L: Thread, value: unknown, type: Type | undefined, walk: ValueWalk): void {
    const lua = this.#lua;
    if (typeof value === 'number') {
      if (Number.isInteger(value) && !Object.is(value, -0) && !isFloatType(type)) lua.pushWhole(L, value);
      else lua.pushFloat(L, value);
    } else if (typeof value === 'string') {
      walk.addBytes(value.length);
      if (!lua.pushText(L, value))
        walk.refuse('a string with a lone surrogate, which UTF-8 cannot hold', 'Pass it through toWellFormed().');
    } else if (typeof value === 'boolean') lua.pushBoolean(L, value);
    else if (value === undefined || value === null) lua.pushNil(L);
    else if (typeof value === 'bigint') {
      if (!lua.pushBigInt(L, walk.checkBigInt(value)))
        walk.refuse(`${value}, which this Lua engine cannot hold exactly`, 'Pass it as a string.');
    } else this.#pushObject(L, value, walk);
  }

  #pushObject(L: Thread, value: unknown, walk: ValueWalk): void {
    const lua = this.#lua;
    const kind = walk.kindOf(value);
    if (kind === 'bytes') {
      walk.addBuffer((value as Uint8Array).length);
      lua.pushBytes(L, value as Uint8Array);
      return;
    }
    this.reserve(L, 5);
    walk.enter(value);
    const notes = this.keepsNotes ? (stateNotes.get(value as object) as Notes | undefined) : undefined;
    if (Array.isArray(value)) {
      walk.expect(value.length);
      lua.pushTable(L, 'list', value.length);
      for (let index = 0; index < value.length; index++) {
        walk.at(index);
        const item = value[index];
        if (item === undefined || item === null) lua.pushNull(L);
        else this.push(L, item, notes?.floats.has(index) ? 'f64' : undefined, walk);
        lua.setItem(L, index + 1);
      }
    } else {
      const keys = Object.keys(value as object);
      lua.pushTable(L, 'map', keys.length);
      for (const key of keys) {
        walk.at(key);
        this.push(L, notes?.numberKeys.get(key) ?? key, undefined, walk);
        this.push(L, (value as Record<string, unknown>)[key], notes?.floats.has(key) ? 'f64' : undefined, walk);
        lua.setPair(L);
      }
    }
    walk.leave();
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
      case LuaType.function:
        return walk.refuseFunction();
      default:
        return found === LuaType.lightUserdata && lua.isNullAt(L, index)
          ? null
          : walk.refuse(`a ${TYPE_NAMES[found] ?? 'userdata'}`);
    }
  }

  #readTable(L: Thread, index: number, type: Type | undefined, walk: ValueWalk): unknown {
    const lua = this.#lua;
    this.reserve(L, 3);
    walk.enter(lua.identityAt(L, index));
    const notes: Notes | undefined = this.keepsNotes ? { numberKeys: new Map(), floats: new Set() } : undefined;
    const keyAt = lua.top(L) + 1;
    // Items that come as 1, 2, 3 … are collected as a list, and turned into a map only if anything else follows.
    const items: unknown[] = [];
    let map: Record<string, unknown> | undefined;
    let count = 0;
    let largest = 0;
    lua.pushNil(L);
    while (lua.next(L, index)) {
      const key = this.#readKey(L, keyAt, walk);
      const position = typeof key === 'number' && Number.isInteger(key) && key > 0 ? key : Infinity;
      largest = Math.max(largest, position);
      walk.at(position === Infinity ? String(key) : position - 1);
      const value = this.read(L, keyAt + 1, undefined, walk);
      if (notes) this.#note(L, keyAt + 1, key, notes);
      lua.setTop(L, keyAt);
      if (position === ++count && map === undefined) {
        items.push(value);
        continue;
      }
      map ??= items.length === 0 ? {} : Object.fromEntries(items.map((item, at) => [at + 1, item]));
      const name = typeof key === 'string' ? key : String(key);
      if (Object.hasOwn(map, name))
        walk.refuse('there twice, under a number and under a string', 'Use one kind of key.');
      setKey(map, name, value);
    }
    walk.leave();
    const isList = count === 0 ? emptyKind(lua.kindAt(L, index), type) === 'list' : largest === count;
    const table = isList ? (map ? Object.values(map) : items) : (map ?? {});
    if (notes) stateNotes.set(table, notes);
    return table;
  }

  #readKey(L: Thread, index: number, walk: ValueWalk): string | number | bigint {
    const found = this.#lua.typeAt(L, index);
    if (found === LuaType.number) return this.#lua.numberAt(L, index);
    const key = found === LuaType.string ? this.#lua.stringAt(L, index, false, walk) : undefined;
    if (typeof key === 'string') return key;
    walk.at(undefined);
    return walk.refuse(
      `a table with ${key ? 'a string that is not UTF-8' : `a ${TYPE_NAMES[found] ?? 'userdata'}`} as a key`,
      'Use text or numbers as keys.',
    );
  }

  #note(L: Thread, valueAt: number, key: string | number | bigint, { numberKeys, floats }: Notes): void {
    if (typeof key !== 'string') numberKeys.set(String(key), key);
    if (this.#lua.typeAt(L, valueAt) !== LuaType.number || !this.#lua.isFloatAt(L, valueAt)) return;
    // Under both names, since it is not yet known whether the table is a list.
    floats.add(String(key));
    if (typeof key === 'number') floats.add(key - 1);
  }
}

function emptyKind(arrivedAs: TableKind | undefined, type: Type | undefined): TableKind {
  return arrivedAs ?? (type && plainType(type).startsWith('map') ? 'map' : 'list');
}

/** A Lua string that is not UTF-8 arrives as bytes. */
export function asText(value: unknown): string {
  return value instanceof Uint8Array ? textOf(value) : (value as string);
}
