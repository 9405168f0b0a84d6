import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { type ErrorCode, type LoaderOptions, type Manager, PluginError, SimpleLoader } from 'plugbay';
import loadWabt from 'wabt';

export async function fails(code: ErrorCode, work: () => unknown): Promise<PluginError> {
  const error = await (async () => work())().then(
    () => assert.fail(`No ${code} was raised`),
    (thrown: unknown) => thrown,
  );
  assert(error instanceof PluginError, error as Error);
  assert.equal(error.code, code, error);
  return error;
}

export function loaderWith(managers: Manager[], options?: LoaderOptions): SimpleLoader {
  const loader = new SimpleLoader({ log() {}, ...options });
  for (const manager of managers) loader.context((context) => context.registerManager(manager));
  return loader;
}

export function write(folder: string, files: Record<string, string | Uint8Array>): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

const wabt = await loadWabt();
export const assemble = (text: string): Uint8Array => wabt.parseWat('main.wat', text).toBinary({}).buffer;

/** As much of an OCI registry as a push and a pull need, on loopback. */
export async function startRegistry(): Promise<{ host: string } & AsyncDisposable> {
  const stored = new Map<string, Buffer>();
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? '', 'http://127.0.0.1');
    const name = searchParams.get('digest') ?? pathname.replace(/.*\//, '');
    if (request.method === 'POST') response.writeHead(202, { location: pathname });
    else if (request.method === 'PUT') {
      stored.set(name, await buffer(request));
      response.writeHead(201);
    } else response.writeHead(stored.has(name) ? 200 : 404).write(stored.get(name) ?? '');
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    host: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    [Symbol.asyncDispose]: () => new Promise((closed) => server.close(() => closed()).closeAllConnections()),
  };
}
