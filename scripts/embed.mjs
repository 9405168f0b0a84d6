// Writes plugbay's files, and the packages that it loads on first use, as modules. A bundler follows those, so a
// bundled host needs nothing beside it. src/platform/embedded.ts reads them.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { deflateRawSync } from 'node:zlib';
import { build } from 'esbuild';
import { FILES, LATE_FILES } from '../build/managers/lua/engine/prelude.js';
import { noteBundled } from './licences.mjs';

export const guestFiles = (pattern) =>
  readdirSync('dist/guest')
    .filter((name) => pattern.test(name))
    .map((name) => `guest/${name}`);

/** A part whose module lies in browser/ serves both builds. */
const PARTS = {
  lua: {
    module: 'browser/lua-engine.js',
    files: () => [
      'engines/lua.wasm',
      ...FILES.map((name) => `guest/${name}.luac`),
      ...LATE_FILES.map((name) => `guest/${name}.lua`),
    ],
  },
  quickjs: { module: 'browser/js-engine.js', files: () => ['engines/quickjs.wasm', ...guestFiles(/\.js$/)] },
  fengari: { module: 'embedded/fengari.js', files: () => guestFiles(/\.lua$/), packages: ['fengari'] },
  parsers: {
    module: 'embedded/parsers.js',
    packages: ['@babel/parser', '@jridgewell/trace-mapping', 'acorn', 'cjs-module-lexer'],
  },
  ajv: { module: 'embedded/ajv.js', packages: ['ajv', 'ajv/dist/2020.js'] },
  url: { module: 'embedded/url.js', packages: ['whatwg-url'] },
  unzipper: { module: 'embedded/unzipper.js', packages: ['unzipper'] },
  archiver: { module: 'embedded/archiver.js', packages: ['archiver'] },
};

/** The path in dist/ of the module that `embedded:<name>` stands for. */
export function embeddedModule(id) {
  return PARTS[id.slice('embedded:'.length)].module;
}

/** One minified script, with all that it imports. */
export async function bundleScript(contents, options) {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: '.' },
    bundle: true,
    minify: true,
    metafile: true,
    write: false,
    target: 'es2023',
    legalComments: 'none',
    ...options,
  });
  noteBundled(Object.keys(metafile.inputs));
  return outputFiles[0].text;
}

/** `files` maps paths to bytes. `packages` maps names to CommonJS scripts that require only Node's own modules. */
export function partSource({ files = {}, packages = {} }) {
  const sizes = Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path, bytes.length]));
  const deflated = deflateRawSync(Buffer.concat(Object.values(files)), { level: 9 }).toString('base64');
  const members = Object.keys(files).length > 0 ? [`files: ${JSON.stringify({ sizes, deflated })}`] : [];
  const runners = Object.entries(packages).map(
    ([name, script]) =>
      `${JSON.stringify(name)}: (require, module = { exports: {} }) => {\n${script}return module.exports;\n}`,
  );
  members.push(`packages: {${runners.join(',\n')}}`);
  return `export default {\n${members.join(',\n')}\n};\n`;
}

export function writePart(module, contents) {
  mkdirSync(dirname(`dist/${module}`), { recursive: true });
  writeFileSync(`dist/${module}`, partSource(contents));
}

export async function writeEmbeddedParts() {
  // unzipper requires the S3 client only to read from S3.
  const options = { format: 'cjs', platform: 'node', external: ['@aws-sdk/client-s3'] };
  for (const { module, files = () => [], packages = [] } of Object.values(PARTS)) {
    const scripts = packages.map(async (name) => [
      name,
      await bundleScript(`module.exports = require('${name}');`, options),
    ]);
    writePart(module, {
      files: Object.fromEntries(files().map((path) => [path, readFileSync(`dist/${path}`)])),
      packages: Object.fromEntries(await Promise.all(scripts)),
    });
  }
}
