import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { temporaryFolder, writeFiles } from './support/host.js';

const BIOME = fileURLToPath(new URL('../node_modules/.bin/biome', import.meta.url));
const LAYERS = ['loader', 'worker', 'api', 'sandbox', 'bundle', 'contract'];
const ON_TOP = ['cli', 'testing', 'http', 'sources'];

test('the linter refuses an import that points up the layers, or past the public API', () => {
  const allowed = LAYERS.flatMap((layer, index) =>
    LAYERS.slice(index + 1).map((lower) => [`src/${layer}`, `../${lower}/a.js`]),
  );
  const refused = [
    ...LAYERS.flatMap((layer, index) =>
      [...ON_TOP, ...LAYERS.slice(0, index)]
        .map((higher) => `../${higher}/a.js`)
        .concat('../index.js', '../../managers/lua/index.js', 'plugbay')
        .map((path) => [`src/${layer}`, path]),
    ),
    ...ON_TOP.flatMap((folder) => LAYERS.map((layer) => [`src/${folder}`, `../${layer}/a.js`])),
    ...LAYERS.map((layer) => ['managers/lua', `../../src/${layer}/a.js`]),
    ['managers/lua', '../js/index.js'],
  ];
  const files = [...refused, ...allowed].map(([folder, path], index) => [
    `${folder}/f${index}.ts`,
    `import '${path}';\n`,
  ]);
  const { vcs, ...settings } = JSON.parse(readFileSync(new URL('../biome.json', import.meta.url), 'utf8'));
  const cwd = writeFiles(temporaryFolder(), { ...Object.fromEntries(files), 'biome.json': JSON.stringify(settings) });
  const { stdout } = spawnSync(BIOME, ['lint', '--reporter=github', '--max-diagnostics=none'], {
    cwd,
    encoding: 'utf8',
  });
  const found = Array.from(stdout.matchAll(/noRestrictedImports.*\/f(\d+)\.ts/g), ([, index]) => Number(index));
  expect(found.sort((a, b) => a - b)).toEqual([...refused.keys()]);
});
