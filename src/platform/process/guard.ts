// Holds a child process to its memory, and ends it with its host. The thread of watchdog.ts does that while this one is busy.
import { once } from 'node:events';
import { getHeapStatistics } from 'node:v8';
import { Worker } from 'node:worker_threads';
import { collectGarbage } from '../collector.js';
import { assetUrl } from '../package.js';
import { blockFor } from '../time/event-loop.js';
import { CHECK_MEMORY, MEGABYTE, MOST_GARBAGE, type ToWatchdog } from './memory.js';

/** What Node and plugbay add to the heap once the plugin loads, as for compiling TypeScript. */
const HEAP_ALLOWANCE = 16 * MEGABYTE;
/** What they add to the process: the young generation, machine code, and the thread for hooks on imports. */
const RESIDENT_ALLOWANCE = 64 * MEGABYTE;
/** A process whose buffers have grown by this much gets `MOST_GARBAGE` more, since the allocator keeps what small ones free. */
const MANY_BUFFERS = 8 * MEGABYTE;
/** Measuring costs a fifth of an empty call, and little can be allocated in this time. */
const CHECK_EVERY_MS = 1;
/** V8 frees dead buffers in the background, and the next collection waits for that. */
const MOST_COLLECTIONS = 3;

interface Usage {
  readonly resident: number;
  readonly heap: number;
  /** A buffer counts here before anything is written to it. */
  readonly buffers: number;
}

function measure(): Usage {
  const { used_heap_size: heap, external_memory: buffers } = getHeapStatistics();
  return { resident: process.memoryUsage.rss(), heap, buffers };
}

export class Guard {
  readonly #watchdog = new Worker(assetUrl('process-watchdog.js'), { execArgv: [], env: {} });
  readonly #isWatching = once(this.#watchdog, 'message');
  #atStart: Usage | undefined;
  #growth = Infinity;
  #hasUsedBuffers = false;
  #checkedAt = 0;

  /** From now on, the process may grow by `memoryMb`. `excused` is asked whenever the watchdog has the memory checked. */
  async limitGrowth(memoryMb: number, excused: () => number): Promise<void> {
    await this.#isWatching;
    if (memoryMb === Infinity) return;
    this.#atStart = measure();
    this.#growth = memoryMb * MEGABYTE;
    Object.defineProperty(process, Symbol.for(CHECK_MEMORY), { value: () => this.checkMemory(excused()) });
    this.#watchdog.postMessage(this.#atStart.resident + this.#growth + RESIDENT_ALLOWANCE);
  }

  /** Ends the process if it holds too much that is not garbage. `excused` bytes of it are plugbay's, and not the plugin's. */
  checkMemory(excused: number): void {
    if (!this.#atStart || performance.now() - this.#checkedAt < CHECK_EVERY_MS) return;
    for (let collections = 0; this.#isOver(this.#atStart, this.#growth + excused); collections++) {
      if (collections === MOST_COLLECTIONS) this.#end();
      collectGarbage();
    }
    if (excused !== Infinity) this.#checkedAt = performance.now();
  }

  /** The watchdog does the killing. From inside its interrupt, Node would print a line about a debugger. */
  #end(): void {
    this.#watchdog.postMessage('full' satisfies ToWatchdog);
    blockFor(Infinity);
  }

  #isOver(atStart: Usage, growth: number): boolean {
    const now = measure();
    const grown = (part: keyof Usage): number => now[part] - atStart[part];
    this.#hasUsedBuffers ||= grown('buffers') > MANY_BUFFERS;
    const allowance = RESIDENT_ALLOWANCE + (this.#hasUsedBuffers ? MOST_GARBAGE : 0);
    return grown('heap') + grown('buffers') > growth + HEAP_ALLOWANCE || grown('resident') > growth + allowance;
  }
}
