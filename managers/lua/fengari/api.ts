import { textOf, toBytes } from '../../../src/platform/bytes/bytes.js';
import { loadPackage } from '../../../src/platform/package.js';
import type { Thread } from '../engine/engine.js';

// biome-ignore lint/suspicious/noExplicitAny: fengari has no type declarations; its functions mirror Lua's C API
type Library = Record<string, any>;

export const { lua, lauxlib, lualib, to_luastring: luaText } = loadPackage<Library>('fengari');

/** A C function. It gives the count of its results. */
export type Native = (L: Thread) => number;

/** Puts what `make` makes of a library's function in its place. */
export function replaceFunction(L: Thread, library: string, name: string, make: (original: Native) => Native): void {
  lua.lua_getglobal(L, luaText(library));
  lua.lua_getfield(L, -1, luaText(name));
  lua.lua_pushcfunction(L, make(lua.lua_tocfunction(L, -1)));
  lua.lua_setfield(L, -3, luaText(name));
  lua.lua_pop(L, 2);
}

/** A Lua string with a character for each byte. */
export function latin1(bytes: Uint8Array): string {
  return textOf(bytes, 'latin1');
}

export function pushLatin1(L: Thread, text: string): void {
  lua.lua_pushstring(L, new Uint8Array(toBytes(text, 'latin1')));
}

/** Raises an error at the caller's line. `message` has a character for each byte. */
export function raise(L: Thread, message: string): never {
  return lauxlib.luaL_error(L, luaText('%s'), luaText(textOf(toBytes(message, 'latin1')))) as never;
}

/** An argument that Lua 5.4 would take as an integer. Past 32 bits, it is a float here. */
export function checkWhole(L: Thread, index: number): number {
  const value: number = lauxlib.luaL_checknumber(L, index);
  if (!Number.isInteger(value) || value < -(2 ** 63) || value >= 2 ** 63)
    lauxlib.luaL_argerror(L, index, luaText('number has no integer representation'));
  return value;
}

export function pushWhole(L: Thread, value: number): void {
  if ((value | 0) === value) lua.lua_pushinteger(L, value);
  else lua.lua_pushnumber(L, value);
}
