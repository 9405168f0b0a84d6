import { PluginError } from '../../../src/index.js';
import { type GuestClass, type Handle, ValueWalk } from '../../../src/sandbox/index.js';
import { type LuaEngine, LuaType, type Ref, reserve, type Thread } from '../engine/engine.js';
import type { Prelude } from '../engine/prelude.js';

/** How the host's objects and functions look in Lua: a userdata with a metatable for its class, and a C function. */
export class LuaHandles {
  readonly #lua: LuaEngine;
  readonly #prelude: Prelude;

  constructor(lua: LuaEngine, prelude: Prelude) {
    this.#lua = lua;
    this.#prelude = prelude;
  }

  /** The caller has made room for eight values. */
  push(L: Thread, handle: Handle, metatable: Ref | undefined): void {
    const wrap = handle.class?.live && this.#wrapLive;
    this.#lua.newHandle(L, handle.id, metatable ?? this.#prelude.heldFunction, metatable === undefined, wrap);
  }

  /** Live data is a table, since that is what a plugin's own code looks for. */
  readonly #wrapLive = (L: Thread): void => callOnTop(this.#lua, L, this.#prelude.wrapLive);

  collect(): void {
    const lua = this.#lua;
    const L = lua.main;
    reserve(lua, L, 2);
    lua.pushRef(L, this.#prelude.collect);
    callPrelude(lua, L, 0);
    lua.setTop(L, -2);
    lua.sweepHandles?.();
  }

  newMetatable(L: Thread, { name, members, refuseWrite, converts, live }: GuestClass): Ref {
    const lua = this.#lua;
    lua.pushRef(L, this.#prelude.newClass);
    lua.pushText(L, name.toWellFormed());
    lua.pushOperation(L, refuseWrite.id);
    lua.pushTable(L, 'list', members.length * 4);
    let count = 0;
    for (const { id, member } of members) {
      for (const part of [member.kind, member.name, member.isListed, id]) {
        if (typeof part === 'string') lua.pushText(L, part.toWellFormed());
        else if (typeof part === 'boolean') lua.pushBoolean(L, part);
        else lua.pushOperation(L, part);
        lua.setItem(L, ++count);
      }
    }
    lua.pushBoolean(L, converts);
    lua.pushBoolean(L, live !== undefined);
    callPrelude(lua, L, 5);
    return keepTable(lua, L);
  }
}

/** Calls the prelude's function that lies below its arguments, and leaves the result. */
export function callPrelude(lua: LuaEngine, L: Thread, argumentCount: number): void {
  if (lua.protectedCall(L, argumentCount, 0)) return;
  const text = lua.typeAt(L, -1) === LuaType.string ? lua.stringAt(L, -1, false, new ValueWalk('an error')) : '';
  throw new PluginError('SCRIPT_ERROR', `an object could not be given to it: ${text.slice(0, 200)}`);
}

/** Replaces the value on top with what the prelude's function `fn` makes of it and of `more`. */
export function callOnTop(lua: LuaEngine, L: Thread, fn: Ref, ...more: Ref[]): void {
  const value = lua.peek(L, -1);
  lua.setTop(L, -2);
  for (const ref of [fn, value, ...more]) lua.pushRef(L, ref);
  callPrelude(lua, L, 1 + more.length);
}

/** Pops the table that the prelude has made, and keeps it. */
export function keepTable(lua: LuaEngine, L: Thread): Ref {
  if (lua.typeAt(L, -1) !== LuaType.table) throw lua.stop(new Error('its prelude was tampered with'));
  const table = lua.keep(L, -1);
  lua.setTop(L, -2);
  return table;
}
