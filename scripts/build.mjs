// Turns what the compiler has written to build/ into dist/. The modules are joined into a few files, because
// Node takes about a millisecond to load each. All of them lie side by side, with the engines and their preludes.
import { chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { rollup } from 'rollup';
import loadWabt from 'wabt';
import { compileLuaFiles } from '../managers/lua/lua54/build.mjs';
import { writeBrowserBuild } from './browser.mjs';
import { bundleScript, embeddedModule, writeEmbeddedParts } from './embed.mjs';
import { writeEngines } from './engines.mjs';
import { writeLicences } from './licences.mjs';

const ENTRY_POINTS = {
  index: 'src/index',
  sandbox: 'src/sandbox/index',
  sources: 'src/sources/index',
  http: 'src/http/index',
  testing: 'src/testing/index',
  cli: 'src/cli/main',
  ...Object.fromEntries(['lua', 'js', 'node', 'wasm'].map((format) => [format, `managers/${format}/index`])),
};

/** Files that the code or its tests find by their names. */
const LOADED_BY_URL = {
  thread: 'src/worker/inside',
  command: 'src/cli/command',
  'typescript-hooks': 'src/cli/typescript-hooks',
  'node-hooks': 'managers/node/hooks',
  'node-commonjs': 'managers/node/commonjs',
  ...Object.fromEntries(
    ['lua', 'js', 'node', 'wasm'].map((format) => [`${format}-worker`, `managers/${format}/worker`]),
  ),
};

const { dependencies, bin } = JSON.parse(readFileSync('package.json', 'utf8'));

// Every host needs semver, and Node takes several milliseconds to import its CommonJS files.
const versions = './build/src/bundle/versions.js';
const inlining = { format: 'esm', platform: 'node', minify: false, external: ['../contract/*', '../platform/*'] };
writeFileSync(versions, await bundleScript(`export * from '${versions}';`, inlining));

/** Each of these files holds all that its modules import at once, unless an earlier one has it. */
const CHUNKS = {
  // By its file's name, this module knows whether a host's bundler has moved it.
  'install-files': ['src/platform/package'],
  core: ['src/index'],
  engines: [
    'src/sandbox/index',
    ...'arguments calendar capture engines guard-imports host-code numbers output unlimited'
      .split(' ')
      .map((name) => `managers/shared/${name}`),
  ],
};
let chunks;

function chunkOf(id, { getModuleInfo }) {
  if (!chunks) {
    chunks = new Map();
    for (const [name, paths] of Object.entries(CHUNKS)) {
      const ids = new Set(paths.map((path) => resolve(`build/${path}.js`)));
      for (const each of ids) {
        const { isEntry, importedIds } = getModuleInfo(each);
        if (!isEntry && !chunks.has(each)) chunks.set(each, name);
        for (const imported of importedIds) ids.add(imported);
      }
    }
  }
  return chunks.get(id);
}

const bundle = await rollup({
  input: Object.fromEntries(
    Object.entries({ ...ENTRY_POINTS, ...LOADED_BY_URL }).map(([name, path]) => [name, `build/${path}.js`]),
  ),
  external: (id) => /^(node|embedded):/.test(id) || Object.hasOwn(dependencies, id.split('/')[0]),
  onwarn(warning) {
    throw new Error(warning.message);
  },
});
rmSync('dist', { recursive: true, force: true });
await bundle.write({
  dir: 'dist',
  manualChunks: chunkOf,
  chunkFileNames: ({ name }) => (name === 'install-files' ? '[name].js' : '[name]-[hash].js'),
  banner: ({ isEntry, name }) => (isEntry && name === 'cli' ? '#!/usr/bin/env node' : ''),
  paths: (id) => (id.startsWith('embedded:') ? `./${embeddedModule(id)}` : id),
  hoistTransitiveImports: false,
  minifyInternalExports: false,
});
cpSync('build/types', 'dist/types', { recursive: true });
for (const format of ['lua', 'js']) cpSync(`managers/${format}/guest`, 'dist/guest', { recursive: true });
cpSync('src/cli/templates', 'dist/templates', { recursive: true });
const hello = (await loadWabt()).parseWat('hello.wat', readFileSync('src/cli/templates/hello.wat', 'utf8'));
writeFileSync('dist/templates/hello.wasm', hello.toBinary({}).buffer);
for (const path of Object.values(bin)) chmodSync(path, 0o755);
await writeEngines('dist/engines');
await compileLuaFiles('dist/guest');
await writeEmbeddedParts();
await writeBrowserBuild();
writeLicences('dist/THIRD-PARTY-LICENSES.txt');
rmSync('build', { recursive: true });
