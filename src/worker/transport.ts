// The two ends of the connection between the host and a worker. All else in this folder is the same for every kind of worker.
import type { PluginError } from '../contract/errors.js';
import type { Guarantee } from '../contract/manager.js';
import type { FromWorker, ToWorker } from './protocol.js';

/** What a worker is started with. */
export interface WorkerStart {
  /** The URL of the module that makes the manager, and the data for that. */
  readonly module: string;
  readonly data: unknown;
  readonly bundle: readonly [id: string, version: string, format: string];
}

export interface TransportListener {
  message(message: FromWorker): void;
  /** The worker has ended, or can no longer be understood. */
  died(error: PluginError): void;
}

/** The host's end. Messages arrive in the order that they were sent, except that urgent ones overtake the others. */
export interface Transport {
  /** An urgent message reaches a worker that is blocked in `receiveUrgent`. Any other waits for its event loop. */
  send(message: ToWorker, isUrgent: boolean): void;
  /** Gives the next message, without waiting for the event loop. It blocks for at most `ms` if there is none yet. */
  receive(ms: number): FromWorker | undefined;
  /** Ends the worker, wherever its code is. */
  terminate(): Promise<void>;
}

/** A thread, a child process or a web worker. */
export interface WorkerKind {
  /** What errors call one. */
  readonly noun: string;
  /** What it guarantees, whatever its engine does. */
  readonly enforces: readonly Guarantee[];
  /** Whether a message can carry shared memory. */
  readonly sharesMemory: boolean;
  /** Starts a worker, and holds it to `memoryMb` as well as it can. */
  start(start: WorkerStart, memoryMb: number, listener: TransportListener): Transport;
}

/** The worker's end. */
export interface HostChannel {
  send(message: FromWorker): void;
  /** Takes the messages that are not urgent, from the event loop. The worker is ready when this has settled. */
  listen(listener: (message: ToWorker) => void): unknown;
  /** Blocks until there is an urgent message. */
  receiveUrgent(): ToWorker;
}
