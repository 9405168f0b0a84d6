import type { Manager } from '../../src/index.js';
import { engineModule } from '../shared/engines.js';
import type { HostCodeOptions } from '../shared/host-code.js';
import { LuaManager } from './index.js';

/** The manager on a plugin's own thread. Lua 5.4 comes compiled from the host's. */
export default function createManager({
  compiled,
  code,
}: {
  compiled?: WebAssembly.Module;
  code: HostCodeOptions;
}): Manager {
  if (compiled) engineModule('lua', compiled);
  return new LuaManager({ engine: compiled ? 'lua54' : 'fengari', ...code });
}
