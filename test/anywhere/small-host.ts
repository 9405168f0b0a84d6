// A small host, installed from the packed tarball, for each bundler and runtime to take.
import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { ROOT } from '../support/command.js';
import { writeFiles } from '../support/host.js';
import { installInto, packInto } from '../support/packed.js';

export const EXPECTED = {
  lua: 3,
  fengari: 3,
  js: 'js 7 lib',
  wasm: 42,
  zip: 'héllo Zoë',
  speed: 5,
  runaway: 'TIMEOUT',
};

export const tool = (path) => join(ROOT, 'node_modules', path);

/** Gives an object whose `folder` is the host's, once the tests run. Nothing else lies above it. */
export function useInstalledHost() {
  const app = { folder: '' };
  let parent = '';
  beforeAll(() => {
    parent = realpathSync(mkdtempSync(join(tmpdir(), 'plugbay-test-')));
    app.folder = installInto(join(parent, 'app'), packInto(join(parent, 'package')));
    cpSync(join(ROOT, 'test/fixtures/anywhere'), app.folder, { recursive: true });
    const zip = readFileSync(join(ROOT, 'test/fixtures/zips/zip64-v1.0.0.lua.zip'));
    writeFiles(app.folder, { 'zip.js': `export default Uint8Array.of(${zip.join()});` });
  }, 300_000);
  afterAll(() => rmSync(parent, { recursive: true, force: true }));
  return app;
}

export async function runWebpack(options) {
  const { default: webpack } = await import('webpack');
  const stats = await new Promise((resolve, reject) =>
    webpack({ mode: 'production', performance: false, ...options }, (error, done) =>
      error ? reject(error) : resolve(done),
    ),
  );
  const { errors, warnings } = stats.toJson({ all: false, errors: true, warnings: true });
  return [...errors, ...warnings].map(({ message }) => message);
}

export async function runVite(root, options) {
  const { build, createLogger } = await import('vite');
  const problems = [];
  const note = (message) => problems.push(message);
  const customLogger = { ...createLogger('silent'), warn: note, warnOnce: note, error: note };
  await build({ root, configFile: false, logLevel: 'warn', customLogger, ...options });
  // Vite gives the first warning whenever a build takes a few seconds, as on a busy machine. The guide to browsers
  // tells of the second, and other tests bound what a page downloads.
  return problems.filter((message) => !/\[PLUGIN_TIMINGS\]|Some chunks are larger/.test(message));
}

export async function runEsbuild(cwd, options) {
  const { build } = await import('esbuild');
  const { warnings } = await build({ absWorkingDir: cwd, bundle: true, logLevel: 'silent', ...options });
  return warnings.map(({ text }) => text);
}
