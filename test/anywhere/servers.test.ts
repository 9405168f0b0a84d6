import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { finish, lacks, start } from '../support/command.js';
import { temporaryFolder, writeFiles } from '../support/host.js';
import { run } from '../support/packed.js';
import { EXPECTED, runEsbuild, runVite, runWebpack, tool, useInstalledHost } from './small-host.js';

const WHOLE = { ...EXPECTED, packed: 'ok', native: 'ok', nativeOnWorker: 'ok', worker: 'ok' };
const REFUSED = expect.stringMatching(/^BAD_CONFIG: .*external: \['plugbay'\]/);
const BUNDLED = { ...WHOLE, native: REFUSED, nativeOnWorker: REFUSED, worker: REFUSED };
const NO_NETWORK = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };

async function reportOf(cwd, program, ...args) {
  const { code, stdout, stderr } = await finish(start(program, args, { cwd, env: NO_NETWORK }));
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

describe('a host from the packed tarball', { tags: 'system', timeout: 300_000 }, () => {
  const app = useInstalledHost();
  const esbuildFor = (format, outfile, more) =>
    runEsbuild(app.folder, { entryPoints: ['main.js'], platform: 'node', format, outfile, ...more });
  const BUNDLERS = {
    'esbuild as ES modules': (out, more) => esbuildFor('esm', join(out, 'main.mjs'), more),
    'esbuild as CommonJS': (out) => esbuildFor('cjs', join(out, 'main.cjs'), { minify: true }),
    webpack: (path) =>
      runWebpack({ context: app.folder, entry: './main.js', target: 'node', output: { path, filename: 'main.cjs' } }),
    Vite: (outDir, ssr = { noExternal: true }) =>
      runVite(app.folder, {
        ssr,
        build: {
          ssr: 'main.js',
          outDir,
          emptyOutDir: true,
          rolldownOptions: { output: { entryFileNames: 'main.mjs' } },
        },
      }),
  };

  test.each(Object.keys(BUNDLERS))('runs alone when it is bundled by %s', async (name) => {
    const out = temporaryFolder();
    expect(await BUNDLERS[name](out)).toEqual([]);
    expect(await reportOf(out, process.execPath, /CommonJS|webpack/.test(name) ? 'main.cjs' : 'main.mjs')).toEqual(
      BUNDLED,
    );
  });

  test('has workers and Node plugins too, with the line that the error gives', async () => {
    expect(await BUNDLERS['esbuild as ES modules'](join(app.folder, 'esbuild'), { external: ['plugbay'] })).toEqual([]);
    expect(await BUNDLERS.Vite(join(app.folder, 'vite'), { external: ['plugbay'] })).toEqual([]);
    const output = { path: join(app.folder, 'webpack'), filename: 'main.mjs', module: true };
    const options = { context: app.folder, entry: './main.js', target: 'node20', externals: /^plugbay/ };
    expect(await runWebpack({ ...options, output, experiments: { outputModule: true } })).toEqual([]);
    for (const folder of ['esbuild', 'vite', 'webpack'])
      expect(await reportOf(app.folder, process.execPath, `${folder}/main.mjs`), folder).toEqual(WHOLE);
  });

  test('runs as a single executable of Bun', async () => {
    const out = temporaryFolder();
    run(app.folder, tool('.bin/bun'), 'build', '--compile', 'main.js', '--outfile', join(out, 'host'));
    expect(await reportOf(out, join(out, 'host'))).toEqual(BUNDLED);
  });

  // A Node that is linked to a shared library of itself, as conda-forge's is, cannot be made into one.
  test.skipIf(process.config.variables.node_shared)('runs as a single executable of Node', async () => {
    const work = temporaryFolder();
    const out = temporaryFolder();
    await BUNDLERS['esbuild as CommonJS'](work);
    writeFiles(work, { 'sea.json': JSON.stringify({ main: 'main.cjs', output: 'sea.blob' }) });
    run(work, process.execPath, '--experimental-sea-config', 'sea.json');
    cpSync(process.execPath, join(out, 'host'));
    const fuse = ['--sentinel-fuse', 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2'];
    run(work, tool('.bin/postject'), join(out, 'host'), 'NODE_SEA_BLOB', 'sea.blob', ...fuse);
    expect(await reportOf(out, join(out, 'host'))).toEqual(BUNDLED);
  });

  test('runs under Bun', async () => {
    expect(await reportOf(app.folder, tool('.bin/bun'), '--no-install', 'main.js')).toEqual(WHOLE);
  });

  test.skipIf(lacks('deno'))('runs under Deno', async () => {
    expect(await reportOf(app.folder, 'deno', 'run', '--allow-all', '--cached-only', 'main.js')).toEqual(WHOLE);
  });

  test("runs in Jest's mode for ES modules", async () => {
    writeFiles(app.folder, {
      'host.test.js': `import { runOnServer } from './server.js';
        test('runs', async () => void process.stdout.write(JSON.stringify(await runOnServer())), 200_000);`,
    });
    const args = ['--experimental-vm-modules', tool('jest/bin/jest.js'), '--no-cache', '--no-watchman'];
    expect(await reportOf(app.folder, process.execPath, ...args)).toEqual({
      ...WHOLE,
      native: expect.stringMatching(/^BAD_CONFIG: .*as Jest does.*isolation: 'worker'/),
    });
  });
});
