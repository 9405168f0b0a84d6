import type { Bundle } from '../../contract/bundle.js';
import type { PluginError } from '../../contract/errors.js';
import type { Guarantee, WorkerSetup } from '../../contract/manager.js';
import { settlesWithin } from '../../platform/time/timers.js';
import type { FromWorker, ToWorker } from '../protocol.js';
import type { StartTransport, Transport, TransportListener } from '../transport.js';

const STOP_TIMEOUT_MS = 2000;

/** The life of one worker, from its start to its end. */
export class PluginWorker {
  /** Settles when its manager is ready, with what that enforces. */
  readonly ready: Promise<readonly Guarantee[]>;
  /** Hears of a death only if the worker was not asked to stop. */
  listener!: TransportListener;
  readonly #transport: Transport;
  readonly #setup: WorkerSetup;
  #hasDied = false;
  #onStopped: (() => void) | undefined;
  #stopping: Promise<void> | undefined;

  constructor(startTransport: StartTransport, setup: WorkerSetup, { id, version, format }: Bundle, heapMb: number) {
    this.#setup = setup;
    this.ready = new Promise((resolve, reject) => {
      this.listener = { message: (message) => message.kind === 'ready' && resolve(message.enforces), died: reject };
    });
    const start = { module: String(setup.module), data: setup.data, bundle: [id, version, format] as const };
    this.#transport = startTransport(start, heapMb, {
      message: (message) => this.#receive(message),
      died: (error) => this.#died(error),
    });
  }

  send(message: ToWorker, isUrgent: boolean): void {
    this.#transport.send(message, isUrgent);
  }

  /** Takes in what the worker has sent so far, without waiting for the event loop. A question ends it, since more may follow. */
  catchUp(): void {
    for (let message = this.#transport.receive(0); message; message = this.#transport.receive(0)) {
      this.#receive(message);
      if (message.kind === 'ask') return;
    }
  }

  /** Takes in the worker's next message. It blocks the host's thread for that, for at most `ms`. */
  awaitMessage(ms: number): void {
    const message = this.#transport.receive(Math.max(ms, 1));
    if (message) this.#receive(message);
  }

  /** Ends the worker; if `politely`, after letting its manager clean up. Never rejects. */
  stop(politely: boolean): Promise<void> {
    this.#stopping ??= this.#stop(politely).catch(() => {});
    return this.#stopping;
  }

  async #stop(politely: boolean): Promise<void> {
    if (politely && !this.#hasDied) {
      const stopped = new Promise<void>((resolve) => {
        this.#onStopped = resolve;
      });
      this.send({ kind: 'stop' }, false);
      await settlesWithin(stopped, STOP_TIMEOUT_MS);
    }
    await this.#transport.terminate();
    await this.#setup.dispose?.();
  }

  #receive(message: FromWorker): void {
    if (message.kind === 'stopped') this.#onStopped?.();
    else this.listener.message(message);
  }

  #died(error: PluginError): void {
    const isNews = !this.#hasDied && !this.#stopping;
    this.#hasDied = true;
    this.#onStopped?.();
    if (!isNews) return;
    this.catchUp();
    this.listener.died(error);
  }
}
