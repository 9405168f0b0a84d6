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

const FORMATS = ['lua', 'js', 'node', 'wasm'];

const ENTRY_POINTS = {
  index: 'src/index',
  sandbox: 'src/sandbox/index',
  sources: 'src/sources/index',
  http: 'src/http/index',
  debug: 'src/debug/index',
  testing: 'src/testing/index',
  cli: 'src/cli/main',
  ...Object.fromEntries(FORMATS.map((format) => [format, `managers/${format}/index`])),
};

/** Files that the code or its tests find by their names. */
const LOADED_BY_URL = {
  thread: 'src/worker/thread/main',
  process: 'src/worker/process/main',
  'debug-socket': 'src/debug/socket-thread',
  'process-relay': 'src/platform/process/relay',
  'process-watchdog': 'src/platform/process/watchdog',
  'fengari-worker': 'managers/lua/fengari/worker',
  command: 'src/cli/command',
  'typescript-hooks': 'src/cli/typescript-hooks',
  'node-hooks': 'managers/node/hooks',
  'node-commonjs': 'managers/node/commonjs',
  ...Object.fromEntries(FORMATS.map((format) => [`${format}-worker`, `managers/${format}/worker`])),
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
    ...'calendar capture engines guard-imports host-code numbers output unlimited'
      .split(' ')
      .map((name) => `managers/shared/${name}`),
  ],
};
let chunks;

/** What a worker thread runs. It is spared the rest of the core, which it would parse at each start and never use. */
const ON_THREADS = [
  LOADED_BY_URL.thread,
  LOADED_BY_URL.process,
  ...FORMATS.map((format) => LOADED_BY_URL[`${format}-worker`]),
  ENTRY_POINTS.sandbox,
  'src/bundle/main-file',
];

const idOf = (path) => resolve(`build/${path}.js`);

/** These modules and all that they import at once. Managers take only a few values from the index, so it is not followed. */
function reachedFrom(paths, getModuleInfo) {
  const ids = new Set(paths.map(idOf));
  for (const each of ids)
    for (const imported of getModuleInfo(each).importedIds)
      if (imported !== idOf(ENTRY_POINTS.index)) ids.add(imported);
  return ids;
}

function chunkOf(id, { getModuleInfo }) {
  if (!chunks) {
    chunks = new Map();
    const onThreads = reachedFrom(ON_THREADS, getModuleInfo);
    for (const [name, paths] of Object.entries(CHUNKS)) {
      for (const each of reachedFrom(paths, getModuleInfo)) {
        if (getModuleInfo(each).isEntry || chunks.has(each)) continue;
        chunks.set(each, name === 'core' && onThreads.has(each) ? 'common' : name);
      }
    }
  }
  return chunks.get(id);
}

/** A file imports another only if it uses one of its names, or if its source says `import './other.js'`. */
const keepBareImports = {
  name: 'keep-bare-imports',
  async transform(code, id) {
    for (const [, path] of code.matchAll(/^import '(\..*)';$/gm))
      (await this.load(await this.resolve(path, id))).moduleSideEffects = true;
  },
};

const bundle = await rollup({
  input: Object.fromEntries(
    Object.entries({ ...ENTRY_POINTS, ...LOADED_BY_URL }).map(([name, path]) => [name, `build/${path}.js`]),
  ),
  external: (id) => /^(node|embedded):/.test(id) || Object.hasOwn(dependencies, id.split('/')[0]),
  treeshake: { moduleSideEffects: (_, isExternal) => isExternal },
  plugins: [keepBareImports],
  onwarn(warning) {
    throw new Error(warning.message);
  },
});
rmSync('dist', { recursive: true, force: true });
await bundle.write({
  dir: 'dist',
  manualChunks: chunkOf,
  onlyExplicitManualChunks: true,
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
