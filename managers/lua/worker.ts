import type { Manager } from '../../src/index.js';
import { engineModule } from '../shared/engines.js';
import { LuaManager, type LuaManagerOptions } from './index.js';

/** The manager on a plugin's worker. Lua 5.4 comes compiled from the host, except to a process. */
export default function createManager({
  compiled,
  code,
}: {
  compiled?: WebAssembly.Module;
  code: LuaManagerOptions;
}): Manager {
  if (compiled) engineModule('lua', compiled);
  return new LuaManager(code);
}
