import type { Manager } from '../../src/index.js';
import { NodeManager } from './index.js';
import { unpackUnder } from './place.js';

/** The manager on a plugin's worker. The host's has checked the bundle's trust, and removes `scratch` afterwards. */
export default function createManager(scratch: string): Manager {
  unpackUnder(scratch);
  return new NodeManager({ trust: true });
}
