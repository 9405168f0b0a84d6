import { PluginError } from '../contract/errors.js';
import type { WorkerSetup } from '../contract/manager.js';
import { ownModule } from '../platform/embedded.js';
import { checkNotBundled } from '../platform/package.js';
import { isNodeJs } from '../platform/threads.js';
import { THREAD } from './thread/transport.js';
import type { WorkerKind } from './transport.js';

/** A worker reads plugbay's files itself, so the host's manager need not prepare them. */
export const WORKER_NEEDS_HOST_FILES: boolean = false;

/** Throws if this host cannot have that isolation. */
export function checkIsolation(isolation: 'worker' | 'process'): void {
  checkNotBundled(`isolation: '${isolation}'`);
  if (isolation === 'worker' || isNodeJs()) return;
  const message = "isolation: 'process' needs Node.js, and this host runs on Bun or Deno. Use isolation: 'worker'.";
  throw new PluginError('BAD_CONFIG', message);
}

export async function workerKind(isolation: 'worker' | 'process', _setup: WorkerSetup): Promise<WorkerKind> {
  return isolation === 'worker' ? THREAD : (await ownModule(import('./process/transport.js'))).PROCESS;
}
