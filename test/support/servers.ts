import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { packBundle } from 'plugbay';
import { loadFromConfig } from 'plugbay/sources';
import { expect, onTestFinished } from 'vitest';
import { start } from './command.js';
import { createHost, temporaryFolder, writeFiles } from './host.js';

export const sha256 = (content) => createHash('sha256').update(content).digest('hex');

/** A server on loopback that ends with the test, and keeps the requests that it gets. */
export async function serve(handle) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request);
    handle(request, response, requests.length);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => new Promise((closed) => server.close(closed).closeAllConnections());
  onTestFinished(close);
  const { port } = server.address();
  return { port, host: `127.0.0.1:${port}`, url: `http://127.0.0.1:${port}`, requests, close };
}

/** A plugin that prints when it runs, and whose `get` gives `text`. */
export async function zipOf(text, files = {}) {
  const folder = writeFiles(temporaryFolder(), {
    'main.lua': `print("ran") function get() return "${text}" end`,
    ...files,
  });
  await packBundle(folder, join(folder, 'out.zip'));
  return readFileSync(join(folder, 'out.zip'));
}

/** A folder with a plugins.toml and a cache of its own. Each `load` is a new host. */
export function project(toml, files = {}) {
  const folder = writeFiles(temporaryFolder(), { 'plugins.toml': toml, ...files });
  const file = join(folder, 'plugins.toml');
  const cacheDir = join(folder, 'cache');
  async function load(options = {}, hostOptions = {}) {
    const host = createHost(undefined, hostOptions);
    const result = await loadFromConfig(host.loader, file, { cacheDir, ...options });
    const get = (id = 'paint') => {
      expect(result.failed).toEqual([]);
      return host.loader.getPlugin(id).callFunction('get');
    };
    return { ...host, ...result, get, error: result.failed[0]?.error };
  }
  const lock = () => readFileSync(join(folder, 'plugins.lock'), 'utf8');
  return { folder, file, cacheDir, load, lock, write: (more) => writeFiles(folder, more) };
}

/** A self-signed certificate for 127.0.0.1, and its key, as files. */
export function certificate() {
  const folder = temporaryFolder();
  const key = join(folder, 'key.pem');
  const cert = join(folder, 'cert.pem');
  const subject = ['-subj', '/CN=127.0.0.1', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '1', '-keyout', key, '-out', cert, ...subject],
    { stdio: 'ignore' },
  );
  return { key, cert };
}

/** Debian's docker-registry. `auth` and `tls` are those parts of its configuration. Gives its host and port. */
export async function startRegistry({ auth, tls } = {}) {
  const folder = temporaryFolder();
  const config = {
    version: '0.1',
    storage: { filesystem: { rootdirectory: folder } },
    http: { addr: '127.0.0.1:0', tls },
    auth,
  };
  writeFiles(folder, { 'config.yml': JSON.stringify(config) });
  const running = start('docker-registry', ['serve', join(folder, 'config.yml')]);
  const address = () => /listening on (127\.0\.0\.1:\d+)/.exec(running.stderr)?.[1];
  await expect.poll(address, { timeout: 20_000 }).toBeDefined();
  return address();
}
