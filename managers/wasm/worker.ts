import type { Manager } from '../../src/index.js';
import type { MeteredModule } from '../../src/sandbox/index.js';
import { startPlugin } from './plugin.js';

/** The manager on a plugin's own thread. Its module comes compiled from the host's. */
export default function createManager(compiled: MeteredModule): Manager {
  return {
    format: 'wasm',
    enforces: ['sandbox', 'time', 'memory'],
    loadPlugin: (context) => startPlugin(context, compiled),
  };
}
