import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { extname, join } from 'node:path';
import { pathTo } from './command.js';

export const STRICT_POLICY = "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'";
export const WORKER_POLICY = `${STRICT_POLICY}; worker-src 'self' blob:`;
export const ISOLATING_HEADERS = {
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-embedder-policy': 'require-corp',
};
const TYPES = { '.html': 'text/html', '.js': 'text/javascript', '.mjs': 'text/javascript' };

/** Serves a folder on loopback. `handle` may answer first, and `sent` keeps the files that went out. */
export async function serveSite(folder, { policy = STRICT_POLICY, headers, handle = () => false } = {}) {
  const sent = new Map();
  const server = createServer((request, response) => {
    // A browser whose proxy this is asks for other sites by their whole address.
    if (!request.url.startsWith('/')) return response.writeHead(403).end();
    if (handle(request, response)) return;
    const path = join(folder, decodeURIComponent(new URL(request.url, 'http://x').pathname));
    if (!existsSync(path) || !statSync(path).isFile()) return response.writeHead(404).end();
    sent.set(path, readFileSync(path));
    response.writeHead(200, {
      ...headers,
      'content-security-policy': policy,
      'content-type': TYPES[extname(path)] ?? 'application/octet-stream',
    });
    response.end(sent.get(path));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => new Promise((closed) => server.close(closed).closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}/`, sent, close };
}

export async function launchChromium() {
  const { chromium } = await import('playwright-core');
  // No name resolves, so the browser reaches nothing but the test's servers.
  const args = ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  return chromium.launch({ executablePath: pathTo('chromium') ?? 'chromium', args });
}

/** Each opens a page, and gives the function that ends the browser. */
export const OPENERS = {
  async chromium(url) {
    const browser = await launchChromium();
    await (await browser.newPage()).goto(url);
    return () => browser.close();
  },

  async 'firefox-esr'(url) {
    const profile = mkdtempSync(join(tmpdir(), 'plugbay-test-'));
    // All that is not for loopback goes to the site, which refuses it.
    const port = Number(new URL(url).port);
    const proxy = {
      type: 1,
      http: '127.0.0.1',
      http_port: port,
      ssl: '127.0.0.1',
      ssl_port: port,
      failover_direct: false,
      allow_bypass: false,
    };
    const settings = {
      ...Object.fromEntries(Object.entries(proxy).map(([name, value]) => [`network.proxy.${name}`, value])),
      'network.dns.disabled': true,
      'network.captive-portal-service.enabled': false,
      'network.connectivity-service.enabled': false,
      'dom.max_script_run_time': 0,
    };
    const lines = Object.entries(settings).map(([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});`);
    writeFileSync(join(profile, 'user.js'), lines.join('\n'));
    const child = spawn('firefox-esr', ['--headless', '--no-remote', '--profile', profile, url], {
      env: { ...process.env, HOME: profile },
      stdio: 'ignore',
      detached: true,
    });
    const ended = once(child, 'close');
    return async () => {
      process.kill(-child.pid, 'SIGKILL');
      await ended;
      rmSync(profile, { recursive: true, force: true, maxRetries: 5 });
    };
  },
};
