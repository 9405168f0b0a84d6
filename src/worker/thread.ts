import type { Bundle } from '../contract/bundle.js';
import { messageOf, PluginError } from '../contract/errors.js';
import type { Guarantee, WorkerSetup } from '../contract/manager.js';
import type { SystemError } from '../platform/files/files.js';
import { assetUrl } from '../platform/package.js';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from '../platform/threads.js';
import { settlesWithin } from '../platform/time/timers.js';
import type { FromThread, Start, ToThread } from './protocol.js';

/** What Node and plugbay themselves hold in a thread's heap, with room to spare. */
const BASE_HEAP_MB = 32;
const STOP_TIMEOUT_MS = 2000;

interface ThreadListener {
  message(message: FromThread): void;
  /** The thread ended without being asked to. */
  died(error: PluginError): void;
}

/** One worker thread, and the two ways to reach it. */
export class Thread {
  /** Settles when its manager is ready, with what that enforces. */
  readonly ready: Promise<readonly Guarantee[]>;
  listener: ThreadListener;
  readonly #worker: Worker;
  readonly #port: MessagePort;
  readonly #urgentPort: MessagePort;
  readonly #bell = new Int32Array(new SharedArrayBuffer(4));
  readonly #hostBell = new Int32Array(new SharedArrayBuffer(4));
  readonly #setup: WorkerSetup;
  #onStopped: (() => void) | undefined;
  #stopping: Promise<void> | undefined;

  /** `heapMb` is Node's limit on the thread's JavaScript heap. */
  constructor(setup: WorkerSetup, bundle: Bundle, heapMb: number) {
    const normal = new MessageChannel();
    const urgent = new MessageChannel();
    const module = setup.module instanceof URL ? setup.module.href : setup.module;
    const workerData: Start = {
      module,
      data: setup.data,
      bundle: [bundle.id, bundle.version, bundle.format],
      port: normal.port2,
      urgentPort: urgent.port2,
      bell: this.#bell,
      hostBell: this.#hostBell,
    };
    // Started through a data: URL, because a file is refused when the host was run with --input-type.
    const entry = `import ${JSON.stringify(assetUrl('thread.js').href)};`;
    this.#worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(entry)}`), {
      name: `${bundle}`,
      workerData,
      transferList: [normal.port2, urgent.port2],
      resourceLimits: heapMb === Infinity ? {} : { maxOldGenerationSizeMb: heapMb + BASE_HEAP_MB },
    });
    this.#setup = setup;
    this.#port = normal.port1;
    this.#urgentPort = urgent.port1;
    let listener!: ThreadListener;
    this.ready = new Promise((resolve, reject) => {
      listener = { message: (message) => message.kind === 'ready' && resolve(message.enforces), died: reject };
    });
    this.listener = listener;
    this.#port.on('message', (message) => this.#receive(message));
    this.#port.on('messageerror', (error) => this.#lost(error));
    this.#worker.on('error', (error) => this.#ended(explainDeath(error, heapMb)));
    this.#worker.on('exit', (code) =>
      this.#ended(
        new PluginError(
          'CRASHED',
          `its thread exited with code ${code}. Remove process.exit from the plugin, and reload it.`,
        ),
      ),
    );
  }

  send(message: ToThread): void {
    this.#port.postMessage(message);
  }

  /** Reaches the thread while it is blocked. */
  sendUrgently(message: ToThread): void {
    this.#urgentPort.postMessage(message);
    Atomics.add(this.#bell, 0, 1);
    Atomics.notify(this.#bell, 0);
  }

  /** Takes in what the thread has sent so far, without waiting for the event loop. A question ends it, since more may follow. */
  catchUp(): void {
    for (let message = this.#take(); message; message = this.#take()) {
      this.#receive(message);
      if (message.kind === 'ask') return;
    }
  }

  /** Takes in the thread's next message. It blocks the host's thread for that, for at most `ms`. */
  awaitMessage(ms: number): void {
    const rung = Atomics.load(this.#hostBell, 0);
    const message = this.#take();
    if (message) this.#receive(message);
    else Atomics.wait(this.#hostBell, 0, rung, Math.max(ms, 1));
  }

  /** Ends the thread; if `politely`, after letting its manager clean up. Never rejects. */
  stop(politely: boolean): Promise<void> {
    this.#stopping ??= this.#stop(politely).catch(() => {});
    return this.#stopping;
  }

  async #stop(politely: boolean): Promise<void> {
    if (politely && this.#worker.threadId !== -1) {
      const stopped = new Promise<void>((resolve) => {
        this.#onStopped = resolve;
      });
      this.send({ kind: 'stop' });
      await settlesWithin(stopped, STOP_TIMEOUT_MS);
    }
    this.#port.close();
    this.#urgentPort.close();
    await this.#worker.terminate();
    await this.#setup.dispose?.();
  }

  #take(): FromThread | undefined {
    try {
      return receiveMessageOnPort(this.#port)?.message;
    } catch (error) {
      this.#lost(error);
      return undefined;
    }
  }

  #lost(cause: unknown): void {
    this.listener.died(
      new PluginError('CRASHED', `its thread sent what cannot be read (${messageOf(cause)}). Reload the plugin.`, {
        cause,
      }),
    );
  }

  #receive(message: FromThread): void {
    if (message.kind === 'stopped') this.#onStopped?.();
    else this.listener.message(message);
  }

  #ended(error: PluginError): void {
    this.#onStopped?.();
    if (this.#stopping) return;
    this.catchUp();
    this.listener.died(error);
  }
}

function explainDeath(cause: unknown, heapMb: number): PluginError {
  if ((cause as SystemError | undefined)?.code === 'ERR_WORKER_OUT_OF_MEMORY') {
    const message = `its thread's heap passed ${heapMb} MB. Look for data that grows without end, or set the plugin's limits.memoryMb to Infinity.`;
    return new PluginError('OUT_OF_MEMORY', message, { cause });
  }
  return new PluginError(
    'CRASHED',
    `an exception that nothing caught ended its thread: ${messageOf(cause)}. Catch it where it is thrown, and reload the plugin.`,
    { cause },
  );
}
