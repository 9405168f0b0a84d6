import { Tm, writeTm } from '../../shared/calendar.js';
import type { Thread } from '../engine/engine.js';
import { localDate, strftime } from '../library/strftime.js';
import { checkWhole, latin1, lauxlib, lua, luaText, type Native, pushLatin1, pushWhole, raise } from './api.js';

/** The fields of a date's table: each one's place in a `struct tm`, what Lua adds to it, and its default. */
const GIVEN_FIELDS: readonly (readonly [name: string, at: number, base: number, fallback?: number])[] = [
  ['year', Tm.year, 1900],
  ['month', Tm.month, 1],
  ['day', Tm.day, 0],
  ['hour', Tm.hour, 0, 12],
  ['min', Tm.minute, 0, 0],
  ['sec', Tm.second, 0, 0],
];
const FIELDS = [...GIVEN_FIELDS, ['yday', Tm.yearDay, 1], ['wday', Tm.weekday, 1]] as const;
const CONVERSION = /^%(?:[aAbBcCdDeFgGhHIjmMnprRStTuUVwWxXyYzZ%]|E[cCxXyY]|O[deHImMSuUVwWy])$/;
const TM_WORDS = Object.keys(Tm).length;

function breakDown(L: Thread, date: Date, isLocal: boolean, what: string): Int32Array {
  if (Number.isNaN(date.getTime())) raise(L, `${what} result cannot be represented in this installation`);
  const tm = new Int32Array(TM_WORDS);
  writeTm(tm, 0, date, isLocal);
  return tm;
}

/** Writes the fields into the table on top of the stack. */
function setFields(L: Thread, tm: Int32Array): void {
  for (const [name, at, base] of FIELDS) {
    lua.lua_pushinteger(L, tm[at] + base);
    lua.lua_setfield(L, -2, luaText(name));
  }
  lua.lua_pushboolean(L, tm[Tm.isDst] > 0);
  lua.lua_setfield(L, -2, luaText('isdst'));
}

/** Reads the fields from the table on top of the stack. */
function readFields(L: Thread): Int32Array {
  const tm = new Int32Array(TM_WORDS);
  for (const [name, at, base, fallback] of GIVEN_FIELDS) {
    const isMissing = lua.lua_getfield(L, -1, luaText(name)) === lua.LUA_TNIL;
    const value = isMissing ? fallback : lua.lua_tonumberx(L, -1);
    if (value === undefined) raise(L, `field '${name}' missing in date table`);
    if (!Number.isInteger(value)) raise(L, `field '${name}' is not an integer`);
    tm[at] = value - base;
    if (tm[at] !== value - base) raise(L, `field '${name}' is out-of-bound`);
    lua.lua_pop(L, 1);
  }
  tm[Tm.isDst] = lua.lua_getfield(L, -1, luaText('isdst')) === lua.LUA_TNIL ? -1 : Number(lua.lua_toboolean(L, -1));
  lua.lua_pop(L, 1);
  return tm;
}

/** The `os` functions on the calendar that Lua 5.4 uses. fengari's own end in 2038, and know no summer time. */
export function osFunctions(now: () => number): Record<string, Native> {
  return {
    time(L) {
      let ms = now();
      if (!lua.lua_isnoneornil(L, 1)) {
        lauxlib.luaL_checktype(L, 1, lua.LUA_TTABLE);
        lua.lua_settop(L, 1);
        const date = localDate(readFields(L));
        setFields(L, breakDown(L, date, true, 'time'));
        ms = date.getTime();
      }
      pushWhole(L, Math.floor(ms / 1000));
      return 1;
    },
    date(L) {
      const given = lua.lua_isnoneornil(L, 1) ? '%c' : latin1(lauxlib.luaL_checkstring(L, 1));
      const isUtc = given.startsWith('!');
      const format = given.slice(Number(isUtc));
      const tm = breakDown(L, new Date(lua.lua_isnoneornil(L, 2) ? now() : checkWhole(L, 2) * 1000), !isUtc, 'date');
      if (format === '*t') {
        lua.lua_newtable(L);
        setFields(L, tm);
        return 1;
      }
      const text = format.replace(/%[EO]?.?/gs, (conversion) =>
        CONVERSION.test(conversion)
          ? strftime(conversion, tm, isUtc)
          : raise(L, `bad argument #1 to 'date' (invalid conversion specifier '${conversion}')`),
      );
      pushLatin1(L, text);
      return 1;
    },
    difftime(L) {
      lua.lua_pushnumber(L, checkWhole(L, 1) - checkWhole(L, 2));
      return 1;
    },
  };
}
