import { messageOf, PluginError } from '../../contract/errors.js';
import type { SystemError } from '../../platform/files/files.js';
import { assetUrl } from '../../platform/package.js';
import { MessageChannel, Worker } from '../../platform/threads.js';
import type { StartTransport } from '../transport.js';
import { type CountedPort, receiveWithin, sendAndWake, type ThreadData } from './ports.js';

/** What Node and plugbay themselves hold in a thread's heap, with room to spare. */
const BASE_HEAP_MB = 32;

function newChannel(): { host: CountedPort; thread: CountedPort } {
  const { port1, port2 } = new MessageChannel();
  const count = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  return { host: { port: port1, count }, thread: { port: port2, count } };
}

/** A worker that is a thread of the host's process. */
export const startThread: StartTransport = (start, heapMb, listener) => {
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
  const crashed = (message: string, cause?: unknown): void =>
    listener.died(new PluginError('CRASHED', message, { cause }));
  const unreadable = (cause: unknown): void =>
    crashed(`its thread sent what cannot be read (${messageOf(cause)}). Reload the plugin.`, cause);
  normal.host.port.on('message', listener.message);
  normal.host.port.on('messageerror', unreadable);
  worker.on('exit', (code) =>
    crashed(`its thread exited with code ${code}. Remove process.exit from the plugin, and reload it.`),
  );
  worker.on('error', (cause) => {
    const full = `its thread's heap passed ${heapMb} MB. Look for data that grows without end, or set the plugin's limits.memoryMb to Infinity.`;
    const uncaught = `an exception that nothing caught ended its thread: ${messageOf(cause)}. Catch it where it is thrown, and reload the plugin.`;
    if ((cause as SystemError | undefined)?.code !== 'ERR_WORKER_OUT_OF_MEMORY') crashed(uncaught, cause);
    else listener.died(new PluginError('OUT_OF_MEMORY', full, { cause }));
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
};
