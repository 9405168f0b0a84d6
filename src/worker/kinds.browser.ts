import { PluginError } from '../contract/errors.js';
import type { WorkerSetup } from '../contract/manager.js';
import { needsNode } from '../contract/needs-node.browser.js';
import type { WorkerKind } from './transport.js';
import { webWorkerFor } from './web/transport.browser.js';

/** A web worker cannot download an engine, so it gets what the host's manager has prepared. */
export const WORKER_NEEDS_HOST_FILES: boolean = true;

export function checkIsolation(isolation: 'worker' | 'process'): void {
  if (isolation === 'process') needsNode("isolation: 'process'", "Use isolation: 'worker'.");
  if (globalThis.crossOriginIsolated) return;
  const message =
    "isolation: 'worker' needs a page that is cross-origin isolated. Serve the page over HTTPS or from localhost, with the headers " +
    '"Cross-Origin-Opener-Policy: same-origin" and "Cross-Origin-Embedder-Policy: require-corp".';
  throw new PluginError('BAD_CONFIG', message);
}

export function workerKind(_isolation: 'worker' | 'process', setup: WorkerSetup): Promise<WorkerKind> {
  return webWorkerFor(String(setup.module));
}
