import { posix } from 'node:path';
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { NodeManager } from 'plugbay/node';
import ts from 'typescript';
import { beforeAll, describe, expect, test } from 'vitest';
import { createHost, failure, JS, NODE } from '../../support/host.js';
import { ASSIGNED_FIELDS, EXPERIMENTAL_DECORATORS, FIELDS, PLAIN } from './typescript-cases.js';

/** Each has a tsconfig.json, or else the options with which tsc does what plugbay does without one. */
const PROJECTS = {
  'no tsconfig.json': { cases: PLAIN, options: { target: 'es2022' } },
  'no tsconfig.json, with parameter properties': { cases: FIELDS, options: { target: 'es2021' } },
  ES2021: { cases: { ...PLAIN, ...FIELDS, ...ASSIGNED_FIELDS }, tsconfig: { target: 'ES2021' } },
  ES2022: { cases: { ...FIELDS, ...ASSIGNED_FIELDS }, tsconfig: { target: 'ES2022' } },
  experimentalDecorators: {
    cases: EXPERIMENTAL_DECORATORS,
    tsconfig: { target: 'ESNext', experimentalDecorators: true, useDefineForClassFields: false },
  },
};

function filesOf(cases) {
  const entries = Object.values(cases).flatMap((files, index) =>
    Object.entries(typeof files === 'string' ? { 'main.ts': files } : files).map(([name, text]) => [
      `${index}/${name}`,
      name === 'main.ts' ? `${text}\nexport const json = JSON.stringify(result);` : text,
    ]),
  );
  return Object.fromEntries(entries);
}

/** Compiles the files as one program, and gives a `require` for the output. */
function runWithTsc(files, given) {
  const json = { ...given, module: 'commonjs', esModuleInterop: true, noLib: true, types: [] };
  const { options } = ts.convertCompilerOptionsFromJson(json, '/');
  const output = {};
  const host = {
    ...ts.createCompilerHost(options),
    getCurrentDirectory: () => '/',
    directoryExists: () => true,
    fileExists: (path) => path.slice(1) in files,
    getSourceFile: (path, version) => ts.createSourceFile(path, files[path.slice(1)], version),
    writeFile: (path, text) => Object.assign(output, { [path]: text }),
  };
  const roots = Object.keys(files).map((path) => `/${path}`);
  ts.createProgram(roots, options, host).emit();
  const modules = {};
  return function load(path) {
    if (!modules[path]) {
      modules[path] = { exports: {} };
      const require = (specifier) => load(posix.join(path, '..', specifier));
      new Function('module', 'exports', 'require', output[`${path}.js`])(modules[path], modules[path].exports, require);
    }
    return modules[path].exports;
  };
}

describe.each(Object.entries(PROJECTS))('with %s, gives what tsc gives for', (_, { cases, options, tsconfig }) => {
  const files = filesOf(cases);
  const expected = runWithTsc(files, options ?? tsconfig);
  const settings = tsconfig && {
    'tsconfig.json': '{ "extends": "./base", /* a comment */ "compilerOptions": { "strict": true, }, }',
    'base.json': JSON.stringify({ compilerOptions: tsconfig }),
  };
  const results = {};

  beforeAll(async () => {
    const main = `export const run = (count) => Promise.all(Array.from({ length: count }, (_, index) =>
      import('./' + index + '/main.ts').then(({ json }) => JSON.parse(json), String)));`;
    for (const target of [JS, NODE]) {
      const loader = new SimpleLoader({ log() {}, limits: { timeoutMs: 60_000 } });
      loader.context((context) =>
        context.registerManager(target === JS ? new JsManager() : new NodeManager({ trust: true })),
      );
      await loader.loadPluginNow({
        name: `a-v1.0.0.${target.format}`,
        files: { ...files, ...settings, 'main.js': main },
      });
      results[target.format] = await loader.getPlugin('a').callFunctionAsync('run', [Object.keys(cases).length]);
      await loader.stop();
    }
  }, 120_000);

  test.each(Object.keys(cases).map((name, index) => [name, index]))('%s', (_, index) => {
    const wanted = JSON.parse(expected(`/${index}/main`).json);
    expect({ js: results.js[index], node: results.node[index] }).toEqual({ js: wanted, node: wanted });
  });
});

describe.each([JS, NODE])('in a $format plugin', (target) => {
  const load = (files) => createHost(target).load({ files });

  test("an error has the line and the column of the author's source", async () => {
    const before = 'namespace A { enum E { X } export let n = "😀"; export class K { constructor(public a: 1) {';
    const statement = ' throw new Error(n); } } }\nexport function run() { new A.K(1); }';
    const frameOf = async (files) => {
      const plugin = await load(files);
      return /:(\d+:\d+)/.exec((await failure(() => plugin.callFunction('run'))).guestStack)[1];
    };
    const plain = `${'const A = { K }, n = ""; function K() {{{'.padEnd(before.length)}${statement}`;
    expect(await frameOf({ 'main.ts': `interface I {\r\n}\r\n${before}${statement}` })).toBe(
      await frameOf({ 'main.mjs': `\n\n${plain}` }),
    );
  });

  test.each([
    ['class A { m(@d a) {} }', {}, /main\.ts:1:13: a decorator on a parameter is not supported\. Call it/],
    ['\n@d class A {}', { experimentalDecorators: true, emitDecoratorMetadata: true }, /:2:1: emitDecoratorMetadata/],
    ['namespace A { const a = 1; export { a }; }', {}, /list of exports\. Write export before/],
    ['const a = 1 as number b;', {}, /main\.ts:1:22: Missing semicolon/],
    [`const a = ${'['.repeat(20_000)}`, {}, /nested too deeply/],
  ])('refusal %# names its cause', async (source, compilerOptions, message) => {
    const error = await failure(load({ 'main.ts': source, 'tsconfig.json': JSON.stringify({ compilerOptions }) }));
    expect([error.code, error.message]).toEqual(['SCRIPT_ERROR', expect.stringMatching(message)]);
  });

  test('a syntax error after added code has its own column, in a load and in a check', async () => {
    const source = 'enum E { A, B } export const a = 1; break;';
    const place = new RegExp(`main\\.ts:1:(${source.indexOf('break') + 1}|${source.length})\\b`);
    expect((await failure(load({ 'main.ts': source }))).guestStack).toMatch(place);
    const files = { has: (path) => path === 'main.ts', list: () => ['main.ts'], readText: () => source };
    const manager = target === JS ? new JsManager() : new NodeManager({ trust: true });
    expect((await manager.check({ manifest: {}, files }))[0].guestStack).toMatch(place);
  });

  test('a re-export of a name that nothing declares is an error', async () => {
    const error = await failure(load({ 'main.ts': 'export { Typo } from "./a";', 'a.ts': 'export type Type = 1;' }));
    expect(error.message).toContain('Typo');
  });

  test.each([
    ['main.cts', 'import { n } from "./n"; export const run = (): number => n;'],
    ['main.ts', 'import all = require("./n"); export default { run: () => all.n };'],
    ['main.ts', 'export = { run: () => 3 };'],
    ['main.mts', 'import n = require("./n.cjs"); export const run = () => n;'],
  ])('the main file may use CommonJS: %s %s', async (name, text) => {
    const plugin = await load({ [name]: text, 'n.ts': 'export const n = 3;', 'n.cts': 'export = 3;' });
    expect(plugin.callFunction('run')).toBe(3);
  });

  test('verbatimModuleSyntax keeps an import whose names are unused', async () => {
    const plugin = await load({
      'main.ts': 'import { list } from "./list"; import { a } from "./a"; export const run = () => list;',
      'a.ts': 'import { list } from "./list"; export const a = list.push(1);',
      'list.ts': 'export const list: number[] = [];',
      'tsconfig.json': '{ "compilerOptions": { "verbatimModuleSyntax": true } }',
    });
    expect(plugin.callFunction('run')).toEqual([1]);
  });
});

test('the sandbox refuses using by name', async () => {
  const error = await failure(createHost(JS).load({ files: { 'main.ts': '{ using a = null; }' } }));
  expect(error.message).toMatch(/"using" declarations are not supported.*Use try and finally/);
});

test('source that compiles to too much code is refused', async () => {
  const source = `class A { accessor ${'a'.repeat(1_000_000)} = 1; @d accessor #${'b'.repeat(1_500_000)} }`;
  const error = await failure(createHost(JS).load({ files: { 'main.ts': source } }));
  expect(error.message).toContain('more than 8 MiB of code');
});

describe('a large file', () => {
  const load = (source) => createHost(JS, { limits: { timeoutMs: 60_000 } }).load({ files: { 'main.ts': source } });

  test("may have an error that is a type checker's", async () => {
    const source = `/*${' '.repeat(1_100_000)}*/ class A { abstract a: 1 } export const run = () => 1;`;
    expect((await load(source)).callFunction('run')).toBe(1);
  });

  test('is refused if its syntax tree would be too large', async () => {
    const error = await failure(load('a;'.repeat(750_001)));
    expect([error.code, error.message]).toEqual(['LIMIT_EXCEEDED', expect.stringContaining('750000 words')]);
  });

  test('is refused if its errors would fill the memory', async () => {
    expect((await failure(load(`/a/${'g'.repeat(110_000)}`))).message).toContain('too many errors');
  });
});

test.each([
  ['const f = ([a = 1 ? 2 : 3]?: any, { b } /* ? */ ?: any) => a + b; const result = f([], { b: 1 });', 3],
  ['class A { f = () => 1; y = this.x; constructor(public x) {} } const result = new A(1).f.name + new A(2).y;', 'f2'],
])('with no tsconfig.json, %s', async (source, expected) => {
  const plugin = await createHost(JS).load({ files: { 'main.ts': `${source} export const run = () => result;` } });
  expect(plugin.callFunction('run')).toBe(expected);
});

test('source that makes the parser go back and forth is stopped in time', async () => {
  const source = `const a = ${'<T>(a = '.repeat(40)}1${')'.repeat(40)};`;
  const host = createHost(JS, { limits: { timeoutMs: 200 } });
  expect((await failure(host.load({ files: { 'main.ts': source } }))).code).toBe('TIMEOUT');
});
