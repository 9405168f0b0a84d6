// `plugbay debug`: the debug adapter on standard input and output. It passes messages on to a debug server, which is a
// running host's for `attach`, and that of a child process for `launch`.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { DebugProtocol } from '@vscode/debugprotocol';
import { messageOf } from '../../contract/errors.js';
import {
  CAPABILITIES,
  event,
  frame,
  LOOPBACK,
  messageReader,
  messageWriter,
  type Request,
  refusalOf,
  responseTo,
} from '../../debug/protocol.js';
import { Exit, UsageError } from '../exit.js';

export function debug(): Promise<Exit> {
  return new Promise((resolve, reject) => {
    const adapter = new Adapter(() => resolve(Exit.ok));
    const read = messageReader((message) => adapter.take(message as Request));
    process.stdin.on('end', () => adapter.end());
    process.stdin.on('data', (chunk: Buffer) => {
      try {
        read(chunk);
      } catch {
        reject(new UsageError('Its input is not the Debug Adapter Protocol. Have an editor start `plugbay debug`.'));
        adapter.end();
      }
    });
  });
}

class Adapter {
  readonly #send = messageWriter((text) => process.stdout.write(text));
  readonly #finish: () => void;
  #socket: Socket | undefined;
  #child: ChildProcess | undefined;
  /** Set from `launch` or `attach` until the server is connected. */
  #held: Request[] | undefined;

  constructor(finish: () => void) {
    this.#finish = finish;
  }

  take(request: Request): void {
    const { command } = request;
    if (command === 'disconnect') {
      this.#send(responseTo(request));
      this.end();
    } else if (command === 'terminate') {
      // Helix ends a session this way, whatever the capabilities say. An attached host runs on.
      this.#send(responseTo(request));
      this.#letGo();
    } else if (this.#held) this.#held.push(request);
    else if (this.#socket?.writable) this.#socket.write(frame(request));
    else if (command === 'initialize') this.#send(responseTo(request, CAPABILITIES));
    else if (command === 'launch' || command === 'attach') void this.#begin(request);
    else this.#send(refusalOf(request, 'Nothing is being debugged. Send launch or attach first.'));
  }

  end(): void {
    this.#letGo();
    this.#finish();
  }

  #letGo(): void {
    // A child at a stop, or in a loop, would not hear a gentler signal.
    this.#child?.kill('SIGKILL');
    this.#socket?.destroy();
  }

  async #begin(request: Request): Promise<void> {
    const held: Request[] = [];
    this.#held = held;
    try {
      const isLaunch = request.command === 'launch';
      const { port, token } = isLaunch ? await this.#launch(request.arguments ?? {}) : (request.arguments ?? {});
      const socket = await this.#connect(port, request);
      socket.write(frame({ ...request, command: 'attach', arguments: { token, showLog: !isLaunch } }));
      this.#socket = socket;
    } catch (error) {
      this.#send(refusalOf(request, messageOf(error)));
    }
    this.#held = undefined;
    for (const each of held) this.take(each);
  }

  async #connect(port: unknown, first: Request): Promise<Socket> {
    if (!Number.isInteger(port)) throw new Error("attach needs a port. Give that of the host's startDebugServer.");
    const socket = connect(port as number, LOOPBACK).setNoDelay();
    await once(socket, 'connect').catch(() => {
      throw new Error(`Nothing listens on port ${port}. Start the host, and have it call startDebugServer.`);
    });
    const read = messageReader((message) => {
      const { request_seq: answered, event: name } = message as DebugProtocol.Response & DebugProtocol.Event;
      // The end is reported once, when the child or the socket has closed.
      if (name !== 'terminated') this.#send(answered === first.seq ? { ...message, command: first.command } : message);
    });
    socket.on('data', (chunk) => {
      try {
        read(chunk);
      } catch {
        socket.destroy();
      }
    });
    socket.on('error', () => socket.destroy());
    return socket.on('close', () => this.#child ?? this.#send(event('terminated')));
  }

  #launch({ bundle, host, call, args }: Record<string, unknown>): Promise<{ port: number; token: string }> {
    if (typeof bundle !== 'string') throw new Error('launch needs a bundle. Give its path, as for `plugbay run`.');
    const flags = { host, call, args: typeof args === 'string' ? args : JSON.stringify(args) };
    const words = Object.entries(flags).flatMap(([name, value]) => (value === undefined ? [] : `--${name}=${value}`));
    const child = fork(new URL('cli.js', import.meta.url), ['run', ...words, '--', bundle], {
      env: { ...process.env, PLUGBAY_DEBUG_CHILD: '1' },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    this.#child = child;
    let errors = '';
    for (const category of ['stdout', 'stderr'] as const) {
      child[category]?.setEncoding('utf8').on('data', (output: string) => {
        if (!this.#socket) errors += output;
        this.#send(event('output', { category, output }));
      });
    }
    return new Promise((resolve, reject) => {
      child.once('message', resolve).once('error', reject);
      child.once('close', (exitCode) => {
        reject(new Error(errors.trim() || 'The plugin could not be started.'));
        this.#send(event('exited', { exitCode: exitCode ?? Exit.ok }));
        this.#send(event('terminated'));
      });
    });
  }
}
