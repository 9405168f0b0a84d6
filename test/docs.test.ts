import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findMainFile } from 'plugbay';
import { expect, test } from 'vitest';
import { createHost, LUA, temporaryFolder, writeFiles } from './support/host.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const blocksOf = (page) =>
  [...readFileSync(join(ROOT, page), 'utf8').matchAll(/```\w+\n([\s\S]*?)```/g)].map(([, code]) => code);

/** The blocks whose first line is a comment that names a file. */
const filesOf = (page) =>
  Object.fromEntries(
    blocksOf(page).flatMap((code) =>
      (/^(?:--|\/\/) ([^\s,]+\.\w+)/.exec(code)?.slice(1) ?? []).map((name) => [name, code]),
    ),
  );

function runHost(files) {
  const app = writeFiles(temporaryFolder(), files);
  mkdirSync(join(app, 'node_modules'));
  symlinkSync(ROOT, join(app, 'node_modules/plugbay'), 'junction');
  symlinkSync(join(ROOT, 'node_modules/pino'), join(app, 'node_modules/pino'), 'junction');
  return execFileSync(process.execPath, ['host.mjs'], { cwd: app, encoding: 'utf8', timeout: 30_000 });
}

test("the README's example runs", () => {
  expect(runHost(filesOf('README.md'))).toBe('4 + 6 = 10\n');
});

test('the pino example logs records', () => {
  const files = filesOf('README.md');
  const withPino = blocksOf('docs/hosting.md').find((code) => code.includes('pino'));
  const record = JSON.parse(
    runHost({ ...files, 'host.mjs': files['host.mjs'].replace('const loader = new SimpleLoader();', withPino) }),
  );
  expect(record).toMatchObject({ plugin: 'hello-v1.0.0.lua', msg: '4 + 6 = 10' });
});

test('the plugins and the manifest in the manual load', async () => {
  const { loader, folder, messages, load } = createHost(LUA, { functions: { add: (a, b) => a + b } });
  loader.context((context) => context.registerRequest('main', { optional: true }));
  await loader.loadDirectory(writeFiles(folder, filesOf('docs/plugins.md')));
  loader.callRequest('main');
  expect(messages()).toEqual(['4 + 6 = 10', '4 + 6 = 10']);
  await load({ lua: '' }, 'circle');
  const paint = await load({
    toml: blocksOf('docs/bundles.md').at(-1),
    lua: 'function size() return api.config.size end',
  });
  expect(paint.callFunction('size')).toBe(3);
});

test('the manager in the manual works', async () => {
  const { loader, folder } = createHost();
  const manager = new Function('findMainFile', `${blocksOf('docs/managers.md')[0]} return templates;`)(findMainFile);
  loader.context((context) => context.registerManager(manager));
  await loader.loadDirectory(writeFiles(folder, { 'texts-v1.0.0.tpl': '{ "greet": "Hello, {name}" }' }));
  expect(loader.getPlugin('texts').callFunction('greet', [{ name: 'Zoë' }])).toBe('Hello, Zoë');
});
