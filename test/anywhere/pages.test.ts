import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { ISOLATING_HEADERS, launchChromium, serveSite, WORKER_POLICY } from '../support/browsers.js';
import { lacks } from '../support/command.js';
import { temporaryFolder, writeFiles } from '../support/host.js';
import { run } from '../support/packed.js';
import { EXPECTED, runEsbuild, runVite, runWebpack, tool, useInstalledHost } from './small-host.js';

const pageWith = (script) =>
  `<!doctype html><link rel="icon" href="/${script}"><script type="module" src="./${script}"></script>`;
const SCRIPTS = {
  'worker.js':
    "import { runHost } from './host.js'; runHost().then(postMessage, (error) => postMessage(String(error)));",
  'page.js': `import { runHost } from './host.js'; import { SimpleLoader } from 'plugbay'; import { LuaManager } from 'plugbay/lua';
    const worker = new Worker(new URL('./worker.js', import.meta.url), { type: 'module' });
    const fromWorker = new Promise((resolve, reject) => Object.assign(worker, { onmessage: ({ data }) => resolve(data), onerror: reject }));
    async function onWorker() {
      const loader = new SimpleLoader({ isolation: 'worker', limits: { timeoutMs: 60000 } });
      loader.context((context) => context.registerManager(new LuaManager()));
      await loader.loadPluginNow({ name: 'a-v1.0.0.lua', files: { 'main.lua': 'function get() return 1 end' } });
      return loader.getPlugin('a').callFunctionAsync('get');
    }
    globalThis.report = Promise.all([runHost(), fromWorker, onWorker()]);`,
};
const plain = (
  format,
  Manager,
  main,
) => `import { SimpleLoader } from 'plugbay'; import { ${Manager} } from 'plugbay/${format}';
  const loader = new SimpleLoader();
  loader.context((context) => context.registerManager(new ${Manager}()));
  globalThis.report = loader
    .loadPluginNow({ name: 'a-v1.0.0.${format}', files: { 'main.${format}': '${main}' } })
    .then(() => loader.getPlugin('a')?.callFunction('get'));`;
const PLAIN = {
  'only-lua.js': plain('lua', 'LuaManager', 'function get() return 1 end'),
  'only-js.js': plain('js', 'JsManager', 'export const get = () => 1;'),
};

describe.skipIf(lacks('chromium'))('a page from the packed tarball', { tags: 'system', timeout: 300_000 }, () => {
  const app = useInstalledHost();
  let browser = null;
  beforeAll(async () => {
    writeFiles(app.folder, { ...SCRIPTS, ...PLAIN });
    browser = await launchChromium();
  }, 120_000);
  afterAll(() => browser?.close());

  /** Each writes a site whose index.html runs `entry`, and gives its warnings. */
  const WAYS = {
    Vite(outDir, entry) {
      writeFiles(app.folder, { 'index.html': `<!doctype html><script type="module" src="./${entry}"></script>` });
      return runVite(app.folder, { build: { outDir, emptyOutDir: true } });
    },
    esbuild(outdir, entry) {
      writeFiles(outdir, { 'index.html': pageWith(entry) });
      // esbuild follows no `new Worker`, and loads on demand only with `splitting`.
      const entryPoints = entry === 'page.js' ? [entry, 'worker.js'] : [entry];
      return runEsbuild(app.folder, { entryPoints, outdir, format: 'esm', splitting: true, minify: true });
    },
    webpack(path, entry) {
      writeFiles(path, { 'index.html': `<!doctype html><script src="main.js"></script>` });
      return runWebpack({ context: app.folder, entry: `./${entry}`, output: { path } });
    },
    'no bundler'(out, entry) {
      cpSync(join(app.folder, 'node_modules/plugbay/dist/browser'), join(out, 'plugbay'), { recursive: true });
      const byPath = (text) => text.replace(/'plugbay(?:\/(\w+))?'/g, (_, name = 'index') => `'./plugbay/${name}.js'`);
      for (const name of [entry, 'worker.js', 'host.js', 'zip.js'])
        writeFiles(out, { [name]: byPath(readFileSync(join(app.folder, name), 'utf8')) });
      writeFiles(out, { 'index.html': pageWith(entry) });
      return [];
    },
  };

  async function open(url) {
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    const complaints = [];
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('console', (message) => /Security/.test(message.text()) && complaints.push(message.text()));
    await page.goto(`${url}index.html`);
    return { report: await page.evaluate(() => globalThis.report?.catch(String)), complaints };
  }

  async function visit(build, entry, options) {
    const out = temporaryFolder();
    expect(await build(out, entry)).toEqual([]);
    const site = await serveSite(out, options);
    onTestFinished(site.close);
    return { ...(await open(site.url)), sent: [...site.sent.values()] };
  }

  test.each(Object.keys(WAYS))(
    'runs under a strict policy, in a web worker, and with a plugin on one, with %s',
    async (way) => {
      expect(await visit(WAYS[way], 'page.js', { policy: WORKER_POLICY, headers: ISOLATING_HEADERS })).toMatchObject({
        report: [EXPECTED, EXPECTED, 1],
        complaints: [],
      });
    },
  );

  test('runs from one file, as esbuild writes it by default', async () => {
    const asOneFile = (outdir, entry) => {
      writeFiles(outdir, { 'index.html': pageWith(entry) });
      return runEsbuild(app.folder, { entryPoints: [entry], outdir });
    };
    expect(await visit(asOneFile, 'only-js.js')).toMatchObject({ report: 1, complaints: [] });
  });

  test("runs on Vite's development server, in the page and in a web worker", async () => {
    writeFiles(app.folder, { 'index.html': pageWith('page.js') });
    const { createServer } = await import('vite');
    const options = {
      root: app.folder,
      configFile: false,
      logLevel: 'silent',
      server: { host: '127.0.0.1', port: 0, headers: ISOLATING_HEADERS },
    };
    const server = await createServer(options);
    onTestFinished(() => server.close());
    await server.listen();
    expect(await open(server.resolvedUrls.local[0])).toEqual({ report: [EXPECTED, EXPECTED, 1], complaints: [] });
  });

  test.each(
    Object.keys(WAYS).flatMap((way) => [
      [way, 'only-lua.js', 335],
      [way, 'only-js.js', 540],
    ]),
  )('with %s, %s downloads at most %i KB gzipped', async (way, entry, most) => {
    const { report, sent } = await visit(WAYS[way], entry);
    const kilobytes = sent.reduce((sum, file) => sum + gzipSync(file).length, 0) / 1000;
    expect(report).toBe(1);
    expect(kilobytes).toBeLessThanOrEqual(most);
    const unwanted = ['tools/typescript.js', 'tools/schemas.js', 'tools/acorn.js', 'Fengari 0.', 'Opener-Policy'];
    if (entry === 'only-lua.js') unwanted.push('"engines/quickjs.wasm":');
    expect(unwanted.filter((mark) => sent.some((file) => file.includes(mark)))).toEqual([]);
  });

  test('says what to add to a policy that forbids WebAssembly', async () => {
    const { report } = await visit(WAYS['no bundler'], 'only-lua.js', { policy: "default-src 'self'" });
    expect(report).toContain("Add 'wasm-unsafe-eval'");
  });

  test('has types that need none of Node', () => {
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: 'preserve',
      target: 'es2022',
      types: [],
      lib: ['es2022', 'dom'],
    };
    writeFiles(app.folder, {
      'typed.ts': `${PLAIN['only-lua.js'].replace('globalThis.report =', 'void')} export * from 'plugbay/js'; export * from 'plugbay/wasm';`,
      'tsconfig.json': JSON.stringify({ compilerOptions, files: ['typed.ts'] }),
    });
    expect(run(app.folder, process.execPath, tool('typescript/bin/tsc'))).toBe('');
  });
});
