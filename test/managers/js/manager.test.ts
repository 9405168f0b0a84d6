import { JsManager } from 'plugbay/js';
import { expect, test } from 'vitest';
import { codeOf, createHost, failure, JS, sleep } from '../../support/host.js';

const evaluate = async (body, files = {}) =>
  (await createHost(JS).load({ js: `export async function run() { ${body} }`, files })).callFunctionAsync('run');

test('runs TypeScript, keeping its line numbers', async () => {
  const plugin = await createHost(JS).load({
    files: {
      'main.ts':
        "import type { Hero } from './types.js';\nimport { Kind, hit } from './rules.js';\ninterface Unused {\n a: 1 }\nexport const run = (hero: Hero): number => hit(hero.hp) + Kind.Fire;",
      'rules.ts':
        'export enum Kind { Ice, Fire }\nexport function hit(hp: number): number {\n  if (hp < 0) throw new Error("dead");\n  return hp - 2;\n}',
    },
  });
  expect(plugin.callFunction('run', [{ hp: 5 }])).toBe(4);
  expect((await failure(() => plugin.callFunction('run', [{ hp: -1 }]))).guestStack).toMatch(
    /rules\.ts:3[\s\S]*main\.ts:5/,
  );
});

test('places a syntax error in TypeScript', async () => {
  expect(await failure(createHost(JS).load({ files: { 'main.ts': '\nconst a: = 1;' } }))).toMatchObject({
    code: 'SCRIPT_ERROR',
    message: expect.stringContaining('main.ts:2'),
  });
});

test('imports JSON, modules on demand, and packages', async () => {
  const packageOf = (name, manifest, files) =>
    Object.fromEntries(
      Object.entries({ 'package.json': JSON.stringify(manifest), ...files }).map(([path, text]) => [
        `node_modules/${name}/${path}`,
        text,
      ]),
    );
  const plugin = await createHost(JS).load({
    js: `import data from './data.json' with { type: 'json' }; import a from 'a'; import b from '@s/b/sub/x'; import c from 'c'; import d from 'd';
      export const run = async () => [data, a, b, c, d, (await import('./lib/late')).default];`,
    files: {
      'data.json': '{"__proto__": 1}',
      'lib/late.js': 'export default "late\0";',
      ...packageOf(
        'a',
        { exports: { '.': { node: './node.js', require: './c.cjs', import: './e.js' } }, imports: { '#x': './x.js' } },
        { 'e.js': 'export { default } from "#x";', 'x.js': 'export default "a";' },
      ),
      ...packageOf('@s/b', { exports: { './sub/*': './dist/*.js' } }, { 'dist/x.js': 'export { default } from "c";' }),
      ...packageOf('c', { main: 'c.cjs', module: 'm.js' }, { 'm.js': 'export default "c";' }),
      ...packageOf('d', { main: 'lib' }, { 'lib/index.js': 'export default "d";' }),
    },
  });
  expect(await plugin.callFunctionAsync('run')).toEqual([JSON.parse('{"__proto__": 1}'), 'a', 'c', 'c', 'd', 'late\0']);
});

test.each([
  ['node:fs', /this is the sandbox.*api\.readFile/],
  ['child_process', /this is the sandbox/],
  ['left-pad', /node_modules/],
  ['./util.js', /"Util\.js"/],
  ['../outside.js', /outside the bundle/],
])('says what to do about an import of %s', async (specifier, remedy) => {
  const files = { 'Util.js': '', '../outside.js': 'export default 1' };
  expect((await failure(createHost(JS).load({ js: `import '${specifier}';`, files }))).message).toMatch(remedy);
  expect(await evaluate(`return import('${specifier}').catch((error) => error.message)`, files)).toMatch(remedy);
});

test.each([
  'return [...new TextEncoder().encode("é😀\\0\\ud800")]',
  'const target = new Uint8Array(3); return [new TextEncoder().encodeInto("aé😀", target), [...target]]',
  'const d = new TextDecoder(); return [...new TextEncoder().encode("\\ufeffé😀")].map((byte) => d.decode(Uint8Array.of(byte), { stream: true })).concat(d.decode())',
  'return [new TextDecoder().decode(Uint8Array.of(255).buffer), new TextDecoder("utf-16le").decode(Uint16Array.of(233))]',
  'try { new TextDecoder("utf8", { fatal: true }).decode(Uint8Array.of(255)); } catch (error) { return error.name; }',
  'return [btoa("é\\0"), atob(" 6QA= "), ...[() => btoa("日"), () => atob("*")].map((f) => { try { f(); } catch (error) { return error.name; } })]',
  `const a = { map: new Map([[1, new Set([new Date(5)])]]), bytes: new Uint16Array([1, 2]).subarray(1), re: /x/g, error: new TypeError("t") }; a.self = a;
   const b = structuredClone(a); return [b !== a, b.self === b, +[...b.map.get(1)][0], [...b.bytes], String(b.re), b.error instanceof TypeError]`,
  'try { structuredClone({ f() {} }); } catch (error) { return error.name; }',
  `const order = []; await new Promise((done) => { setTimeout((x) => done(order.push(x)), 5, "timer"); clearTimeout(setTimeout(() => order.push("never")));
   queueMicrotask(() => order.push("microtask")); Promise.resolve().then(() => order.push("then")); order.push("now"); }); return order`,
  'let n = 0; await new Promise((done) => { const id = setInterval(() => ++n === 3 && done(clearInterval(id)), 1); }); await new Promise((r) => setTimeout(r, 10)); return n',
  'return [new Date(2020, 6, 1).getTime(), new Date(0).getHours()]',
])('does as Node does: %s', async (body) => {
  const AsyncFunction = (async () => {}).constructor;
  expect(await evaluate(body)).toEqual(await AsyncFunction(body)());
});

test('formats console output', async () => {
  const { load, logs } = createHost(JS);
  await load({
    js: 'const a = { n: 1n, list: [1, "x"] }; a.a = a; console.log("%s is %d%", "hp", "5", a); console.error(new Map([[1, null]])); console.log();',
  });
  expect(logs.map(({ level, message }) => `${level} ${message}`)).toEqual([
    "info hp is 5% { n: 1n, list: [ 1, 'x' ], a: [Circular] }",
    'error Map(1) { 1 => null }',
    'info ',
  ]);
});

test('reports a rejection that nobody handles, and no other', async () => {
  const { load, logs } = createHost(JS);
  const plugin = await load({
    js: `export function lose() { sleep(1).then(() => { throw new Error("lost"); }); }
      export async function fine() { await Promise.reject(1).catch(() => {}); try { await import("./bad.js"); } catch {} throw new Error("for the caller"); }`,
    files: { 'bad.js': 'throw new Error("caught");' },
  });
  await failure(plugin.callFunctionAsync('fine'));
  await failure(() => plugin.callFunction('fine'));
  plugin.callFunction('lose');
  await expect
    .poll(() => logs)
    .toMatchObject([
      { level: 'error', bundle: plugin.info.bundle, message: expect.stringMatching(/test-v1\.0\.0\.js.*lost/) },
    ]);
});

test('answers a synchronous call to an async function that need not wait', async () => {
  const plugin = await createHost(JS).load({ js: 'export async function run() { await null; return 1; }' });
  expect(plugin.callFunction('run')).toBe(1);
});

test('always gives a promise from a host function that is declared async', async () => {
  const plugin = await createHost(JS, { functions: { now: [(n) => n, { async: true, inputs: ['i32'] }] } }).load({
    js: 'export const run = () => Promise.all([now(1).then((n) => n + 1), now("x").catch((e) => e.code), now(Symbol()).catch((e) => e.code)]);',
  });
  expect(await plugin.callFunctionAsync('run')).toEqual([2, 'BAD_VALUE', 'BAD_VALUE']);
});

test('runs no job while other code of the plugin is on the stack', async () => {
  const back = function () {
    this.plugin.callFunction('inner');
  };
  const plugin = await createHost(JS, { functions: { back } }).load({
    js: 'const order = []; export function inner() {} export function run() { queueMicrotask(() => order.push("job")); back(); order.push("end"); } export const get = () => order;',
  });
  plugin.callFunction('run');
  await sleep(1);
  expect(plugin.callFunction('get')).toEqual(['end', 'job']);
});

test('reads getters, proxies, holes, ropes and views', async () => {
  const body = `const gone = { a: 1, b: 2, [Symbol()]: 3 }; delete gone.a; Object.defineProperty(gone, "hidden", { value: 1 });
    let rope = "é".repeat(9000); rope += "日".repeat(9000);
    return [gone, rope, Object.create(null), new Uint8Array([1, 2, 3]).subarray(1), [{ get x() { return 1; } }, new Proxy([2], {}), [1, , 3], Object.freeze([4])], 2n ** 64n - 1n, "\\ud800"]`;
  const expected = [
    { b: 2 },
    'é'.repeat(9000) + '日'.repeat(9000),
    {},
    new Uint8Array([2, 3]),
    [{ x: 1 }, [2], [1, undefined, 3], [4]],
    2n ** 64n - 1n,
    '\ud800',
  ];
  expect(await evaluate(body)).toStrictEqual(expected);
  expect(await evaluate(body.replace(/\[\{ get x.*\[4\]\)\]/, '0'))).toStrictEqual(expected.with(4, 0));
});

test.each([
  'new WeakMap()',
  '/a/',
  'new (class Hero {})()',
  'new DataView(new ArrayBuffer(1))',
  'Symbol()',
  '2n ** 64n',
  'new Proxy(new Map(), {})',
])('refuses to return %s', async (value) => {
  expect(await codeOf(evaluate(`return [${value}]`))).toBe('BAD_VALUE');
});

test("takes the methods of a default export, and nothing of the host's", async () => {
  const plugin = await createHost(JS).load({
    js: 'export default { n: 2, get() { return [this.n, typeof process, typeof require, typeof fetch, (() => {}).constructor("return typeof process")()]; } };',
  });
  expect(plugin.callFunction('get')).toEqual([2, 'undefined', 'undefined', 'undefined', 'undefined']);
});

test('lists every global that a host function could shadow', async () => {
  const globals = await evaluate('return Object.getOwnPropertyNames(globalThis)');
  const givingWay =
    'AbortController AbortSignal CustomEvent Event EventTarget Intl MessageChannel MessageEvent MessagePort navigator URL URLSearchParams crypto reportError self';
  const known = [...new JsManager().globals, ...givingWay.split(' ')];
  expect(globals.filter((name) => !known.includes(name))).toEqual(['sleep']);
});

test('gives each plugin its own random numbers', async () => {
  expect(await evaluate('return Math.random()')).not.toBe(await evaluate('return Math.random()'));
});

test('names a JSON file that is wrong, and refuses source that is too large', async () => {
  expect((await failure(evaluate('await import("./d.json")', { 'd.json': '{' }))).message).toContain(
    'd.json is not JSON',
  );
  expect(await codeOf(evaluate('await import("./z.js")', { 'z.js': ' '.repeat(9) + '\0'.repeat(20_000) }))).toBe(
    'LIMIT_EXCEEDED',
  );
});
