import type { MessagePort } from '../../platform/threads.js';
import { receiveMessageOnPort } from '../../platform/threads.js';
import type { WorkerStart } from '../transport.js';

/** A port, with a shared count of the messages that were sent to its blocking reader. */
export interface CountedPort {
  readonly port: MessagePort;
  readonly count: Int32Array;
}

export interface ThreadData {
  readonly start: WorkerStart;
  /** Carries all that the thread sends, and the host's messages that are not urgent. */
  readonly normal: CountedPort;
  readonly urgent: CountedPort;
}

export function sendAndWake({ port, count }: CountedPort, message: unknown): void {
  port.postMessage(message);
  Atomics.add(count, 0, 1);
  Atomics.notify(count, 0);
}

/** Gives the next message. If there is none, it blocks for at most `ms`. */
export function receiveWithin<Message>({ port, count }: CountedPort, ms: number): Message | undefined {
  const sent = Atomics.load(count, 0);
  const received = receiveMessageOnPort(port);
  if (received || ms === 0) return received?.message;
  Atomics.wait(count, 0, sent, ms);
  return receiveMessageOnPort(port)?.message;
}
