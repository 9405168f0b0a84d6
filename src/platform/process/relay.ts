// The program of the one thread that starts a host's children, and passes their bytes on. The host's own thread cannot
// do that: it sometimes blocks for a child's answer, and Node moves a pipe's bytes only in the event loop.
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import type { Duplex } from 'node:stream';
import { parentPort } from 'node:worker_threads';
import { type CountedPort, sendAndWake } from '../ports.js';
import { IS_WINDOWS, killTree, PIPES } from './pipes.js';

export interface SpawnRequest {
  readonly args: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  readonly channel: CountedPort;
}

export type ToRelay = readonly [pipe: 'normal' | 'urgent', bytes: Uint8Array] | 'kill';

/** How a child ended. */
export interface Ending {
  readonly code?: number | null;
  readonly signal?: string | null;
  readonly isOutOfMemory?: boolean;
  /** Why it did not start, or was lost. */
  readonly failure?: string;
}

export type FromRelay = Uint8Array | Ending;

/** A pipe that the child opens as a stream is `overlapped`, which matters only on Windows. */
const STDIO: StdioOptions = ['ignore', 'pipe', 'pipe', 'overlapped', 'pipe', 'pipe', 'overlapped', 'pipe'];
/** V8 aborts when its heap is full or a collection is too large, and only what it prints says so. */
const V8_OUT_OF_MEMORY =
  /FATAL ERROR: .*Allocation failed|Fatal (JavaScript|process) (invalid (size|array)|out of memory|OOM)/i;
const KEPT_ERROR_OUTPUT = 16_384;
/** How long a dead child's pipes are read. A program that it started may keep them open for good. */
const DRAIN_MS = 500;

function relay(child: ChildProcess, channel: CountedPort): void {
  const pipe = (name: keyof typeof PIPES): Duplex => child.stdio.at(PIPES[name]) as Duplex;
  let isOutOfMemory = false;
  let errorOutput = '';
  let hasExited = false;
  let draining: NodeJS.Timeout | undefined;
  const kill = (): void => {
    if (!hasExited) killTree(child.pid as number);
  };
  // A write to a child that has died fails, and its exit says why.
  for (const stream of child.stdio) stream?.on('error', () => {});
  child.stdout?.pipe(process.stdout, { end: false });
  child.stderr?.pipe(process.stderr, { end: false });
  child.stderr?.on('data', (bytes) => {
    errorOutput = (errorOutput + bytes).slice(-KEPT_ERROR_OUTPUT);
  });
  pipe('toHost').on('data', (bytes) => sendAndWake(channel, bytes));
  pipe('outOfMemory').on('data', () => {
    isOutOfMemory = true;
    kill();
  });
  channel.port.on('message', (message: ToRelay) => (message === 'kill' ? kill() : pipe(message[0]).write(message[1])));
  channel.port.on('close', kill);
  child.on('exit', () => {
    if (!IS_WINDOWS) kill();
    hasExited = true;
    draining = setTimeout(() => {
      for (const stream of child.stdio) stream?.destroy();
    }, DRAIN_MS);
  });
  child.on('close', (code, signal) => {
    clearTimeout(draining);
    child.stdout?.unpipe();
    child.stderr?.unpipe();
    isOutOfMemory ||= code !== 0 && V8_OUT_OF_MEMORY.test(errorOutput);
    sendAndWake(channel, { code, signal, isOutOfMemory } satisfies Ending);
  });
}

process.stdout.setMaxListeners(0);
process.stderr.setMaxListeners(0);
parentPort?.on('message', ({ args, env, channel }: SpawnRequest) => {
  const fail = (error: unknown): void => sendAndWake(channel, { failure: (error as Error).message } satisfies Ending);
  try {
    // In a group of its own, it can be ended with all that it starts, and Ctrl-C leaves its end to the host.
    const child = spawn(process.execPath, args, { env, stdio: STDIO, detached: !IS_WINDOWS, windowsHide: true });
    child.on('error', fail);
    if (child.pid !== undefined) relay(child, channel);
  } catch (error) {
    fail(error);
  }
});
