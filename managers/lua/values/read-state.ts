import type { DropLog } from '../../../src/contract/values/drop-log.js';
import { type Notes, newNotes, setNote } from '../../../src/contract/values/notes.js';
import { StateWalk } from '../../../src/contract/values/state-walk.js';
import { SHARED_TEXT_LENGTH, TextTable } from '../../../src/contract/values/text-table.js';
import { setKey, type ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, LuaType, type Ref, reserve, type TableKind, type Thread } from '../engine/engine.js';
import { isWholeFloat, reportMetatable } from './inspect.js';

const ENTRIES_BETWEEN_CHECKS = 1024;

/** Reads a value that is not a table, or a table that is read whole. */
type ReadLeaf = (index: number, walk: ValueWalk) => unknown;

/** Says where a table's entries are in the reader's lists. Its copy is made once its keys are known. */
class Table {
  start = 0;
  end = 0;
  copy!: object;
}

const resolve = (value: unknown): unknown => (value instanceof Table ? value.copy : value);
const isNumber = (key: unknown): key is number | bigint => typeof key === 'number' || typeof key === 'bigint';
const isPosition = (key: unknown): key is number => Number.isInteger(key) && (key as number) > 0;

/**
 * Copies one state out of Lua, a table at a time. Lua allocates nothing meanwhile, so its collector cannot free a table
 * that waits for its turn.
 */
export class LuaStateReader {
  readonly #lua: LuaEngine;
  readonly #L: Thread;
  readonly #walk: StateWalk;
  readonly #readLeaf: ReadLeaf;
  readonly #isWhole: (index: number) => boolean;
  readonly #drops: DropLog;
  readonly #tables: Table[] = [];
  /** The entries of all tables, with a `Table` for each table among them. */
  readonly #keys: unknown[] = [];
  readonly #values: unknown[] = [];
  /** The entries whose values are whole floats. */
  readonly #floats = new Set<number>();
  readonly #texts = new TextTable<string>();

  constructor(
    lua: LuaEngine,
    L: Thread,
    walk: ValueWalk,
    readLeaf: ReadLeaf,
    isWhole: (index: number) => boolean,
    drops: DropLog,
  ) {
    this.#lua = lua;
    this.#L = L;
    this.#walk = StateWalk.for(walk);
    this.#readLeaf = readLeaf;
    this.#isWhole = isWhole;
    this.#drops = drops;
  }

  read(index: number): unknown {
    reserve(this.#lua, this.#L, 10);
    const root = this.#value(index);
    this.#walk.finish();
    for (const table of this.#tables) this.#fill(table);
    return resolve(root);
  }

  #value(index: number): unknown {
    const lua = this.#lua;
    const walk = this.#walk;
    const type = lua.typeAt(this.#L, index);
    if (type !== LuaType.table && type !== LuaType.string) return this.#readLeaf(index, walk);
    const identity = lua.identityAt(this.#L, index);
    const known = walk.copies.get(identity);
    if (known !== undefined) return known;
    let copy: unknown;
    if (type === LuaType.string) copy = this.#readLeaf(index, walk);
    else if (this.#isWhole(index)) copy = walk.whole((own) => this.#readLeaf(index, own));
    else copy = this.#newTable(lua.peek(this.#L, index));
    if (typeof copy === 'string') {
      if (copy.length < SHARED_TEXT_LENGTH) return copy;
      copy = this.#texts.get(copy) ?? this.#texts.add(copy, copy);
    }
    walk.copies.set(identity, copy);
    return copy;
  }

  #newTable(ref: Ref): Table {
    const table = new Table();
    this.#tables.push(table);
    this.#walk.later(() => this.#readTable(table, ref));
    return table;
  }

  #readTable(table: Table, ref: Ref): void {
    const lua = this.#lua;
    const L = this.#L;
    const index = lua.top(L) + 1;
    lua.pushRef(L, ref);
    reportMetatable(lua, L, index, this.#walk, this.#drops);
    table.start = this.#keys.length;
    this.#readEntries(lua.top(L));
    table.end = this.#keys.length;
    table.copy = emptyCopy(this.#keys.slice(table.start), lua.kindAt(L, index));
    lua.setTop(L, index - 1);
  }

  #readEntries(index: number): void {
    const lua = this.#lua;
    const L = this.#L;
    for (lua.pushNil(L); lua.next(L, index); lua.setTop(L, index + 1)) {
      this.#walk.toKey();
      const key = this.#value(index + 1);
      this.#walk.addKey(key);
      this.#walk.at(isPosition(key) ? key - 1 : typeof key === 'object' ? '(key)' : String(key));
      if (isWholeFloat(lua, L, index + 2)) this.#floats.add(this.#keys.length);
      this.#keys.push(key);
      this.#values.push(this.#value(index + 2));
    }
  }

  #fill({ start, end, copy }: Table): void {
    let notes: Notes | undefined;
    for (let entry = start; entry < end; entry++) {
      if (entry % ENTRIES_BETWEEN_CHECKS === 0) this.#walk.checkTime?.();
      const key = this.#keys[entry];
      const value = resolve(this.#values[entry]);
      let name: string | number = entry - start;
      if (Array.isArray(copy)) {
        name = (key as number) - 1;
        copy[name] = value;
      } else if (copy instanceof Map) copy.set(resolve(key), value);
      else {
        name = String(key);
        setKey(copy as Record<string, unknown>, name, value);
        if (isNumber(key)) {
          notes ??= newNotes();
          notes.numberKeys.set(name, key);
        }
      }
      // The note tells a save that this key is `api.null`.
      if (key === null) notes ??= newNotes();
      if (this.#floats.has(entry)) {
        notes ??= newNotes();
        notes.floats.add(name);
      } else if (value === null && !Array.isArray(copy)) {
        notes ??= newNotes();
        notes.nulls = (notes.nulls ?? new Set()).add(name);
      }
    }
    if (notes) setNote(copy, notes);
  }
}

/** A table is a `Map` if a plain object could not tell its keys apart. */
function emptyCopy(keys: readonly unknown[], arrivedAs: TableKind | undefined): object {
  if (keys.length === 0) return arrivedAs === 'map' ? {} : [];
  if (keys.every((key) => isPosition(key) && key <= keys.length)) return new Array(keys.length);
  if (keys.every((key) => typeof key === 'string')) return {};
  const areNames = keys.every((key) => typeof key === 'string' || isNumber(key));
  return areNames && new Set(keys.map(String)).size === keys.length ? {} : new Map();
}
