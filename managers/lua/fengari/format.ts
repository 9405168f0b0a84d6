import type { Thread } from '../engine/engine.js';
import { type Conversion, justify, printFloat, printInteger } from '../library/printf.js';
import { checkWhole, latin1, lauxlib, lua, luaText, type Native, pushLatin1, raise } from './api.js';

const CONVERSION = /%([-+ #0]{0,5})(\d{0,2})(?:\.(\d{0,2}))?(.?)/gs;
const EXACT: Conversion = { flags: '', width: 0, precision: undefined, letter: 'a' };

/** `%q`: source text that gives the value again. */
function literal(L: Thread, index: number, original: Native): string {
  if (lua.lua_type(L, index) === lua.LUA_TNUMBER && !lua.lua_isinteger(L, index)) {
    const value: number = lua.lua_tonumber(L, index);
    if (Number.isFinite(value)) return printFloat(EXACT, value);
    return Number.isNaN(value) ? '(0/0)' : `${value < 0 ? '-' : ''}1e9999`;
  }
  if (![lua.LUA_TNIL, lua.LUA_TBOOLEAN, lua.LUA_TNUMBER, lua.LUA_TSTRING].includes(lua.lua_type(L, index)))
    lauxlib.luaL_argerror(L, index, luaText('value has no literal form'));
  lua.lua_pushcfunction(L, original);
  pushLatin1(L, '%q');
  lua.lua_pushvalue(L, index);
  lua.lua_call(L, 2, 1);
  return popText(L);
}

function popText(L: Thread): string {
  const text = latin1(lua.lua_tolstring(L, -1));
  lua.lua_pop(L, 1);
  return text;
}

function convert(L: Thread, index: number, conversion: Conversion, original: Native): string {
  const { letter, flags, width, precision } = conversion;
  if ('diuoxX'.includes(letter))
    return printInteger(conversion, BigInt(checkWhole(L, index)), lua.lua_isinteger(L, index) ? 32 : 64);
  if ('aAeEfgG'.includes(letter)) return printFloat(conversion, lauxlib.luaL_checknumber(L, index));
  if (letter === 'c') return justify(conversion, String.fromCharCode(checkWhole(L, index) & 0xff));
  if (letter === 'q') return literal(L, index, original);
  lauxlib.luaL_tolstring(L, index);
  const text = popText(L);
  if ((flags || width > 0 || precision !== undefined) && text.includes('\0'))
    lauxlib.luaL_argerror(L, index, luaText('string contains zeros'));
  return justify(conversion, text.slice(0, precision));
}

/** `string.format` as C has it. fengari's own prints numbers as JavaScript does, and throws on some flags. */
export function formatFunction(original: Native): Native {
  return (L) => {
    const top: number = lua.lua_gettop(L);
    let index = 1;
    const text = latin1(lauxlib.luaL_checkstring(L, 1)).replace(
      CONVERSION,
      (whole, flags: string, width: string, places: string | undefined, letter: string) => {
        if (whole === '%%') return '%';
        if (++index > top) lauxlib.luaL_argerror(L, index, luaText('no value'));
        if (!/[diuoxXaAeEfgGcqs]/.test(letter)) raise(L, `invalid conversion '${whole}' to 'format'`);
        const precision = places === undefined ? undefined : Number(places);
        return convert(L, index, { flags, width: Number(width), precision, letter }, original);
      },
    );
    pushLatin1(L, text);
    return 1;
  };
}
