// A child process, as the host's thread sees it. Its bytes pass through the thread of relay.ts.
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { assetUrl } from '../package.js';
import { type CountedPort, newChannel, receiveWithin } from '../ports.js';
import type { Ending, FromRelay, SpawnRequest, ToRelay } from './relay.js';

export type { Ending };

/** The host's flags that decide how modules load, or what they may do. Others, such as `--eval` and `--inspect`, are its alone. */
const FLAG_WITH_VALUE = /^(-r|-C|--(require|import|conditions|(experimental-)?loader|disable-warning))$/;
const PLAIN_FLAG =
  /^--((no-)?experimental-(?!test)|allow-|permission$|preserve-symlinks$|enable-source-maps$|no-(warnings|deprecation|addons)$)/;

/** V8's young generation counts toward the child's memory, and Node 24 would let it grow to 192 MB. */
const SMALL_YOUNG_GENERATION = '--max-semi-space-size=8';
/** glibc otherwise raises this size as it goes, and then keeps the memory of freed buffers. */
const RETURN_FREED_BUFFERS = { MALLOC_MMAP_THRESHOLD_: String(256 * 1024) };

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

function inheritedFlags(): string[] {
  return process.execArgv.filter(
    (flag, index, all) =>
      PLAIN_FLAG.test(flag) || FLAG_WITH_VALUE.test(flag.split('=')[0]) || FLAG_WITH_VALUE.test(all[index - 1] ?? ''),
  );
}

export interface ChildListener {
  /** Takes what the child wrote, from the event loop. */
  data(bytes: Uint8Array): void;
  ended(ending: Ending): void;
}

export class Child {
  readonly #channel: CountedPort;
  readonly #listener: ChildListener;
  readonly #ended = new AbortController();

  /** `title` shows in lists of processes. With a finite `memoryMb`, the child is set up to hold little that it does not use. */
  constructor(program: URL, title: string, memoryMb: number, listener: ChildListener) {
    const { host, thread } = newChannel();
    const isBounded = memoryMb !== Infinity;
    const flags = isBounded ? [SMALL_YOUNG_GENERATION] : [];
    const request: SpawnRequest = {
      args: [...inheritedFlags(), ...flags, fileURLToPath(program), title],
      env: {
        ...(isBounded && RETURN_FREED_BUFFERS),
        ...process.env,
        ...(process.versions.electron && { ELECTRON_RUN_AS_NODE: '1' }),
      },
      channel: thread,
    };
    this.#channel = host;
    this.#listener = listener;
    relayThread().postMessage(request, [thread.port]);
    host.port.on('message', (message: FromRelay) =>
      'length' in message ? listener.data(message) : this.#end(message),
    );
    host.port.on('close', () => this.#end({ failure: 'the thread that passes its messages on has ended' }));
  }

  write(pipe: 'normal' | 'urgent', bytes: Uint8Array): void {
    this.#channel.port.postMessage([pipe, bytes] satisfies ToRelay);
  }

  /** Gives what the child wrote next, without the event loop. It blocks for at most `ms` if there is nothing yet. */
  read(ms: number): Uint8Array | undefined {
    if (this.#ended.signal.aborted) return undefined;
    const message = receiveWithin<FromRelay>(this.#channel, ms);
    if (!message || 'length' in message) return message;
    this.#end(message);
    return undefined;
  }

  /** Settles when the process has gone. */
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
