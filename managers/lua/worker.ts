import type { Manager } from '../../src/index.js';
import { engineModule } from '../shared/engines.js';
import { LuaManager } from './index.js';

/** The manager on a plugin's own thread. Lua 5.4 comes compiled from the host's. */
export default function createManager(compiled: WebAssembly.Module | undefined): Manager {
  if (compiled) engineModule('lua', compiled);
  return new LuaManager({ engine: compiled ? 'lua54' : 'fengari' });
}
