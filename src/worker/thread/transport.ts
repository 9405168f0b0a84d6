import { PluginError } from '../../contract/errors.js';
import type { SystemError } from '../../platform/files/files.js';
import { assetUrl } from '../../platform/package.js';
import { type CountedPort, newChannel, receiveWithin, sendAndWake } from '../../platform/ports.js';
import { Worker } from '../../platform/threads.js';
import { exitError, uncaughtError, unreadableError } from '../errors.js';
import type { Transport, TransportListener, WorkerKind, WorkerStart } from '../transport.js';

export interface ThreadData {
  readonly start: WorkerStart;
  /** Carries all that the thread sends, and the host's messages that are not urgent. */
  readonly normal: CountedPort;
  readonly urgent: CountedPort;
}

/** What Node and plugbay themselves hold in a thread's heap, with room to spare. */
const BASE_HEAP_MB = 32;

/** A worker that is a thread of the host's process. */
export const THREAD: WorkerKind = { noun: 'thread', enforces: ['time'], sharesMemory: true, start: startThread };

function startThread(start: WorkerStart, heapMb: number, listener: TransportListener): Transport {
  const normal = newChannel();
  const urgent = newChannel();
  const workerData: ThreadData = { start, normal: normal.thread, urgent: urgent.thread };
  const [id, version, format] = start.bundle;
  // Started through a data: URL, because a file is refused when the host was run with --input-type.
  const entry = `import ${JSON.stringify(assetUrl('thread.js').href)};`;
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(entry)}`), {
    name: `${id}-v${version}.${format}`,
    workerData,
    transferList: [normal.thread.port, urgent.thread.port],
    resourceLimits: heapMb === Infinity ? {} : { maxOldGenerationSizeMb: heapMb + BASE_HEAP_MB },
  });
  const unreadable = (cause: unknown): void => listener.died(unreadableError('thread', cause));
  normal.host.port.on('message', listener.message);
  normal.host.port.on('messageerror', unreadable);
  worker.on('exit', (code) => listener.died(exitError('thread', code)));
  worker.on('error', (cause) => {
    const full = `its thread's heap passed ${heapMb} MB. Look for data that grows without end, or set the plugin's limits.memoryMb to Infinity.`;
    const isFull = (cause as SystemError | undefined)?.code === 'ERR_WORKER_OUT_OF_MEMORY';
    listener.died(isFull ? new PluginError('OUT_OF_MEMORY', full, { cause }) : uncaughtError('thread', cause));
  });
  return {
    send: (message, isUrgent) => (isUrgent ? sendAndWake(urgent.host, message) : normal.host.port.postMessage(message)),
    receive(ms) {
      try {
        return receiveWithin(normal.host, ms);
      } catch (error) {
        unreadable(error);
        return undefined;
      }
    },
    async terminate() {
      normal.host.port.close();
      urgent.host.port.close();
      await worker.terminate();
    },
  };
}
