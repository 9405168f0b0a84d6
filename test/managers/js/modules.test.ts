import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { workspace } from '../../support/command.js';
import { createHost, failure, JS } from '../../support/host.js';

const load = (files) => createHost(JS).load({ files });
const run = async (files) => (await load(files)).callFunctionAsync('run');
const packageOf = (name, manifest, files) =>
  Object.fromEntries(
    Object.entries({ 'package.json': JSON.stringify(manifest), ...files }).map(([path, text]) => [
      `node_modules/${name}/${path}`,
      text,
    ]),
  );
const UMD = `(function (root, make) { typeof module === 'object' ? (module.exports = make()) : (root.lib = make()); })(globalThis, () => 7);`;

test.each([
  ['a missing file', 'import "./missing.js";'],
  ['a syntax error', 'import "./bad.js";'],
  ['a missing export', 'import { nothing } from "./fine.js";'],
  ['an exception', 'throw new Error("no");'],
  ['an exception after an await', 'await 0; throw new Error("no");'],
])('rejects each import of a cycle that has %s', async (_, fault) => {
  const result = await run({
    'main.js': `export async function run() { const all = [];
      for (const name of 'a b c a c b fine'.split(' ')) all.push(await import('./' + name + '.js').then(() => 'ok', () => 'no'));
      return all.join(' '); }`,
    'a.js': `import './fine.js'; import './b.js'; ${fault}`,
    'b.js': 'import "./c.js";',
    'c.js': 'import "./a.js"; import "./b.js";',
    'bad.js': 'let let',
    'fine.js': 'export {};',
  });
  expect(result).toBe('no no no no no no ok');
});

describe('CommonJS', () => {
  test.each([
    ['main.js', 'module.exports = { n: 3, run() { return this.n; } };'],
    ['main.cjs', '#!/bin/x\nexports.run = () => (require.main === module ? require("./n").n : 0);'],
    ['main.js', 'Object.defineProperty(exports, "run", { get: () => () => 3 });'],
    ['main.js', 'exports.__esModule = true; exports.default = new (class { run() { return 3; } })();'],
  ])('is the main file: %s %s', async (name, text) => {
    expect(await run({ [name]: text, 'n.json': '{"n": 3}' })).toBe(3);
  });

  test('is imported by default and by name, and runs once', async () => {
    const result = await run({
      'main.js': `import all, { a, b } from './a.js'; import umd from './umd.js'; export const run = () => [a, b, umd, all.a, runs];`,
      'a.js': 'module.exports = require("./b.js");',
      'b.js': 'runs = (globalThis.runs ?? 0) + 1; exports.a = 1; exports.b = require("./c").seen;',
      'c.js': 'exports.seen = require("./b.js").a + 1;',
      'umd.js': UMD,
    });
    expect(result).toEqual([1, 2, 7, 1, 1]);
  });

  test.each([
    ['main.cts', 'const n: number = require("./n").n; export = { run: () => n };'],
    ['main.ts', 'import data = require("./n"); export const run = (): number => data.n;'],
    ['main.ts', 'import three from "./three"; export const run = () => three;'],
    ['main.ts', 'import { n } from "./named.cjs"; export const run = () => n;'],
    ['main.ts', '// export = require("x")\nconst n = await 3; export const run = () => n;'],
  ])('may be TypeScript: %s %s', async (name, text) => {
    const others = { 'three.ts': 'export = 3 as number;', 'named.cts': 'export const n: number = 3;' };
    expect(await run({ [name]: text, 'n.json': '{"n": 3}', ...others })).toBe(3);
  });

  test.each([
    ['commonjs', 'sloppy = 1; this.kind = "script";', { kind: 'script' }],
    ['module', 'globalThis.seen = typeof module;', 'undefined'],
  ])('follows the type %s in package.json', async (type, text, expected) => {
    const result = await run({
      'main.js': 'import all from "./lib/a.cjs"; import "./lib/b.js"; export const run = () => globalThis.seen ?? all;',
      'lib/a.cjs': 'module.exports = require("./b.js");',
      'lib/b.js': text,
      'lib/package.json': JSON.stringify({ type }),
    });
    expect(result).toEqual(expected);
  });

  test('requires ES modules, unless they wait or are running', async () => {
    const result = await run({
      'main.js': 'import all from "./a.cjs"; export const run = () => all;',
      'a.cjs': `module.exports = ['./e.js', './waits.js', './main.js', './none', 'fs', './throws.js', './throws.js'].map((name) => {
        try { return require(name).default; } catch (error) { return error.code ?? error.message; } });`,
      'e.js': 'export default 1;',
      'waits.js': 'export default await 1;',
      'throws.js': 'export {}; throw new Error("no");',
    });
    expect(result).toEqual([
      1,
      'ERR_REQUIRE_ASYNC_MODULE',
      'ERR_REQUIRE_CYCLE_MODULE',
      'MODULE_NOT_FOUND',
      'MODULE_NOT_FOUND',
      'no',
      'no',
    ]);
  });

  test('keeps its lines in a stack', async () => {
    const error = await failure(load({ 'main.js': 'import "./a.cjs";', 'a.cjs': '\nthrow new Error("x");' }));
    expect(error.guestStack).toMatch(/^at .*\(a\.cjs:2:\d+\)$/);
  });

  test('keeps the columns of its first line', async () => {
    const text = 'const a = null; a.b;';
    const stacks = [];
    for (const name of ['a.cjs', 'a.mjs'])
      stacks.push(
        (await failure(load({ 'main.js': `import "./${name}";`, [name]: text }))).guestStack.match(/:1:\d+/)[0],
      );
    expect(stacks[0]).toBe(stacks[1]);
  });

  test('loads again after a rewind to before its first use', async () => {
    const host = createHost(JS);
    const plugin = await host.load({
      js: 'export const run = async () => (await import("./a.cjs")).default.next();',
      files: { 'a.cjs': 'let n = 0; exports.next = () => ++n;' },
    });
    const checkpoint = await host.loader.checkpoint();
    expect(await plugin.callFunctionAsync('run')).toBe(1);
    await host.loader.rewind(checkpoint);
    expect(await plugin.callFunctionAsync('run')).toBe(1);
  });
});

describe('an import that names nothing', () => {
  const counted = `globalThis.runs = (globalThis.runs ?? 0) + 1; ${UMD}`;

  test.each([
    'import\n"./umd.js"; import "./umd";',
    '// import lib from "./umd.js"\nimport {} from "./umd.js";',
    'import * as all from "./umd.js"; Object.keys(all);',
    'export * from "./umd.js";',
    'const name = "umd"; await import("./" + name);',
    'import "p";',
    'import * as unused from "p";',
    'await import("p");',
  ])('lets UMD set its global, once: %s', async (line) => {
    const files = {
      'umd.js': counted,
      ...packageOf('p', { browser: 'web.js' }, { 'index.js': counted, 'web.js': '' }),
    };
    expect(await run({ 'main.js': `${line} export const run = () => [lib, runs];`, ...files })).toEqual([7, 1]);
  });

  test.each([
    ['try { module.exports = 1; } catch { globalThis.lib = 7; }'],
    ['// as require("x") does\nglobalThis.lib = this ?? 7;'],
    ['const require = (n) => n; globalThis.lib = require(7);'],
    ['globalThis.lib = typeof module === "object" ? 0 : await 7;'],
  ])('runs what only seems to be CommonJS as a module: %s', async (text) => {
    expect(await run({ 'main.js': 'import "./a.js"; export const run = () => lib;', 'a.js': text })).toBe(7);
  });

  test("leaves a file the plugin's own `module`", async () => {
    const js = 'globalThis.module = {}; await import("./a.js"); export const run = () => module.exports;';
    expect(await run({ 'main.js': js, 'a.js': '0; module.exports = 7;' })).toBe(7);
  });

  test.each([
    'import "./core.js"; import "./extra.js";',
    'import core from "./core.js"; import "./extra.js";',
    'import "./extra.js"; import core from "./core.js";',
    'const core = (await import("./core.js")).default; await import("./extra.js");',
  ])('lets UMD extend the library that the plugin uses: %s', async (line) => {
    const result = await run({
      'main.js': `${line} export const run = () => core.extra;`,
      'core.js': 'typeof exports === "object" ? (module.exports = {}) : (globalThis.core = {});',
      'extra.js': '(typeof exports === "object" ? require("./core.js") : globalThis.core).extra = 7;',
    });
    expect(result).toBe(7);
  });
});

describe('a package', () => {
  const main = { 'main.js': 'import value from "p"; export const run = () => value;' };
  const builds = {
    'plain.js': '// import "node:fs"\nexport default "plain";',
    'node.js': 'import "./inner.js"; export default "node";',
    'inner.js': 'import "node:crypto";',
    'old.js': 'module.exports = [typeof require("fs").readFile, require("./deep")].join();',
    'deep.js': 'module.exports = "node";',
    'web.js': 'export default "web";',
    'web.cjs': 'module.exports = "web";',
  };

  test.each([
    [{ exports: { browser: './web.js', default: './plain.js' } }, 'plain'],
    [{ exports: { browser: './web.js', default: './node.js' } }, 'web'],
    [{ exports: { require: './web.cjs' } }, 'web'],
    [{ main: 'old.js', module: 'plain.js', browser: 'web.js' }, 'plain'],
    [{ main: 'old.js', browser: 'web.js' }, 'web'],
    [{ main: 'node.js', browser: { './node.js': './web.js' } }, 'web'],
    [{ main: 'old.js', browser: { fs: false, './deep': './web.cjs' } }, 'undefined,web'],
  ])('with %j gives %s', async (manifest, value) => {
    expect(await run({ ...main, ...packageOf('p', manifest, builds) })).toBe(value);
  });

  test('gives its CommonJS for a default import that its build for bundlers lacks', async () => {
    const files = packageOf(
      'p',
      { main: 'web.cjs', module: 'named.js' },
      { ...builds, 'named.js': 'export const a = 1;' },
    );
    expect(await run({ ...main, ...files })).toBe('web');
    const js = '// import p from "p"\nimport { a } from "p"; export const run = () => a;';
    expect(await run({ 'main.js': js, ...files })).toBe(1);
  });

  test('is entered through its fields if a slash follows its name', async () => {
    const files = packageOf('p', { browser: 'web.cjs' }, { ...builds, 'index.js': '' });
    expect(await run({ 'main.js': 'exports.run = () => require("p/");', ...files })).toBe('web');
  });

  test('gives any name that it exports, and refuses another', async () => {
    const files = packageOf('p', {}, { 'index.js': 'module.exports = Object.fromEntries([["a", 1], ["b", 2]]);' });
    const js = 'import { a } from "p"; import * as p from "p"; export const run = () => [a, p.b];';
    expect(await run({ 'main.js': js, ...files })).toEqual([1, 2]);
    expect((await failure(load({ 'main.js': 'import { c } from "p";', ...files }))).message).toContain(
      'node_modules/p/index.js does not export c',
    );
  });

  test.each([
    [{ module: 'index.js' }, 1],
    [{ type: 'module' }, { __esModule: true, default: 1 }],
  ])('with %j imports a compiled default as its tools do', async (manifest, value) => {
    const compiled = packageOf('q', {}, { 'index.js': 'exports.__esModule = true; exports.default = 1;' });
    const files = packageOf('p', manifest, { 'index.js': 'export { default } from "q";' });
    expect(await run({ ...main, ...files, ...compiled })).toEqual(value);
  });

  test('is named when it needs Node', async () => {
    const error = await failure(load({ ...main, ...packageOf('p', { main: 'node.js' }, builds) }));
    expect(error.message).toMatch(/"node:crypto".*The package p needs Node/);
  });

  test('reads NODE_ENV, and sees no process', async () => {
    const text = 'export default [process.env.NODE_ENV, "process.env.NODE_ENV", typeof process];';
    expect(await run({ ...main, ...packageOf('p', {}, { 'index.js': text }) })).toEqual([
      'production',
      'process.env.NODE_ENV',
      'undefined',
    ]);
  });
});

describe('a source map', () => {
  const source = 'interface A {\n  a: 1;\n}\n\nexport function run() {\n  throw new Error("x");\n}';
  const compile = (compilerOptions) => ts.transpileModule(source, { fileName: 'game.ts', compilerOptions });

  test.each([
    { module: 'es2022', sourceMap: true },
    { module: 'commonjs', inlineSourceMap: true },
  ])('places an error: %j', async (options) => {
    const { outputText, sourceMapText = '' } = compile(options);
    const error = await failure(run({ 'main.js': outputText, 'game.js.map': sourceMapText }));
    expect(error.guestStack).toMatch(/^at run \(game\.ts:6:\d+\)/);
  });

  test('places a timeout, a cause and a profile', async () => {
    const spin = 'interface A {\n  a: 1;\n}\n\nexport function spin(n: number) {\n  while (n-- > 0) String(n);\n}';
    const fail = '\nexport function fail() { throw new Error("outer", { cause: new Error("inner") }); }';
    const { outputText } = ts.transpileModule(spin + fail, {
      fileName: 'game.ts',
      compilerOptions: { module: 'commonjs', inlineSourceMap: true },
    });
    const plugin = await load({ 'main.js': outputText });
    expect((await failure(() => plugin.callFunction('fail'))).cause.cause.stack).toContain('game.ts:8');
    const stop = plugin.profile();
    plugin.callFunction('spin', [200_000]);
    const { callFrame } = stop().nodes.find((node) => node.callFrame.functionName === 'spin');
    expect([callFrame.url, callFrame.lineNumber]).toEqual([expect.stringMatching(/game\.ts$/), 4]);
    const error = await failure(() => plugin.callFunction('spin', [Infinity], { timeoutMs: 50 }));
    expect([error.code, error.guestStack]).toEqual(['TIMEOUT', expect.stringMatching(/at spin \(game\.ts:6:/)]);
  });

  test.each(['', '{', '{"mappings":"AAAA","sources":7}'])('is passed over if it is %j', async (map) => {
    const error = await failure(
      run({ 'main.js': 'export function run() { throw new Error("x"); }', 'main.js.map': map }),
    );
    expect(error.guestStack).toMatch(/main\.js:1/);
  });

  test('is passed over if its root and its sources multiply', async () => {
    const map = JSON.stringify({ sourceRoot: 'x'.repeat(3000), sources: Array(3000).fill('a.ts'), mappings: 'AAAA' });
    const error = await failure(
      run({ 'main.js': 'export function run() { throw new Error("x"); }', 'main.js.map': map }),
    );
    expect(error.guestStack).toMatch(/main\.js:1/);
  });
});

test("a long path that goes down and up does not hold the host, in a package or in a map's address", async () => {
  const detour = `${'x'.repeat(500_000)}${'/a/..'.repeat(100_000)}/..`;
  const error = await failure(
    run({
      'main.js': `import n from 'far'; export function run() { throw new Error(n); }\n//# sourceMappingURL=${detour}`,
      ...packageOf('far', { main: `${detour}/near.js` }, { 'near.js': 'export default "found";' }),
    }),
  );
  expect(error.message).toContain('found');
});

test.each([
  ['exports.a = 1; try { require("fs"); } catch {}', undefined],
  ['exports.b = 1;', /imports a, which lib\.js does not export/],
  ['exports.a = require("./none");', /lib\.js requires "\.\/none"/],
])('check agrees with a load of %s', async (lib, problem) => {
  const files = { 'main.js': 'import { a } from "./lib.js"; export const run = () => a;', 'lib.js': lib };
  const inBundle = Object.entries({ ...files, 'config.toml': '' }).map(([path, text]) => [`a-v1.0.0.js/${path}`, text]);
  const { code, stdout, stderr } = await workspace(Object.fromEntries(inBundle)).plugbay('check', 'a-v1.0.0.js');
  if (problem) expect(stdout + stderr).toMatch(problem);
  expect([code === 0, await load(files).then(Boolean, () => false)]).toEqual([!problem, !problem]);
});
