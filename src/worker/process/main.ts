// The program that a child process runs.
import { Guard } from '../../platform/process/guard.js';
import { listenToHost, onUncaught, readUrgent, writeToHost } from '../../platform/process/parent.js';
import { deserialize, serialize } from '../../platform/process/serialize.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { faultMessage, uncaughtError } from '../errors.js';
import { FrameReader, toFrame } from '../frames.js';
import { serve } from '../plugin-side/serve.js';
import type { FromWorker, ToWorker } from '../protocol.js';
import type { ProcessStart } from './transport.js';

const guard = new Guard();
const urgent = new FrameReader<ProcessStart | ToWorker>(deserialize);
const normal = new FrameReader<ToWorker>(deserialize);
const { start, memoryMb } = urgent.nextFrom(readUrgent) as ProcessStart;

/** While a value is sent, the process holds it packed, serialized and framed. */
const COPIES_TO_SEND = 3;
let isSending = false;

function send(message: FromWorker): void {
  isSending = true;
  try {
    const frame = toFrame(serialize(message));
    // A call that has passed the limit fails, even if it was too quick for the watchdog.
    guard.checkMemory(frame.length * COPIES_TO_SEND);
    writeToHost(frame);
  } finally {
    isSending = false;
  }
}

/** As with a port, the promises that one message settles run before the next message. */
function deliver(listener: (message: ToWorker) => void): void {
  const message = normal.next();
  if (!message) return;
  if (normal.size > 0) onNextTurn(() => deliver(listener));
  listener(message);
}

onUncaught((thrown) => send(faultMessage(uncaughtError('process', thrown))));

await serve(start, {
  send,
  async listen(listener) {
    listenToHost((bytes) => {
      normal.add(bytes);
      deliver(listener);
    });
    await guard.limitGrowth(memoryMb, () => (isSending ? Infinity : normal.size + urgent.size));
  },
  receiveUrgent: () => urgent.nextFrom(readUrgent) as ToWorker,
});
