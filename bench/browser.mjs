// Measures plugbay in Chromium: `npm run bench:browser`. Arguments pick measures, and CHROMIUM may name the program.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { printMachine } from './support.mjs';

const entryPoints = [fileURLToPath(new URL('browser-page.mjs', import.meta.url))];
const { outputFiles } = await build({
  entryPoints,
  bundle: true,
  format: 'esm',
  write: false,
  external: ['url', 'module'],
});
const FILES = {
  '/': ['text/html', '<!doctype html>'],
  '/page.js': ['text/javascript', outputFiles[0].contents],
  '/glue.wasm': ['application/wasm', readFileSync(createRequire(import.meta.url).resolve('wasmoon/dist/glue.wasm'))],
};
const ISOLATING_HEADERS = {
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-embedder-policy': 'require-corp',
};
const server = createServer(({ url }, response) => {
  const [type = 'text/plain', content] = FILES[url] ?? [];
  response.writeHead(content ? 200 : 404, { 'content-type': type, ...ISOLATING_HEADERS }).end(content);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
  args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
});
printMachine();
console.log(`Chromium ${browser.version()}`);
const picked = process.argv.slice(2);
for (const name of picked.length > 0 ? picked : ['calls', 'runaways', 'loads', 'workers', 'capacity']) {
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${server.address().port}/`);
  console.table(await page.evaluate(async (chosen) => (await import('/page.js')).MEASURES[chosen](), name));
  await page.close();
}
await browser.close();
server.close();
