// Ports between Node's threads that can also be read without the event loop.
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';

/** A port, with a shared count of the messages that were sent to its blocking reader. */
export interface CountedPort {
  readonly port: MessagePort;
  readonly count: Int32Array;
}

export function newChannel(): { host: CountedPort; thread: CountedPort } {
  const { port1, port2 } = new MessageChannel();
  const count = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  return { host: { port: port1, count }, thread: { port: port2, count } };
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
