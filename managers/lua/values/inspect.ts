// Questions about a Lua value that the readers of values and of state both ask.
import type { DropLog } from '../../../src/contract/values/drop-log.js';
import type { ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, LuaType, type Thread } from '../engine/engine.js';

export function isWholeFloat(lua: LuaEngine, L: Thread, index: number): boolean {
  return lua.typeAt(L, index) === LuaType.number && lua.isFloatAt(L, index) && Number.isInteger(lua.numberAt(L, index));
}

/**
 * A read-only record is an empty table, whose metatable lists the record and then `api.null`. For such a table, this
 * leaves the metatable and then the record on the stack, and says so. A metatable that lists `api.null` first is plugbay's
 * own too. Any other is reported as dropped.
 */
export function pushShownRecord(lua: LuaEngine, L: Thread, index: number, walk: ValueWalk, drops: DropLog): boolean {
  if (!lua.pushMetatable(L, index)) return false;
  const metatable = lua.top(L);
  lua.pushItem(L, metatable, 1);
  const first = lua.typeAt(L, -1);
  lua.pushItem(L, metatable, 2);
  const listsRecord = first === LuaType.table && lua.typeAt(L, -1) === LuaType.lightUserdata;
  lua.setTop(L, metatable + 1);
  lua.pushNil(L);
  const isEmpty = !lua.next(L, index);
  if (isEmpty && listsRecord) return true;
  lua.setTop(L, metatable - 1);
  if (first !== LuaType.lightUserdata) drops.add(isEmpty ? 'proxy' : 'metatable', walk);
  return false;
}
