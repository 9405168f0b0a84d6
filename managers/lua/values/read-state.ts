import type { DropLog } from '../../../src/contract/values/drop-log.js';
import { type Notes, newNotes, setNote } from '../../../src/contract/values/notes.js';
import { StateWalk } from '../../../src/contract/values/state-walk.js';
import { SHARED_TEXT_LENGTH, TextTable } from '../../../src/contract/values/text-table.js';
import { setKey, type ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, LuaType, type Ref, reserve, type TableKind, type Thread } from '../engine/engine.js';
import { isWholeFloat, reportMetatable } from './inspect.js';

const ENTRIES_BETWEEN_CHECKS = 1024;
const STACK_ROOM = 10;

/** Reads a value that is not a table, or a table that is read whole. */
type ReadLeaf = (index: number, walk: ValueWalk) => unknown;

/** Stands for a table until its copy is made, which needs its keys. */
class Table {
  copy: object | undefined;
  /** What is still to be put into the copy, or noted on it. */
  entries: Entry[] | undefined;
}

interface Entry {
  readonly key: unknown;
  readonly value: unknown;
  readonly isWholeFloat: boolean;
}

const resolve = (value: unknown): unknown => (value instanceof Table ? value.copy : value);
const isNumber = (key: unknown): key is number | bigint => typeof key === 'number' || typeof key === 'bigint';
const isPosition = (key: unknown): key is number => Number.isInteger(key) && (key as number) > 0;

/**
 * Copies one state out of Lua. Lua allocates nothing meanwhile, so its collector cannot free a table
 * that waits for its turn.
 */
export class LuaStateReader {
  readonly #lua: LuaEngine;
  readonly #L: Thread;
  readonly #walk: StateWalk;
  readonly #readLeaf: ReadLeaf;
  readonly #isWhole: (index: number) => boolean;
  readonly #drops: DropLog;
  readonly #texts = new TextTable<string>();
  /** The tables that have `entries`. */
  readonly #unfinished: Table[] = [];
  /** The table that the engine is copying by its faster way. */
  #plain = new Table();
  #filled = 0;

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
    reserve(this.#lua, this.#L, STACK_ROOM);
    const root = this.#value(index);
    this.#walk.finish();
    for (const { copy, entries } of this.#unfinished) if (copy && entries) this.#fill(copy, entries);
    return resolve(root);
  }

  /** Gives a `Table` for a table that has no copy yet. */
  #value(index: number): unknown {
    const lua = this.#lua;
    const walk = this.#walk;
    const type = lua.typeAt(this.#L, index);
    if (type !== LuaType.table && type !== LuaType.string) return this.#readLeaf(index, walk);
    const identity = lua.identityAt(this.#L, index);
    const known = walk.copies.get(identity);
    if (known !== undefined) return resolve(known) ?? known;
    let copy: unknown;
    if (type === LuaType.string) copy = this.#readLeaf(index, walk);
    else if (this.#isWhole(index)) copy = walk.whole((own) => this.#readLeaf(index, own));
    else return this.#newTable(index, identity);
    if (typeof copy === 'string') {
      if (copy.length < SHARED_TEXT_LENGTH) return copy;
      copy = this.#texts.get(copy) ?? this.#texts.add(copy, copy);
    }
    walk.copies.set(identity, copy);
    return copy;
  }

  #newTable(index: number, identity: unknown): object {
    const table = new Table();
    this.#walk.copies.set(identity, table);
    if (this.#walk.mayRecurse) {
      const outer = this.#plain;
      this.#plain = table;
      reserve(this.#lua, this.#L, STACK_ROOM);
      table.copy = this.#lua.readPlain?.(this.#L, index, this.#walk, this.#readMember);
      this.#plain = outer;
    }
    if (!table.copy) this.#readLater(table, this.#lua.peek(this.#L, index));
    else if (table.entries) this.#unfinished.push(table);
    return table.copy ?? table;
  }

  /** Reads the members of a plain list or map that the engine does not read itself. */
  readonly #readMember = (L: Thread, index: number): unknown => {
    const value = this.#value(index);
    const isFloat = isWholeFloat(this.#lua, L, index);
    if (isFloat || value === null || value instanceof Table) {
      const { key } = this.#walk;
      this.#plain.entries ??= [];
      this.#plain.entries.push({ key: typeof key === 'number' ? key + 1 : key, value, isWholeFloat: isFloat });
    }
    return value;
  };

  #readLater(table: Table, ref: Ref): void {
    const lua = this.#lua;
    const L = this.#L;
    this.#unfinished.push(table);
    this.#walk.later(() => {
      const index = lua.top(L) + 1;
      lua.pushRef(L, ref);
      reportMetatable(lua, L, index, this.#walk, this.#drops);
      table.entries = this.#readEntries(index);
      table.copy = emptyCopy(table.entries, lua.kindAt(L, index));
      lua.setTop(L, index - 1);
    });
  }

  #readEntries(index: number): Entry[] {
    const lua = this.#lua;
    const L = this.#L;
    const entries: Entry[] = [];
    for (lua.pushNil(L); lua.next(L, index); lua.setTop(L, index + 1)) {
      this.#walk.toKey();
      const key = this.#value(index + 1);
      this.#walk.addKey(key);
      this.#walk.at(isPosition(key) ? key - 1 : typeof key === 'object' ? '(key)' : String(key));
      entries.push({ key, value: this.#value(index + 2), isWholeFloat: isWholeFloat(lua, L, index + 2) });
    }
    return entries;
  }

  #fill(copy: object, entries: readonly Entry[]): void {
    let notes: Notes | undefined;
    for (let index = 0; index < entries.length; index++) {
      if (++this.#filled % ENTRIES_BETWEEN_CHECKS === 0) this.#walk.checkTime?.();
      const { key, isWholeFloat } = entries[index];
      const value = resolve(entries[index].value);
      let name: string | number = index;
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
      if (isWholeFloat) {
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
function emptyCopy(entries: readonly Entry[], arrivedAs: TableKind | undefined): object {
  const keys = entries.map(({ key }) => key);
  if (keys.length === 0) return arrivedAs === 'map' ? {} : [];
  if (keys.every((key) => isPosition(key) && key <= keys.length)) return new Array(keys.length);
  if (keys.every((key) => typeof key === 'string')) return {};
  const areNames = keys.every((key) => typeof key === 'string' || isNumber(key));
  return areNames && new Set(keys.map(String)).size === keys.length ? {} : new Map();
}
