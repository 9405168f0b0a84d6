import type { Manager } from '../../src/index.js';
import type { MeteredModule } from '../../src/sandbox/index.js';
import { compileQuickJs } from './engine.js';
import { JsManager } from './index.js';

/** The manager on a plugin's own thread. QuickJS comes compiled from the host's. */
export default function createManager(compiled: MeteredModule): Manager {
  void compileQuickJs(compiled);
  return new JsManager();
}
