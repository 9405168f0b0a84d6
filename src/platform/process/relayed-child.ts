import { Worker } from 'node:worker_threads';
import { assetUrl } from '../package.js';
import { type CountedPort, newChannel, receiveWithin } from '../ports.js';
import type { FromRelay, SpawnRequest, ToRelay } from './relay.js';
import type { Child, ChildListener, Command, Ending } from './spawned.js';

let relay: Worker | undefined;

function relayThread(): Worker {
  if (relay) return relay;
  const thread = new Worker(assetUrl('process-relay.js'), { name: 'plugbay relay', execArgv: [] });
  // Its children's ports close with it, which reports the loss to each.
  thread.on('error', () => {});
  thread.on('exit', () => {
    relay = undefined;
  });
  thread.unref();
  relay = thread;
  return thread;
}

/**
 * On Windows a pipe has no file descriptor, so only an event loop can move its bytes. One thread does that for all of a
 * host's children, and the host's thread can block on its ports. A call takes about twice as long this way.
 */
export class RelayedChild implements Child {
  readonly #channel: CountedPort;
  readonly #listener: ChildListener;
  readonly #ended = new AbortController();

  constructor(command: Command, listener: ChildListener) {
    const { host, thread } = newChannel();
    this.#channel = host;
    this.#listener = listener;
    relayThread().postMessage({ command, channel: thread } satisfies SpawnRequest, [thread.port]);
    host.port.on('message', (message: FromRelay) =>
      'length' in message ? listener.data(message) : this.#end(message),
    );
    host.port.on('close', () => this.#end({ failure: 'the thread that passes its messages on has ended' }));
  }

  write(pipe: 'normal' | 'urgent', bytes: Uint8Array): void {
    this.#channel.port.postMessage([pipe, bytes] satisfies ToRelay);
  }

  read(ms: number): Uint8Array | undefined {
    if (this.#ended.signal.aborted) return undefined;
    const message = receiveWithin<FromRelay>(this.#channel, ms);
    if (!message || 'length' in message) return message;
    this.#end(message);
    return undefined;
  }

  async kill(): Promise<void> {
    const { signal } = this.#ended;
    if (signal.aborted) return;
    this.#channel.port.postMessage('kill' satisfies ToRelay);
    await new Promise((gone) => signal.addEventListener('abort', gone));
  }

  #end(ending: Ending): void {
    if (this.#ended.signal.aborted) return;
    this.#ended.abort();
    this.#channel.port.close();
    this.#listener.ended(ending);
  }
}
