import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import type { Guarantee, WorkerSetup } from '../../contract/manager.js';
import { settlesWithin } from '../../platform/time/timers.js';
import { ErrorTraffic, unreadableError } from '../errors.js';
import type { FromWorker, ToWorker } from '../protocol.js';
import type { Transport, TransportListener, WorkerKind } from '../transport.js';

const STOP_TIMEOUT_MS = 2000;
const GUARANTEES = ['sandbox', 'time', 'memory'] as const;

/** The life of one worker, from its start to its end. */
export class PluginWorker {
  readonly kind: WorkerKind;
  /** Settles when its manager is ready, with what is enforced. */
  readonly ready: Promise<readonly Guarantee[]>;
  /** Hears of a death only if the worker was not asked to stop. */
  listener!: TransportListener;
  /** Missing if the worker could not be started. */
  #transport: Transport | undefined;
  #failStart!: (error: PluginError) => void;
  readonly #setup: WorkerSetup;
  #hasDied = false;
  #onStopped: (() => void) | undefined;
  #stopping: Promise<void> | undefined;

  constructor(kind: WorkerKind, setup: WorkerSetup, bundle: Bundle, memoryMb: number) {
    this.kind = kind;
    this.#setup = setup;
    this.ready = new Promise((resolve, reject) => {
      this.#failStart = reject;
      const message = (first: FromWorker): void => {
        if (first.kind === 'ready') resolve(this.guarantees(first.enforces));
        else if (first.kind === 'fault') reject(new ErrorTraffic(bundle).unpack(first.error));
        else throw new Error('it has not said that it is ready');
      };
      this.listener = { message, died: reject };
      const { id, version, format } = bundle;
      const start = { module: String(setup.module), data: setup.data, bundle: [id, version, format] as const };
      this.#transport = kind.start(start, memoryMb, {
        message: (message) => this.#receive(message),
        died: (error) => this.#died(error),
      });
    });
  }

  /** Adds what the worker guarantees to what its engine does. */
  guarantees(ofEngine: readonly Guarantee[]): readonly Guarantee[] {
    return GUARANTEES.filter((each) => ofEngine.includes(each) || this.kind.enforces.includes(each));
  }

  send(message: ToWorker, isUrgent: boolean): void {
    this.#transport?.send(message, isUrgent);
  }

  /** Takes in what the worker has sent so far, without waiting for the event loop. A question ends it, since more may follow. */
  catchUp(): void {
    for (let message = this.#transport?.receive(0); message; message = this.#transport?.receive(0)) {
      this.#receive(message);
      if (message.kind === 'ask') return;
    }
  }

  /** Takes in the worker's next message. It blocks the host's thread for that, for at most `ms`. */
  awaitMessage(ms: number): void {
    const message = this.#transport?.receive(Math.max(ms, 1));
    if (message) this.#receive(message);
  }

  /** Ends the worker; if `politely`, after letting its manager clean up. Never rejects. */
  stop(politely: boolean): Promise<void> {
    this.#stopping ??= this.#stop(politely).catch(() => {});
    return this.#stopping;
  }

  async #stop(politely: boolean): Promise<void> {
    this.#failStart(new PluginError('ABORTED', `it was stopped while its ${this.kind.noun} was starting.`));
    if (politely && this.#transport && !this.#hasDied) {
      const stopped = new Promise<void>((resolve) => {
        this.#onStopped = resolve;
      });
      this.send({ kind: 'stop' }, false);
      await settlesWithin(stopped, STOP_TIMEOUT_MS);
    }
    await this.#transport?.terminate();
    await this.#setup.dispose?.();
  }

  #receive(message: FromWorker): void {
    try {
      if (message.kind === 'stopped') this.#onStopped?.();
      else this.listener.message(message);
    } catch (cause) {
      // Native code can write anything to its host.
      this.#died(unreadableError(this.kind.noun, cause));
    }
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
