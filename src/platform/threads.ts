export { Worker, workerData } from 'node:worker_threads';

import { loadPackage } from './package.js';

export function heapInUse(): number | undefined {
  return loadPackage<typeof import('node:v8')>('node:v8').getHeapStatistics().used_heap_size;
}

/** A thread's output goes through the host's, and what is on its way is lost when the thread ends. */
export async function flushOutput(): Promise<void> {
  await Promise.all(
    [process.stdout, process.stderr].map(
      (stream) => stream.writableLength > 0 && new Promise((sent) => stream.write('', sent)),
    ),
  );
}

/** False on Bun and Deno. */
export function isNodeJs(): boolean {
  return !process.versions.bun && !process.versions.deno;
}
