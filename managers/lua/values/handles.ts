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
  push(L: Thread, { id }: Handle, metatable: Ref | undefined): void {
    this.#lua.newHandle(L, id, metatable ?? this.#prelude.heldFunction, metatable === undefined);
  }

  /** Replaces the table on top with one that shows it, and refuses writes. */
  pushReadOnly(L: Thread, field: string, pushRecord: () => void): void {
    this.#lua.pushRef(L, this.#prelude.readOnly);
    pushRecord();
    this.#lua.pushText(L, field.toWellFormed());
    this.#callPrelude(L, 2);
  }

  collect(): void {
    const lua = this.#lua;
    const L = lua.main;
    reserve(lua, L, 2);
    lua.pushRef(L, this.#prelude.collect);
    this.#callPrelude(L, 0);
    lua.setTop(L, -2);
    lua.sweepHandles?.();
  }

  newMetatable(L: Thread, { name, members, refuseWrite }: GuestClass): Ref {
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
    this.#callPrelude(L, 3);
    if (lua.typeAt(L, -1) !== LuaType.table) throw lua.stop(new Error('its prelude was tampered with'));
    const metatable = lua.keep(L, -1);
    lua.setTop(L, -2);
    return metatable;
  }

  #callPrelude(L: Thread, argumentCount: number): void {
    const lua = this.#lua;
    if (lua.protectedCall(L, argumentCount, 0)) return;
    const text = lua.typeAt(L, -1) === LuaType.string ? lua.stringAt(L, -1, false, new ValueWalk('an error')) : '';
    throw new PluginError('SCRIPT_ERROR', `an object could not be given to it: ${text.slice(0, 200)}`);
  }
}
