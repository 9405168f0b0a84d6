// What a child's two threads share about its memory.

export const MEGABYTE = 2 ** 20;
/** V8 lets about this much in dead buffers pile up before it collects. */
export const MOST_GARBAGE = 128 * MEGABYTE;

/** The name of the symbol under which `process` has the main thread's check. */
export const CHECK_MEMORY = 'plugbay.checkMemory';

/** The resident size to watch for, or the news that the main thread has found too much. */
export type ToWatchdog = number | 'full';
