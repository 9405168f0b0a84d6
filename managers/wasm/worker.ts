import type { Manager } from '../../src/index.js';
import { compileMetered, type MeteredModule } from '../../src/sandbox/index.js';
import { startPlugin } from './plugin.js';

/** The manager on a plugin's worker. Its module comes compiled from the host, except to a process. */
export default async function createManager(given: MeteredModule | Uint8Array): Promise<Manager> {
  const compiled = given instanceof Uint8Array ? await compileMetered(given) : given;
  return {
    format: 'wasm',
    enforces: ['sandbox', 'time', 'memory'],
    loadPlugin: (context) => startPlugin(context, compiled),
  };
}
