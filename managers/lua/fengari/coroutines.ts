// A call that may wait runs in a coroutine of the host's. These functions show that as the main thread, and pass a
// wait on through the plugin's own coroutines. lua54/patches/waits-through-coroutines.mjs does the same for Lua 5.4.
import type { Thread } from '../engine/engine.js';
import { lauxlib, lua, luaText, type Native, replaceFunction } from './api.js';

const hosts = new WeakSet<object>();
/** Coroutines that are in the middle of a wait. They are not the plugin's to resume. */
const waiting = new WeakSet<object>();

export function pushHostCoroutine(L: Thread): Thread {
  const thread = lua.lua_newthread(L);
  hosts.add(thread);
  return thread;
}

/** Only a wait for the host yields with a continuation. */
function hasBegunToWait(co: Thread): boolean {
  return lua.lua_status(co) === lua.LUA_YIELD && Boolean((co as { ci: { c_k: unknown } }).ci.c_k);
}

/** Makes `resume` pass waits on. The coroutine is its first argument. */
function passingOn(resume: Native, main: Thread, finish: (L: Thread, count: number) => number): Native {
  return function again(L) {
    const co = lua.lua_tothread(L, 1);
    if (co === main || waiting.has(co)) {
      lua.lua_pushboolean(L, false);
      lua.lua_pushliteral(L, 'cannot resume non-suspended coroutine');
      return finish(L, 2);
    }
    // If the wait cannot be passed on, the host finds it resumed too early, and raises an error there.
    do {
      const count = resume(L);
      if (!hasBegunToWait(co)) return finish(L, count);
      lua.lua_settop(L, 1);
    } while (!lua.lua_isyieldable(L));
    waiting.add(co);
    return lua.lua_yieldk(L, 0, 0, () => {
      waiting.delete(co);
      return again(L);
    });
  };
}

/** Takes the results of `resume`, and gives the values or raises the error. */
function unwrap(L: Thread, count: number): number {
  if (lua.lua_toboolean(L, -count)) return count - 1;
  if (lua.lua_type(L, -1) === lua.LUA_TSTRING) {
    lauxlib.luaL_where(L, 1);
    lua.lua_insert(L, -2);
    lua.lua_concat(L, 2);
  }
  return lua.lua_error(L);
}

export function mendCoroutines(main: Thread): void {
  const replace = (name: string, make: (original: Native) => Native): void =>
    replaceFunction(main, 'coroutine', name, make);
  let resumeAndUnwrap: Native;
  replace('resume', (resume) => {
    resumeAndUnwrap = passingOn(resume, main, unwrap);
    return passingOn(resume, main, (_, count) => count);
  });
  const wrapped: Native = (L) => {
    lua.lua_pushvalue(L, lua.lua_upvalueindex(1));
    lua.lua_insert(L, 1);
    return resumeAndUnwrap(L);
  };
  replace('wrap', (wrap) => (L) => {
    wrap(L);
    lua.lua_getupvalue(L, -1, 1);
    lua.lua_pushcclosure(L, wrapped, 1);
    return 1;
  });
  replace('yield', (original) => (L) => {
    if (!hosts.has(L)) return original(L);
    lua.lua_pushliteral(L, 'attempt to yield from outside a coroutine');
    return lua.lua_error(L);
  });
  replace('running', (original) => (L) => {
    if (!hosts.has(L)) return original(L);
    lua.lua_rawgeti(L, lua.LUA_REGISTRYINDEX, lua.LUA_RIDX_MAINTHREAD);
    lua.lua_pushboolean(L, true);
    return 2;
  });
  replace('isyieldable', () => (L) => {
    lua.lua_pushboolean(L, !hosts.has(L) && lua.lua_isyieldable(L));
    return 1;
  });
  replace('status', (original) => (L) => {
    const co = lua.lua_tothread(L, 1);
    if (co !== main && !waiting.has(co)) return original(L);
    lua.lua_pushstring(L, luaText(co === main && (L === main || hosts.has(L)) ? 'running' : 'normal'));
    return 1;
  });
}
