// The program of the thread that starts a host's children on Windows, and passes their bytes on. See relayed-child.ts.
import { parentPort } from 'node:worker_threads';
import { type CountedPort, sendAndWake } from '../ports.js';
import { type Command, type Ending, Spawned } from './spawned.js';

export interface SpawnRequest {
  readonly command: Command;
  readonly channel: CountedPort;
}

export type ToRelay = readonly [pipe: 'normal' | 'urgent', bytes: Uint8Array] | 'kill';
export type FromRelay = Uint8Array | Ending;

parentPort?.on('message', ({ command, channel }: SpawnRequest) => {
  const send = (message: FromRelay): void => sendAndWake(channel, message);
  const child = new Spawned(command, { data: send, ended: send });
  channel.port.on('message', (message: ToRelay) =>
    message === 'kill' ? child.kill() : child.pipe(message[0])?.write(message[1]),
  );
  channel.port.on('close', () => child.kill());
});
