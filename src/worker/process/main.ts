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

function send(message: FromWorker): void {
  // A call that has passed the limit fails, even if it was too quick for the watchdog.
  guard.checkMemory();
  writeToHost(toFrame(serialize(message)));
}

/** As with a port, the promises that one message settles run before the next message. */
function deliver(listener: (message: ToWorker) => void): void {
  const message = normal.next();
  if (!message) return;
  if (!normal.isEmpty) onNextTurn(() => deliver(listener));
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
    await guard.limitGrowth(memoryMb);
  },
  receiveUrgent: () => urgent.nextFrom(readUrgent) as ToWorker,
});
