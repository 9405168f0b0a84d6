// The host, as a child process sees it.
import { readSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { blockFor } from '../time/event-loop.js';
import { IS_WINDOWS, killSelf, PIPES } from './pipes.js';

const incoming = new Uint8Array(64 * 1024);

/** Gives how many bytes `transfer` moved. A pipe that is broken means that the host has gone. */
function untilMoved(transfer: () => number): number {
  for (;;) {
    try {
      return transfer() || killSelf();
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== 'EINTR' && code !== 'EAGAIN') killSelf();
      blockFor(1);
    }
  }
}

export function writeToHost(bytes: Uint8Array): void {
  for (let sent = 0; sent < bytes.length; ) sent += untilMoved(() => writeSync(PIPES.toHost, bytes, sent));
}

/** Blocks until the host has written something urgent. */
export function readUrgent(): Uint8Array {
  const length = untilMoved(() => readSync(PIPES.urgent, incoming));
  return incoming.slice(0, length);
}

export function listenToHost(listener: (bytes: Uint8Array) => void): void {
  const socket = new Socket({ fd: PIPES.normal, readable: true, writable: false });
  socket.on('data', listener).on('error', killSelf).on('close', killSelf);
  // There, Ctrl-C reaches every process of the console. The host decides when a plugin ends.
  if (IS_WINDOWS) process.on('SIGINT', () => {});
}

/** Ends the process after telling `listener` of an exception that nothing else handles. */
export function onUncaught(listener: (thrown: unknown) => void): void {
  process.on('uncaughtException', (thrown) => {
    if (process.listenerCount('uncaughtException') > 1) return;
    listener(thrown);
    process.exit(1);
  });
}
