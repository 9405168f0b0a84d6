// What a child's two threads share about its memory.
import { writeSync } from 'node:fs';
import { blockFor } from '../time/event-loop.js';
import { killSelf, PIPES } from './pipes.js';

export const MEGABYTE = 2 ** 20;
/** V8 lets about this much in dead buffers pile up before it collects. */
export const MOST_GARBAGE = 128 * MEGABYTE;
const KILL_WAIT_MS = 100;

/** The name of the symbol under which `process` has the main thread's check. */
export const CHECK_MEMORY = 'plugbay.checkMemory';

/** The host does the killing, since Node would print a line about its debugger if this comes from the watchdog's interrupt. */
export function endForMemory(): never {
  try {
    writeSync(PIPES.outOfMemory, '!');
    blockFor(KILL_WAIT_MS);
  } finally {
    killSelf();
  }
}
