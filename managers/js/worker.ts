import type { Manager } from '../../src/index.js';
import { engineModule } from '../shared/engines.js';
import { JsManager, type JsManagerOptions } from './index.js';

/** The manager on a plugin's worker. QuickJS comes compiled from the host, except to a process. */
export default function createManager({
  compiled,
  code,
}: {
  compiled?: WebAssembly.Module;
  code: JsManagerOptions;
}): Manager {
  if (compiled) engineModule('quickjs', compiled);
  return new JsManager(code);
}
