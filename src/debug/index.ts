// A debugger for a loader's plugins, which speaks the Debug Adapter Protocol.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { messageOf, PluginError } from '../contract/errors.js';
import type { SimpleLoader } from '../index.js';
import { assetUrl } from '../platform/package.js';
import { newChannel, receiveWithin } from '../platform/ports.js';
import { settlesWithin } from '../platform/time/timers.js';
import { Session } from './session.js';
import type { FromSocket, SocketSetup, ToSocket } from './socket-thread.js';
import { Targets } from './targets.js';

export interface DebugServerOptions {
  /** Default: any free port. */
  readonly port?: number;
  /** What a client must give in order to attach. Default: a random text. */
  readonly token?: string;
}

export interface DebugServer {
  readonly port: number;
  readonly token: string;
  /** Settles when a client has attached and set its breakpoints, or the server has closed. */
  waitForClient(): Promise<void>;
  /** Drops the client, and stops listening. The plugins run on. */
  close(): Promise<void>;
}

const MAX_PORT = 65535;
const TOKEN_BYTES = 16;
const CLOSE_WITHIN_MS = 1000;

/** Lets an editor debug the loader's plugins. The server listens on loopback only, and does not keep the process alive. */
export async function startDebugServer(loader: SimpleLoader, options?: DebugServerOptions): Promise<DebugServer> {
  const { port = 0, token = randomBytes(TOKEN_BYTES).toString('hex') } = options ?? {};
  const core = loader?.core;
  if (!core) throw badConfig('needs a loader. Pass a SimpleLoader first.');
  loader.optionWarnings.check('startDebugServer', options, { port: true, token: true });
  if (!Number.isInteger(port) || port < 0 || port > MAX_PORT)
    throw badConfig(`got the port ${String(port)}. Pass a whole number up to ${MAX_PORT}, or none.`);
  if (typeof token !== 'string' || token === '') throw badConfig('got no text as its token. Pass one, or none.');
  if (core.onStart) throw new PluginError('IN_USE', 'This loader has a debug server already. Close that one first.');

  const { host, thread } = newChannel();
  const workerData: SocketSetup = { channel: thread, port, token };
  const worker = new Worker(assetUrl('debug-socket.js'), { workerData, transferList: [thread.port], execArgv: [] });
  const exited = new Promise((resolve) => worker.once('exit', resolve));
  const targets = new Targets(core);
  let session: Session | undefined;
  let lastClient = 0;
  let waiting: (() => void)[] = [];
  let closed: Promise<void> | undefined;

  function endWaits(): void {
    for (const resolve of waiting) resolve();
    waiting = [];
    if (!closed) worker.unref();
  }

  function take({ client, request }: FromSocket): void {
    if (closed) return;
    if (request === 'gone') session?.end();
    else if (session && !session.hasEnded) session.handle(request);
    // A client that has disconnected may have sent more. Nothing would end a second session of its own.
    else if (client !== lastClient) {
      lastClient = client;
      session = new Session(targets, {
        send: (message) => host.port.postMessage({ client, message } satisfies ToSocket),
        receive(ms) {
          const next = receiveWithin<FromSocket>(host, ms);
          if (next) take(next);
          return next !== undefined;
        },
        ready: endWaits,
      });
      session.handle(request);
    }
  }

  async function close(): Promise<void> {
    session?.end();
    targets.close();
    worker.ref();
    host.port.postMessage('close');
    await settlesWithin(exited, CLOSE_WITHIN_MS);
    await worker.terminate();
    host.port.close();
    endWaits();
  }

  const [boundPort] = await once(worker, 'message').catch((cause) => {
    targets.close();
    host.port.close();
    throw badConfig(`cannot listen on port ${port} (${messageOf(cause)}). Choose another port, or none.`, cause);
  });
  worker.on('error', (error) =>
    core.settings.log.write('error', undefined, `the debug server failed: ${error.message}`),
  );
  host.port.on('message', take).unref();
  worker.unref();
  return {
    port: boundPort,
    token,
    async waitForClient() {
      if (closed || (session?.isReady && !session.hasEnded)) return;
      worker.ref();
      await new Promise<void>((resolve) => waiting.push(resolve));
    },
    close() {
      closed ??= close();
      return closed;
    },
  };
}

function badConfig(problem: string, cause?: unknown): PluginError {
  return new PluginError('BAD_CONFIG', `startDebugServer ${problem}`, { cause });
}
