import type { Thread } from '../engine/engine.js';
import { lauxlib, lua, lualib, luaText, type Native, replaceFunction } from './api.js';
import { mendCoroutines } from './coroutines.js';
import { formatFunction } from './format.js';
import { osFunctions } from './os.js';

const HOOKS_WERE_ALLOWED = 1;
/** The iterator of `gmatch` has the text, the pattern and then its state as upvalues. */
const GMATCH_STATE = 3;
const MAX_MATCH_DEPTH = 200;
/** What a C function may count on having free on the stack, as `LUA_MINSTACK` says. */
const SPARE_SLOTS = 20;

/** fengari runs in the host's own heap, so it gets only these; `true` is a whole library. */
const LIBRARIES: Record<string, true | readonly string[]> = {
  coroutine: true,
  table: true,
  string: true,
  math: true,
  utf8: true,
  os: ['date', 'difftime', 'time'],
  debug: ['getinfo', 'traceback', 'getupvalue', 'setupvalue', 'upvaluejoin', 'getmetatable'],
};

/** What the libraries need of their engine. */
interface Owner {
  now(): number;
  checkTime(L: Thread): void;
}

function openLibrary(L: Thread, name: string, allowed: true | readonly string[]): number {
  lualib[`luaopen_${name}`](L);
  if (allowed === true) return 1;
  lua.lua_newtable(L);
  for (const member of allowed) {
    lua.lua_getfield(L, -2, luaText(member));
    lua.lua_setfield(L, -2, luaText(member));
  }
  return 1;
}

/** After an error, fengari's iterator keeps its count of nested matches, and the next call misses the limit on it. */
function gmatchCountingAfresh(gmatch: Native): Native {
  return (L) => {
    gmatch(L);
    // For a closure, fengari gives an object that holds the function.
    const iterate: Native = lua.lua_tocfunction(L, -1).f;
    for (let upvalue = 1; upvalue <= GMATCH_STATE; upvalue++) lua.lua_getupvalue(L, -upvalue, upvalue);
    const { ms: match } = lua.lua_touserdata(L, -1);
    const iterateAfresh: Native = (thread) => {
      match.matchdepth = MAX_MATCH_DEPTH;
      return iterate(thread);
    };
    lua.lua_pushcclosure(L, iterateAfresh, GMATCH_STATE);
    return 1;
  };
}

/** Opens the standard library in a new state, and mends what is wrong or unsafe in it. */
export function openLibraries(main: Thread, owner: Owner): void {
  const precede = (library: string, name: string, before: (L: Thread) => void): void =>
    replaceFunction(main, library, name, (original) => (L) => {
      before(L);
      return original(L);
    });
  lauxlib.luaL_requiref(main, luaText('_G'), lualib.luaopen_base, 1);
  for (const [name, allowed] of Object.entries(LIBRARIES))
    lauxlib.luaL_requiref(main, luaText(name), (L: Thread) => openLibrary(L, name, allowed), 1);
  lua.lua_settop(main, 0);
  mendCoroutines(main);
  // A new coroutine counts afresh, so a tree of short ones would never reach the hook.
  for (const name of ['create', 'wrap']) precede('coroutine', name, owner.checkTime);
  // In a coroutine, fengari forgets to note that hooks were allowed, and so turns them off when it catches an error.
  for (const name of ['pcall', 'xpcall']) {
    precede('_G', name, (L) => {
      (L as { ci: { callstatus: number } }).ci.callstatus |= HOOKS_WERE_ALLOWED;
    });
  }
  // An error about an argument needs room on the stack, which the results so far may have used up. There is
  // at most one result for each letter of the format.
  precede('string', 'unpack', (L) => lua.lua_checkstack(L, lua.lua_rawlen(L, 1) + SPARE_SLOTS));
  // Binary chunks are not verified, so `load` takes text alone.
  precede('_G', 'load', (L) => {
    if (lua.lua_gettop(L) < 3) lua.lua_settop(L, 3);
    lua.lua_pushstring(L, luaText('t'));
    lua.lua_replace(L, 3);
  });
  for (const [name, native] of Object.entries(osFunctions(owner.now))) replaceFunction(main, 'os', name, () => native);
  replaceFunction(main, 'string', 'format', formatFunction);
  replaceFunction(main, 'string', 'gmatch', gmatchCountingAfresh);
}
