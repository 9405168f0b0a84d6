import { type BundleFiles, PluginError } from '../../src/index.js';
import { ValueWalk } from '../../src/sandbox/index.js';
import { UNLIMITED } from '../shared/unlimited.js';
import type { StartEngine } from './engine/prelude.js';
import { readLuaSource } from './modules/source.js';
import { asText } from './values/read.js';

const LIMITS = { timeoutMs: Infinity, memoryMb: 256 };

/** Compiles each Lua file, and runs none. */
export function checkLuaFiles(files: BundleFiles, main: string, startEngine: StartEngine): PluginError[] {
  let { engine: lua } = startEngine(LIMITS);
  return [...new Set([main, ...files.list().filter((path) => path.endsWith('.lua'))])].flatMap((path) => {
    if (lua.fault) lua = startEngine(LIMITS).engine;
    try {
      const source = readLuaSource(files, path);
      const problem = lua.run(UNLIMITED, () => {
        const L = lua.main;
        const text = lua.load(L, source, `@${path}`) ? '' : asText(lua.stringAt(L, -1, false, new ValueWalk(path)));
        lua.setTop(L, -2);
        return text;
      });
      const guestStack = /^[^\n:]+:\d+/.exec(problem)?.[0];
      return problem ? [new PluginError('SCRIPT_ERROR', `${problem}. Correct the source.`, { guestStack })] : [];
    } catch (error) {
      return [error as PluginError];
    }
  });
}
