import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { temporaryFolder, writeFiles } from './support/host.js';

const BIOME = fileURLToPath(new URL('../node_modules/.bin/biome', import.meta.url));
const LAYERS = ['loader', 'worker', 'sandbox', 'api', 'bundle', 'contract'];
const ON_TOP = ['cli', 'testing', 'http', 'sources'];
const ROOMS = ['facade', 'lifecycle', 'services', 'catalogue', 'calls'];

const folderOf = (layer) => (layer === 'loader' ? 'src/loader/facade' : `src/${layer}`);
const importing = ([folder, path]) => [folder, `import '${path}';`];

/** The indices of those of `[folder, source]` that break a rule. */
function refusedOf(sources, rule) {
  const files = Object.fromEntries(sources.map(([folder, source], index) => [`${folder}/f${index}.ts`, `${source}\n`]));
  const { vcs, ...settings } = JSON.parse(readFileSync(new URL('../biome.json', import.meta.url), 'utf8'));
  const cwd = writeFiles(temporaryFolder(), { ...files, 'biome.json': JSON.stringify(settings) });
  const { stdout } = spawnSync(BIOME, ['lint', '--reporter=github', '--max-diagnostics=none'], {
    cwd,
    encoding: 'utf8',
  });
  const found = stdout.matchAll(new RegExp(`(?:${rule}).*?/f(\\d+)\\.ts`, 'g'));
  return Array.from(found, ([, index]) => Number(index)).sort((a, b) => a - b);
}

test('the linter refuses an import that points up the layers, or past the public API', () => {
  const allowed = LAYERS.flatMap((layer, index) =>
    LAYERS.slice(index + 1).map((lower) => [folderOf(layer), `../${lower}/a.js`]),
  );
  const refused = [
    ...LAYERS.flatMap((layer, index) =>
      [...ON_TOP, ...LAYERS.slice(0, index)]
        .map((higher) => `../${higher}/a.js`)
        .concat('../index.js', '../../managers/lua/index.js', 'plugbay')
        .map((path) => [folderOf(layer), path]),
    ),
    ...ON_TOP.flatMap((folder) => LAYERS.map((layer) => [`src/${folder}`, `../${layer}/a.js`])),
    ...LAYERS.map((layer) => ['managers/lua', `../../src/${layer}/a.js`]),
    ['managers/lua', '../js/index.js'],
  ];
  expect(refusedOf([...refused, ...allowed].map(importing), 'noRestrictedImports')).toEqual([...refused.keys()]);
});

test("the linter refuses an import that points up the loader's rooms", () => {
  const pairs = ROOMS.flatMap((from) => ROOMS.filter((to) => to !== from).map((to) => [from, to]));
  const files = pairs.map(([from, to]) => importing([`src/loader/${from}`, `../${to}/a.js`]));
  const upward = [...pairs.keys()].filter((index) => ROOMS.indexOf(pairs[index][1]) < ROOMS.indexOf(pairs[index][0]));
  expect(refusedOf(files, 'noRestrictedImports')).toEqual(upward);
});

test('the linter refuses a circle, even of types', () => {
  const files = [1, 0].map((other, own) => [
    'src/api',
    `import type { T${other} } from './f${other}.js'; export type T${own} = T${other}[];`,
  ]);
  expect(refusedOf(files, 'noImportCycles')).toEqual([0, 1]);
});

test("the linter keeps Node's own modules and globals behind the platform", () => {
  const portable = [...LAYERS.map((layer) => `src/${layer}`), 'src/loader/calls', 'managers/lua', 'managers/js'];
  const files = [...portable, 'managers/wasm', 'managers/shared', 'src/platform', 'managers/node'].flatMap((folder) =>
    ["import 'node:fs';", 'Buffer.alloc(1);', 'process.cwd();'].map((source) => [folder, source]),
  );
  expect(refusedOf(files, 'noNodejsModules|noRestrictedGlobals')).toEqual([...files.keys()].slice(0, -6));
});
