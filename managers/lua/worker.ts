import type { Manager } from '../../src/index.js';
import { engineModule } from '../shared/engines.js';
import { LuaManager, type LuaManagerOptions } from './index.js';

/** The manager on a plugin's own thread. Lua 5.4 comes compiled from the host's. */
export default function createManager({
  compiled,
  code,
}: {
  compiled?: WebAssembly.Module;
  code: Omit<LuaManagerOptions, 'engine'>;
}): Manager {
  if (compiled) engineModule('lua', compiled);
  return new LuaManager({ engine: compiled ? 'lua54' : 'fengari', ...code });
}
