// The program of the thread that owns the debugger's socket, so that the host's thread can block at a stop.
// The host hears nothing of a connection until that has given the token.
import { createHash, timingSafeEqual } from 'node:crypto';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';
import { type CountedPort, sendAndWake } from '../platform/ports.js';
import {
  CAPABILITIES,
  LOOPBACK,
  messageReader,
  messageWriter,
  type Outgoing,
  type Request,
  refusalOf,
  responseTo,
} from './protocol.js';

export interface SocketSetup {
  readonly channel: CountedPort;
  readonly port: number;
  readonly token: string;
}

/** `client` counts the clients, so that a late answer to one does not reach the next. */
export type FromSocket = { readonly client: number; readonly request: Request | 'gone' };
export type ToSocket = { readonly client: number; readonly message: Outgoing | 'end' };

const MAX_CONNECTIONS = 16;
const ATTACH_WITHIN_MS = 30_000;
/** A client that has stopped reading is dropped, and not left to fill the host's memory. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

const { channel, port, token } = workerData as SocketSetup;
let attached: { socket: Socket; send(message: object): void } | undefined;
let client = 0;

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();
const tellHost = (request: FromSocket['request']): void =>
  sendAndWake(channel, { client, request } satisfies FromSocket);

function whyNotAttach({ command, arguments: args }: Request): string | undefined {
  if (command !== 'attach') return 'This server belongs to a running host. Send attach, with its token.';
  if (typeof args?.token !== 'string' || !timingSafeEqual(digestOf(args.token), digestOf(token)))
    return "The token is wrong or missing. Give the token of the host's startDebugServer.";
  return attached && 'Another debugger is attached. Disconnect it first.';
}

function serve(socket: Socket): void {
  const send = messageWriter((text) =>
    socket.writableLength > MAX_UNSENT_BYTES ? socket.destroy() : socket.write(text),
  );
  const timer = setTimeout(() => socket.destroy(), ATTACH_WITHIN_MS);
  const read = messageReader((message) => {
    const request = message as Request;
    if (request.type !== 'request' || socket.writableEnded) return;
    if (attached?.socket === socket) return tellHost(request);
    if (request.command === 'initialize') return send(responseTo(request, CAPABILITIES));
    const problem = whyNotAttach(request);
    if (problem) {
      send(refusalOf(request, problem));
      return void socket.end();
    }
    clearTimeout(timer);
    attached = { socket, send };
    client++;
    tellHost(request);
  });
  socket.setNoDelay();
  socket.on('error', () => socket.destroy());
  socket.on('data', (chunk) => {
    try {
      read(chunk);
    } catch {
      socket.destroy();
    }
  });
  socket.on('close', () => {
    clearTimeout(timer);
    if (attached?.socket !== socket) return;
    attached = undefined;
    tellHost('gone');
  });
}

const server = createServer(serve);
server.maxConnections = MAX_CONNECTIONS;
server.listen(port, LOOPBACK, () => parentPort?.postMessage((server.address() as AddressInfo).port));

channel.port.on('message', (given: ToSocket | 'close') => {
  if (given === 'close') {
    if (attached) attached.socket.end(() => process.exit());
    else process.exit();
  } else if (given.client !== client || !attached) return;
  else if (given.message !== 'end') attached.send(given.message);
  else {
    attached.socket.destroySoon();
    attached = undefined;
  }
});
