import { readSync, writeSync } from 'node:fs';
import { Outbox } from '../bytes/outbox.js';
import { blockFor } from '../time/event-loop.js';
import type { PIPES } from './pipes.js';
import { type Child, type ChildListener, type Command, Spawned } from './spawned.js';

const FIRST_PAUSE_MS = 0.02;
const LONGEST_PAUSE_MS = 1;
const CLOSED = -1;

const incoming = new Uint8Array(64 * 1024);

/** A child whose pipes the host's thread has itself. Outside the event loop, it polls their file descriptors. */
export class DirectChild implements Child {
  readonly #spawned: Spawned;
  readonly #listener: ChildListener;
  readonly #urgent = new Outbox(
    (bytes) => {
      const written = this.#transfer('urgent', (fd) => writeSync(fd, bytes));
      return written === CLOSED ? bytes.length : written;
    },
    (work) => setTimeout(work, LONGEST_PAUSE_MS),
  );

  constructor(command: Command, listener: ChildListener) {
    this.#spawned = new Spawned(command, listener);
    this.#listener = listener;
  }

  write(pipe: 'normal' | 'urgent', bytes: Uint8Array): void {
    if (pipe === 'urgent') this.#urgent.add(bytes);
    else this.#spawned.pipe(pipe)?.write(bytes);
  }

  read(ms: number): Uint8Array | undefined {
    const end = performance.now() + ms;
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(pause * 1.5, LONGEST_PAUSE_MS)) {
      this.#urgent.flush();
      const length = this.#readFrom('toHost');
      if (length > 0) return incoming.slice(0, length);
      // Only the event loop hears how it ended, and a caller that blocks cannot wait for that.
      if (length === CLOSED && ms > 0)
        this.#listener.ended({ isOutOfMemory: this.#spawned.isOutOfMemory || this.#readFrom('outOfMemory') > 0 });
      if (length === CLOSED || performance.now() >= end) return undefined;
      blockFor(pause);
    }
  }

  kill(): Promise<void> {
    this.#urgent.clear();
    return this.#spawned.kill();
  }

  #readFrom(pipe: keyof typeof PIPES): number {
    return this.#transfer(pipe, (fd) => readSync(fd, incoming) || CLOSED);
  }

  /** Gives how many bytes `move` moved, which is none if the pipe is not ready, or `CLOSED`. */
  #transfer(pipe: keyof typeof PIPES, move: (fd: number) => number): number {
    // Node has no public name for a pipe's descriptor.
    const fd = (this.#spawned.pipe(pipe) as { _handle?: { fd: number } } | undefined)?._handle?.fd;
    try {
      return fd === undefined ? CLOSED : move(fd);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      return code === 'EAGAIN' || code === 'EINTR' ? 0 : CLOSED;
    }
  }
}
