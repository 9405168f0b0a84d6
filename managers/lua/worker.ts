import type { Manager } from '../../src/index.js';
import type { MeteredModule } from '../../src/sandbox/index.js';
import { LuaManager } from './index.js';
import { compileLua } from './wasm-engine.js';

/** The manager on a plugin's own thread. Lua 5.4 comes compiled from the host's. */
export default function createManager(compiled: MeteredModule | undefined): Manager {
  if (compiled) void compileLua(compiled);
  return new LuaManager({ engine: compiled ? 'lua54' : 'fengari' });
}
