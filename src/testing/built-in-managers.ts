import { JsManager } from '../../managers/js/index.js';
import { LuaManager } from '../../managers/lua/index.js';
import { NodeManager } from '../../managers/node/index.js';
import { WasmManager } from '../../managers/wasm/index.js';
import { DataManager, type Manager } from '../index.js';

/** By format. The one for Node trusts every bundle, so the caller decides whether any may reach it. */
export function builtInManagers(): Map<string, Manager> {
  const managers = [
    new LuaManager(),
    new JsManager(),
    new WasmManager(),
    new NodeManager({ trust: true }),
    new DataManager(),
  ];
  return new Map(managers.map((manager) => [manager.format, manager]));
}
