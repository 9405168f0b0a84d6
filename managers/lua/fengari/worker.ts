import type { Manager } from '../../../src/index.js';
import { LuaManager, type LuaManagerOptions } from '../index.js';

/** The manager on a plugin's worker. A page has a script for each engine, so fengari has a module of its own. */
export default function createManager({ code }: { code: LuaManagerOptions }): Manager {
  return new LuaManager({ ...code, engine: 'fengari' });
}
