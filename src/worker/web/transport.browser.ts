import { PluginError } from '../../contract/errors.js';
import { Outbox } from '../../platform/bytes/outbox.js';
import { bringIn, OWN_MODULE, readAsset, unpackedFiles } from '../../platform/package.browser.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { uncaughtError, unreadableError } from '../errors.js';
import { Inbox, toFrame } from '../frames.js';
import type { Transport, TransportListener, WorkerKind, WorkerStart } from '../transport.js';
import { decode, encode } from './clone.js';
import { SharedPipe } from './shared-pipe.js';

/** The first message to a web worker. Later ones are the host's messages that are not urgent. */
export interface WebWorkerStart {
  readonly start: WorkerStart;
  /** The engines and parsers that the page has downloaded. Only the page knows where its bundler has put them. */
  readonly files: ReturnType<typeof unpackedFiles>;
  readonly toHost: SharedArrayBuffer;
  readonly urgent: SharedArrayBuffer;
}

/** Each is one script that imports nothing, so it runs from a `blob:` address whatever a bundler has done to the page. */
const SCRIPTS = {
  'lua-worker.js': () => import('embedded:lua-worker'),
  'fengari-worker.js': () => import('embedded:fengari-worker'),
  'js-worker.js': () => import('embedded:js-worker'),
  'wasm-worker.js': () => import('embedded:wasm-worker'),
  'custom-worker.js': () => import('embedded:custom-worker'),
};

const addresses = new Map<string, string>();

/** Downloads the script for the manager in `module`, and gives the kind of worker that runs it. */
export async function webWorkerFor(module: string): Promise<WorkerKind> {
  const name = (
    module.startsWith(OWN_MODULE) ? module.slice(OWN_MODULE.length) : 'custom-worker.js'
  ) as keyof typeof SCRIPTS;
  await bringIn(SCRIPTS[name]);
  const address =
    addresses.get(name) ??
    URL.createObjectURL(new Blob([readAsset(name) as BufferSource], { type: 'text/javascript' }));
  addresses.set(name, address);
  return {
    noun: 'web worker',
    enforces: ['time'],
    sharesMemory: true,
    start: (start, _, listener) => startWebWorker(address, start, listener),
  };
}

function refusedError(cause?: unknown): PluginError {
  const message = `this page may not start its web worker. Add "worker-src 'self' blob:" to the page's content security policy.`;
  return new PluginError('BAD_CONFIG', message, { cause });
}

function createWorker(address: string, [id, version, format]: WorkerStart['bundle']): Worker {
  try {
    return new Worker(address, { name: `${id}-v${version}.${format}` });
  } catch (cause) {
    throw refusedError(cause);
  }
}

function startWebWorker(address: string, start: WorkerStart, listener: TransportListener): Transport {
  const toHost = new SharedPipe();
  const urgent = new SharedPipe();
  const outbox = new Outbox((bytes) => urgent.write(bytes), onNextTurn);
  /** A page may not sleep, so it spins. That is only for a callback, which runs while a host function waits for it. */
  const read = (ms: number): Uint8Array | undefined => {
    for (const end = performance.now() + ms; ; ) {
      outbox.flush();
      const bytes = toHost.read();
      if (bytes || performance.now() >= end) return bytes;
    }
  };
  const inbox = new Inbox({
    decode,
    read,
    message: listener.message,
    unreadable: (cause) => listener.died(unreadableError('web worker', cause)),
  });
  const worker = createWorker(address, start.bundle);
  worker.onmessage = () => {
    const bytes = read(0);
    if (bytes) inbox.add(bytes);
  };
  worker.onerror = (event) => {
    event.preventDefault();
    // A worker that was not allowed to start gives no message.
    listener.died(event.message ? uncaughtError('web worker', event.message) : refusedError());
  };
  try {
    const first: WebWorkerStart = { start, files: unpackedFiles(), toHost: toHost.memory, urgent: urgent.memory };
    worker.postMessage(first);
  } catch (error) {
    worker.terminate();
    throw error;
  }
  return {
    send(message, isUrgent) {
      if (isUrgent) outbox.add(toFrame(encode(message)));
      else worker.postMessage(message);
    },
    receive: (ms) => inbox.receive(ms),
    async terminate() {
      inbox.close();
      outbox.clear();
      worker.terminate();
    },
  };
}
