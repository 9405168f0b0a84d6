import { memberType } from '../../../src/contract/values/composites.js';
import { type Notes, notesOf } from '../../../src/contract/values/notes.js';
import type { Type } from '../../../src/index.js';
import { type Exact, eachMember, type ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, type LuaKit, LuaType, reserve, type Shape, type Thread } from '../engine/engine.js';
import { LuaStatePusher } from './push-state.js';
import type { LuaRecords } from './records.js';

/** A list of this many records is worth finding their shape for. */
const LEAST_RECORDS = 8;

function isFloatType(type: Type | undefined): boolean {
  return type === 'f64' || type === 'f32' || type === 'f64?' || type === 'f32?';
}

const typeAt = (notes: Notes | undefined, key: unknown): Type | undefined =>
  notes?.floats.has(key) ? 'f64' : undefined;

/** Copies the host's values onto one engine's stacks. */
export class LuaPusher {
  readonly #lua: LuaEngine;
  readonly #kit: LuaKit;
  readonly #records: LuaRecords;
  /** Whether the plugin gets other Lua plugins' values exactly. */
  readonly #isExact: boolean;

  constructor(lua: LuaEngine, kit: LuaKit, records: LuaRecords, isExact: boolean) {
    this.#lua = lua;
    this.#kit = kit;
    this.#records = records;
    this.#isExact = isExact;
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
    } else this.#pushObject(L, value as object, walk, type);
  }

  /** Pushes several results, and gives their count. */
  pushAll(L: Thread, values: readonly unknown[], types: readonly Type[] | undefined, walk: ValueWalk): number {
    const notes = notesOf(values);
    reserve(this.#lua, L, values.length + 2);
    for (const [index, value] of values.entries()) this.push(L, value, types?.[index] ?? typeAt(notes, index), walk);
    return values.length;
  }

  #pushObject(L: Thread, value: object, walk: ValueWalk, type?: Type): void {
    const lua = this.#lua;
    const kind = this.#kit.kindOf(value, walk);
    if (kind === 'bytes') {
      walk.addBuffer((value as Uint8Array).length);
      lua.pushBytes(L, value as Uint8Array);
      return;
    }
    reserve(lua, L, 10);
    if (walk.copies && kind !== 'object' && kind !== 'function' && kind !== 'date' && kind !== 'exact') {
      new LuaStatePusher(lua, L, this.#kit, this.#records, walk, this.push.bind(this, L)).push(value);
      return;
    }
    if (kind === 'record') this.#records.push(L, value, walk, this);
    else if (kind === 'map') this.#pushMap(L, value, walk, type);
    else if (kind === 'list' || kind === 'numbers') this.#pushList(L, value as unknown[], walk, memberType(type));
    else if (kind === 'object' || kind === 'function') this.#kit.writeReference(L, value);
    else if (kind === 'set') this.#pushSet(L, value as Set<unknown>, walk);
    else if (kind === 'pairs') this.#pushPairs(L, value as Map<unknown, unknown>, walk, memberType(type));
    else if (kind === 'date') this.push(L, (value as Date).getTime(), undefined, walk);
    else this.push(L, (value as Exact).all[0], typeAt(notesOf((value as Exact).all), 0), walk);
  }

  #notes(table: object, { signature: { crossing } }: ValueWalk): Notes | undefined {
    return this.#isExact && (crossing === 'plugins' || crossing === 'event') ? notesOf(table) : undefined;
  }

  #pushList(L: Thread, list: ArrayLike<unknown>, walk: ValueWalk, itemType?: Type): void {
    const notes = this.#notes(list, walk);
    const type =
      ArrayBuffer.isView(list) && /^Float/.test((list as Float64Array)[Symbol.toStringTag]) ? 'f64' : itemType;
    walk.enter(list);
    walk.expect(list.length);
    this.#lua.pushTable(L, 'list', list.length);
    let shape: Shape | undefined;
    for (let index = 0; index < list.length; index++) {
      const item = list[index];
      walk.at(index);
      if (shape && this.#pushLike(L, item, shape, walk, type)) this.#lua.setItem(L, index + 1);
      else this.#pushItem(L, item, index + 1, type ?? typeAt(notes, index), walk);
      if (index === 0 && list.length >= LEAST_RECORDS && this.#isBareMap(item, walk)) shape = this.#firstShape(L, item);
    }
    walk.leave();
  }

  #isBareMap(item: unknown, walk: ValueWalk): item is Record<string, unknown> {
    const isPlain = typeof item === 'object' && item !== null && Object.getPrototypeOf(item) === Object.prototype;
    return isPlain && this.#kit.kindOf(item, walk) === 'map' && !this.#notes(item, walk);
  }

  /** The shape of the first item of the list on top. */
  #firstShape(L: Thread, item: object): Shape | undefined {
    const lua = this.#lua;
    lua.pushItem(L, lua.top(L), 1);
    const shape = lua.shapeOf?.(L, Object.keys(item));
    lua.setTop(L, -2);
    return shape;
  }

  /** Pushes a record if it has just these keys, and says so. */
  #pushLike(L: Thread, item: unknown, shape: Shape, walk: ValueWalk, type?: Type): boolean {
    if (!this.#isBareMap(item, walk)) return false;
    const lua = this.#lua as Required<LuaEngine>;
    const keys = Object.keys(item);
    if (keys.length !== shape.keys.length) return false;
    for (let at = 0; at < keys.length; at++) if (keys[at] !== shape.keys[at]) return false;
    walk.enter(item);
    lua.pushLike(L, shape);
    for (let at = 0; at < keys.length; at++) {
      walk.at(keys[at]);
      walk.addBytes(keys[at].length);
      this.push(L, item[keys[at]], memberType(type, keys[at]), walk);
      lua.setMember(L, shape, at);
    }
    walk.leave();
    return true;
  }

  #pushItem(L: Thread, item: unknown, position: number, type: Type | undefined, walk: ValueWalk): void {
    if (item === undefined || item === null) this.#lua.pushNull(L);
    else this.push(L, item, type, walk);
    this.#lua.setItem(L, position);
  }

  #pushSet(L: Thread, set: Set<unknown>, walk: ValueWalk): void {
    let count = 0;
    walk.expect(set.size);
    this.#lua.pushTable(L, 'list', set.size);
    eachMember(set, walk, (member) => this.#pushItem(L, member, ++count, undefined, walk));
  }

  #pushMap(L: Thread, map: object, walk: ValueWalk, type?: Type): void {
    const notes = this.#notes(map, walk);
    const keys = Object.keys(map);
    walk.enter(map);
    this.#lua.pushTable(L, 'map', keys.length);
    for (const key of keys) {
      walk.at(key);
      this.push(L, notes?.numberKeys.get(key) ?? key, undefined, walk);
      this.push(L, (map as Record<string, unknown>)[key], memberType(type, key) ?? typeAt(notes, key), walk);
      this.#lua.setPair(L);
    }
    walk.leave();
  }

  #pushPairs(L: Thread, pairs: Map<unknown, unknown>, walk: ValueWalk, valueType?: Type): void {
    const notes = this.#notes(pairs, walk);
    let count = 0;
    walk.expect(pairs.size);
    this.#lua.pushTable(L, 'map', pairs.size);
    eachMember(pairs, walk, (member) => {
      const isKey = count++ % 2 === 0;
      this.push(L, member, isKey ? undefined : (valueType ?? typeAt(notes, count / 2 - 1)), walk);
      if (!isKey) this.#lua.setPair(L);
      else if (member === undefined || member === null || this.#isNaN(L))
        walk.refuse('a Map with nothing or NaN as a key, which a Lua table cannot have', 'Use another key.');
    });
  }

  #isNaN(L: Thread): boolean {
    return this.#lua.typeAt(L, -1) === LuaType.number && Number.isNaN(this.#lua.numberAt(L, -1));
  }
}
