// Writes dist/browser/: modules that import nothing but one another. Wherever `name.browser.ts` lies beside `name.ts`, it takes its place.
import { existsSync, readFileSync } from 'node:fs';
import { builtinModules } from 'node:module';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { bundleScript, embeddedModule, guestFiles, partSource, writePart } from './embed.mjs';
import { noteBundled } from './licences.mjs';

const ENTRY_POINTS = {
  index: 'src/index.ts',
  sandbox: 'src/sandbox/index.ts',
  lua: 'managers/lua/index.ts',
  js: 'managers/js/index.ts',
  wasm: 'managers/wasm/index.ts',
  node: 'managers/node/index.browser.ts',
};

const DEFINED = { NODE_MODULES: JSON.stringify(builtinModules.filter((name) => !/^(_|node:)/.test(name))) };

const asModule = (name, options) =>
  bundleScript(`module.exports = require('${name}');`, { format: 'cjs', platform: 'browser', ...options });

const GUEST = JSON.stringify(resolve('managers/js/tools/tool-guest.browser.ts'));

/** A plugin that puts a module with these `contents` in the place of each import that fits `filter`. */
const standIn = (filter, contents) => ({
  name: filter.source,
  setup(it) {
    it.onResolve({ filter }, () => ({ path: 'stand-in', namespace: filter.source }));
    it.onLoad({ filter: /./, namespace: filter.source }, () => ({ contents, resolveDir: '.' }));
  },
});

/** A script that serves tools in a `ToolSandbox`. There the TypeScript compiler is a package, which few pages download. */
function toolScript(path, tools) {
  const compiler = `import { loadPackage } from ${GUEST};
    export const loadCompiler = () => loadPackage('typescript').loadCompiler();
    export const loadTsconfigReader = () => loadPackage('typescript').loadTsconfigReader();`;
  return bundleScript(`import { serve } from ${GUEST}; import { ${tools} } from './${path}'; serve(${tools});`, {
    format: 'iife',
    plugins: [
      standIn(/platform\/package\.js$/, `export * from ${GUEST};`),
      standIn(/typescript\/compile\.js$/, compiler),
    ],
  });
}

/** Scripts for a `ToolSandbox`, by name. */
async function toolFiles(scripts) {
  const files = Object.entries(scripts).map(async ([name, text]) => [`tools/${name}.js`, Buffer.from(await text)]);
  return Object.fromEntries(await Promise.all(files));
}

/**
 * The one script of a web worker, with the manager in `folder`. The page hands it the files of the parts. It cannot
 * hand over their packages, so the script holds those of `packagePart`.
 */
async function workerPart(name, folder, packagePart) {
  const packages = packagePart ? (await PARTS[packagePart]()).packages : {};
  const manager = folder
    ? `import * as manager from './managers/${folder}/worker.ts'; main(async () => manager);`
    : 'main();';
  const script = await bundleScript(`import { main } from './src/worker/web/main.browser.ts'; ${manager}`, {
    format: 'iife',
    define: DEFINED,
    plugins: [standIn(/^embedded:[a-z]+$/, partSource({ packages })), twins],
  });
  return { files: { [`${name}-worker.js`]: Buffer.from(script) } };
}

/** The parts that differ from Node's. A page downloads each only when a plugin needs it. */
const PARTS = {
  fengari: async () => ({
    files: Object.fromEntries(guestFiles(/\.lua$/).map((path) => [path, readFileSync(`dist/${path}`)])),
    packages: {
      fengari: await asModule('fengari', { define: { process: 'undefined', 'process.env.FENGARICONF': 'undefined' } }),
    },
  }),
  parsers: async () => ({
    files: await toolFiles({
      parsers: toolScript('managers/js/modules/parsers.ts', 'PARSERS'),
      // Its other builds need WebAssembly.
      'cjs-module-lexer': asModule('cjs-module-lexer'),
    }),
    packages: { '@jridgewell/trace-mapping': await asModule('@jridgewell/trace-mapping') },
  }),
  acorn: async () => ({ files: await toolFiles({ acorn: asModule('acorn') }) }),
  typescript: async () => {
    const parser = standIn(/platform\/package\.js$/, "export const loadPackage = () => require('@babel/parser');");
    const compiler = asModule('./managers/shared/typescript/compile.ts', { plugins: [parser] });
    return { files: await toolFiles({ typescript: compiler }) };
  },
  'lua-worker': () => workerPart('lua', 'lua'),
  'fengari-worker': () => workerPart('fengari', 'lua/fengari', 'fengari'),
  'js-worker': () => workerPart('js', 'js', 'parsers'),
  'wasm-worker': () => workerPart('wasm', 'wasm'),
  'custom-worker': () => workerPart('custom'),
  url: async () => ({ packages: { 'whatwg-url': await asModule('whatwg-url') } }),
  ajv: async () => ({
    files: await toolFiles({ schemas: toolScript('src/api/config/schema-tools.browser.ts', 'SCHEMA_TOOLS') }),
  }),
};

const twins = {
  name: 'twins',
  setup(it) {
    it.onResolve({ filter: /^embedded:/ }, ({ path }) => {
      const name = path.slice('embedded:'.length);
      if (name === 'tool-sandbox') return { path: resolve('managers/js/tools/tool-sandbox.browser.ts') };
      return {
        path: name in PARTS ? `./${name}-part.js` : embeddedModule(path).replace('browser', '.'),
        external: true,
      };
    });
    it.onResolve({ filter: /^\..*\.js$/ }, ({ path, resolveDir }) => {
      const twin = resolve(resolveDir, path.replace(/\.js$/, '.browser.ts'));
      return existsSync(twin) ? { path: twin } : undefined;
    });
  },
};

export async function writeBrowserBuild() {
  for (const [name, make] of Object.entries(PARTS)) writePart(`browser/${name}-part.js`, await make());
  const { metafile } = await build({
    entryPoints: ENTRY_POINTS,
    outdir: 'dist/browser',
    bundle: true,
    splitting: true,
    minify: true,
    format: 'esm',
    target: 'es2023',
    legalComments: 'none',
    metafile: true,
    define: DEFINED,
    plugins: [twins],
  });
  noteBundled(Object.keys(metafile.inputs));
}
