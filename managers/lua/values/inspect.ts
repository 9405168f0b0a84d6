// Questions about a Lua value that the readers of values and of state both ask.
import type { DropLog } from '../../../src/contract/values/drop-log.js';
import type { ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, LuaType, type Thread } from '../engine/engine.js';

export function isWholeFloat(lua: LuaEngine, L: Thread, index: number): boolean {
  return lua.typeAt(L, index) === LuaType.number && lua.isFloatAt(L, index) && Number.isInteger(lua.numberAt(L, index));
}

/**
 * Live data and a read-only record are empty tables, which have `api.null` as the second item of their metatable. For
 * such a table, this leaves the metatable and then the handle or the record on the stack, and says so.
 */
export function pushShown(lua: LuaEngine, L: Thread, index: number): boolean {
  if (!lua.pushMetatable(L, index)) return false;
  const metatable = lua.top(L);
  lua.pushItem(L, metatable, 2);
  const isMarked = lua.typeAt(L, -1) === LuaType.lightUserdata;
  lua.setTop(L, metatable);
  if (isMarked) {
    lua.pushItem(L, metatable, 1);
    if (lua.typeAt(L, -1) === LuaType.userdata) return true;
    lua.setTop(L, metatable);
    lua.pushField(L, metatable, '__index');
    if (lua.typeAt(L, -1) === LuaType.table && isEmpty(lua, L, index)) return true;
  }
  lua.setTop(L, metatable - 1);
  return false;
}

/** Reports a table's metatable as dropped. One that lists `api.null` first is plugbay's own, and is no loss. */
export function reportMetatable(lua: LuaEngine, L: Thread, index: number, walk: ValueWalk, drops: DropLog): void {
  if (!lua.pushMetatable(L, index)) return;
  lua.pushItem(L, lua.top(L), 1);
  const isOwn = lua.typeAt(L, -1) === LuaType.lightUserdata;
  lua.setTop(L, -3);
  if (!isOwn) drops.add(isEmpty(lua, L, index) ? 'proxy' : 'metatable', walk);
}

/** Whether a table has the metamethod `__call`. */
export function isCallable(lua: LuaEngine, L: Thread, index: number): boolean {
  if (!lua.pushMetatable(L, index)) return false;
  lua.pushField(L, lua.top(L), '__call');
  const hasCall = lua.typeAt(L, -1) !== LuaType.nil;
  lua.setTop(L, -3);
  return hasCall;
}

function isEmpty(lua: LuaEngine, L: Thread, index: number): boolean {
  lua.pushNil(L);
  const hasKey = lua.next(L, index);
  if (hasKey) lua.setTop(L, -3);
  return !hasKey;
}
