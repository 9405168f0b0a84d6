// The program of a child's second thread, which runs even while the plugin spins or is inside native code.
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { parentPort } from 'node:worker_threads';
import { CHECK_MEMORY, MEGABYTE, MOST_GARBAGE, type ToWatchdog } from './memory.js';
import { killSelf, PIPES } from './pipes.js';

const SAMPLE_EVERY_MS = 20;
const CHECKED_GROWTH = 4 * MEGABYTE;

function endForMemory(): void {
  try {
    writeSync(PIPES.outOfMemory, '!');
  } finally {
    killSelf();
  }
}

/** Has the main thread check its memory, in the middle of whatever JavaScript it runs. This opens no port. */
async function interruptMainThread(): Promise<void> {
  const { Session } = await import('node:inspector');
  const session = new Session();
  session.connectToMainThread();
  const expression = `process[Symbol.for('${CHECK_MEMORY}')]()`;
  await new Promise((checked) => session.post('Runtime.evaluate', { expression, silent: true }, checked));
  session.disconnect();
}

function watchMemory(limit: number): void {
  let lastChecked = process.memoryUsage.rss();
  let isChecking = false;
  setInterval(() => {
    const resident = process.memoryUsage.rss();
    // Less than this may be garbage, which only the main thread can find out.
    if (resident > limit + MOST_GARBAGE) endForMemory();
    // The heap and the buffers have a lower limit, so any growth is checked.
    lastChecked = Math.min(lastChecked, resident);
    if (isChecking || resident < lastChecked + CHECKED_GROWTH) return;
    isChecking = true;
    lastChecked = resident;
    interruptMainThread().then(
      () => {
        isChecking = false;
      },
      // Without an inspector, the checks at each message and the ceiling above remain.
      () => {},
    );
  }, SAMPLE_EVERY_MS);
}

new Socket({ fd: PIPES.lifeline, readable: true, writable: false })
  .on('error', killSelf)
  .on('close', killSelf)
  .resume();
parentPort?.on('message', (message: ToWatchdog) => (message === 'full' ? endForMemory() : watchMemory(message)));
parentPort?.postMessage('watching');
