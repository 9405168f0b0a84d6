import { PluginError } from '../../../src/index.js';
import { ValueWalk } from '../../../src/sandbox/index.js';
import { readLuaSource } from '../modules/source.js';
import { asText } from '../values/read.js';
import type { Parts } from './callouts.js';
import type { Target } from './calls.js';
import { type Ref, reserve } from './engine.js';

/**
 * Gives the function that serves `plugin.evaluate`, after telling it the main file's functions, whose upvalues are the
 * top-level variables that are still alive. An engine that cannot find them all makes do with those that are `offered`.
 */
export function consoleTarget({ lua, prelude, pusher, files }: Parts, main: string, offered: readonly Ref[]): Target {
  const L = lua.main;
  const base = lua.top(L);
  const walk = new ValueWalk('the console', lua.checkTime);
  reserve(lua, L, 8);
  try {
    const names = lua.topLevelNames?.(L, readLuaSource(files, main));
    lua.pushRef(L, prelude.prepareConsole);
    lua.pushTable(L, 'list', 0);
    if (lua.pushFunctionsOf) lua.pushFunctionsOf(L, main);
    else {
      for (const [index, ref] of offered.entries()) {
        lua.pushRef(L, ref);
        lua.setItem(L, index + 1);
      }
    }
    pusher.push(L, names && Object.fromEntries(names.map((name) => [name, true])), undefined, walk);
    if (!lua.protectedCall(L, 2, 0)) throw new PluginError('SCRIPT_ERROR', asText(lua.stringAt(L, -1, false, walk)));
  } finally {
    if (!lua.fault) lua.setTop(L, base);
  }
  return {
    name: 'the console',
    ref: prelude.runConsole,
    read: (thread, index, each) => asText(lua.stringAt(thread, index, false, each)),
  };
}
