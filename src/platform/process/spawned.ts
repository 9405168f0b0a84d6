// One child process, from its start to its end, on the thread that has its pipes.
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import type { Duplex, Readable, Writable } from 'node:stream';
import { IS_WINDOWS, killTree, PIPES } from './pipes.js';

export interface Command {
  readonly args: readonly string[];
  readonly env: NodeJS.ProcessEnv;
}

/** How a child ended. It has none of these if it is only known to be gone. */
export interface Ending {
  readonly code?: number | null;
  readonly signal?: string | null;
  readonly isOutOfMemory?: boolean;
  /** Why it did not start, or was lost. */
  readonly failure?: string;
}

export interface ChildListener {
  /** Takes what the child wrote, from the event loop. */
  data(bytes: Uint8Array): void;
  /** May be called more than once. */
  ended(ending: Ending): void;
}

/** A child process, as the host's thread sees it. */
export interface Child {
  write(pipe: 'normal' | 'urgent', bytes: Uint8Array): void;
  /** Gives what the child wrote next, without the event loop. It blocks for at most `ms` if there is nothing yet. */
  read(ms: number): Uint8Array | undefined;
  /** Settles when the process has gone. */
  kill(): Promise<void>;
}

/** A pipe that the child opens as a stream is `overlapped`, which matters only on Windows. */
const STDIO: StdioOptions = ['ignore', 'pipe', 'pipe', 'overlapped', 'pipe', 'pipe', 'overlapped', 'pipe'];
/** V8 aborts when its heap is full or a collection is too large, and only what it prints says so. */
const V8_OUT_OF_MEMORY =
  /FATAL ERROR: .*Allocation failed|Fatal (JavaScript|process) (invalid (size|array)|out of memory|OOM)/i;
const KEPT_ERROR_OUTPUT = 16_384;
/** How long a dead child's pipes are read. A program that it started may keep them open for good. */
const DRAIN_MS = 500;

/** As `pipe`, which would add listeners to the host's stream for every child. */
function forward(from: Readable | null, to: Writable): void {
  from?.on('data', (bytes) => to.write(bytes, () => from.resume()) || from.pause());
}

export class Spawned {
  readonly #gone: Promise<void>;
  #process: ChildProcess | undefined;
  #hasExited = false;
  #isOutOfMemory = false;
  #errorOutput = '';

  constructor({ args, env }: Command, listener: ChildListener) {
    const ending = new Promise<Ending>((resolve, reject) => {
      // In a group of its own, it can be ended with all that it starts, and Ctrl-C leaves its end to the host.
      const child = spawn(process.execPath, args, { env, stdio: STDIO, detached: !IS_WINDOWS, windowsHide: true });
      child.on('error', reject);
      if (child.pid === undefined) return;
      this.#process = child;
      this.#watch(child, resolve);
      this.pipe('toHost')?.on('data', listener.data);
    });
    this.#gone = ending.then(listener.ended, (error) => listener.ended({ failure: error.message }));
  }

  get isOutOfMemory(): boolean {
    return this.#isOutOfMemory;
  }

  /** Missing if the child could not be started. */
  pipe(name: keyof typeof PIPES): Duplex | undefined {
    return this.#process?.stdio.at(PIPES[name]) as Duplex | undefined;
  }

  kill(): Promise<void> {
    if (this.#process?.pid && !this.#hasExited) killTree(this.#process.pid);
    return this.#gone;
  }

  #watch(child: ChildProcess, end: (ending: Ending) => void): void {
    let draining: NodeJS.Timeout | undefined;
    // A write to a child that has died fails, and its exit says why.
    for (const stream of child.stdio) stream?.on('error', () => {});
    forward(child.stdout, process.stdout);
    forward(child.stderr, process.stderr);
    child.stderr?.on('data', (bytes) => {
      this.#errorOutput = (this.#errorOutput + bytes).slice(-KEPT_ERROR_OUTPUT);
    });
    this.pipe('outOfMemory')?.on('data', () => {
      this.#isOutOfMemory = true;
    });
    child.on('exit', () => {
      // What it has started is still in its group.
      if (!IS_WINDOWS) void this.kill();
      this.#hasExited = true;
      draining = setTimeout(() => {
        for (const stream of child.stdio) stream?.destroy();
      }, DRAIN_MS);
    });
    child.on('close', (code, signal) => {
      clearTimeout(draining);
      const isOutOfMemory = this.#isOutOfMemory || (code !== 0 && V8_OUT_OF_MEMORY.test(this.#errorOutput));
      end({ code, signal, isOutOfMemory });
    });
  }
}
