import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';
import { conformanceSuite } from 'plugbay/testing';
import { WasmManager } from 'plugbay/wasm';
import { describe, expect, test } from 'vitest';
import loadWabt from 'wabt';
import { extismEcho } from '../../bench/support.mjs';

const LUA = {
  constant: (text) => `function get() return "${text}" end`,
  echo: 'function echo(x) return x end',
  fails: 'function fail() error("boom") end function ok() end',
  broken: 'local = 1',
  callsHost: 'function relay(x) return twice(x) end',
  waits: 'function wait(x) return later(x) end',
  readsFile: 'function read(path) return api.read_text(path) end',
  dependent: 'function ask() return api.plugin("other").get() end',
  counter:
    'local n function on_load(_, state) n = state or 0 end function on_save() return n end function count() n = n + 1 return n end',
  listens: 'api.on("ping", function(data) api.emit("pong", data) end)',
  spins: 'function spin() while true do end end',
  hoards: 'function hoard() local t = {} while true do t[#t + 1] = ("x"):rep(1e6) end end',
  names: 'function names() return { world.map.size(), api.host.world.TILES } end',
  objects: `function read(o, name) return o[name] end function write(o, name, x) o[name] = x end
    function invoke(o, name, x) return o[name](o, x) end function same(a, b) return a == b end
    function valid(o) return api.valid(o) end function nudge(o) o.place.x = 0 end`,
  callbacks: `local function double(x) return x * 2 end function offer(name) return api.host[name](double) end
    function apply(f, x) return f(x) end function delegate(x) return api.plugin("other").apply(double, x) end`,
  effects: (text) => `provide("${text}")`,
  answers: 'api.on("question", function(data) return data end)',
  sleeps: 'function nap(ms) api.sleep(ms) return "awake" end',
};

const withApi = (code) => `let api; export function onLoad(given) { api = given; } ${code}`;
const JS = {
  constant: (text) => `export const get = () => "${text}";`,
  echo: 'export const echo = (x) => x;',
  fails: 'export function fail() { throw new Error("boom"); } export function ok() {}',
  broken: 'export let = = 1',
  callsHost: withApi('export const relay = (x) => api.host.twice(x);'),
  waits: withApi('export const wait = (x) => api.host.later(x);'),
  readsFile: withApi('export const read = (path) => api.readText(path);'),
  dependent: withApi('export const ask = () => api.plugin("other").get();'),
  counter:
    'let n; export function onLoad(_, state) { n = state ?? 0; } export const onSave = () => n; export const count = () => ++n;',
  listens: 'export function onLoad(api) { api.on("ping", (data) => api.emit("pong", data)); }',
  spins: 'export function spin() { for (;;); }',
  hoards: 'export function hoard() { const kept = []; for (;;) kept.push(new Uint8Array(1e6)); }',
  names: withApi('export const names = () => [api.host.world.map.size(), api.host.world.TILES];'),
  objects: withApi(`export const read = (o, name) => o[name], invoke = (o, name, x) => o[name](x);
    export const same = (a, b) => a === b, valid = (o) => api.valid(o);
    export function write(o, name, x) { o[name] = x; } export function nudge(o) { o.place.x = 0; }`),
  callbacks: withApi(`const double = (x) => x * 2; export const offer = (name) => api.host[name](double);
    export const apply = (f, x) => f(x), delegate = (x) => api.plugin("other").apply(double, x);`),
  effects: (text) => `export function onLoad(api) { api.host.provide("${text}"); }`,
  answers: 'export function onLoad(api) { api.on("question", (data) => data); }',
  sleeps: withApi('export async function nap(ms) { await api.sleep(ms); return "awake"; }'),
};

const wabt = await loadWabt();
const wasm = (body) => wabt.parseWat('a.wat', `(module ${body})`).toBinary({}).buffer;
const extism = (name, type) => `(import "extism:host/env" "${name}" (func $${name} ${type}))`;
const store = (text) =>
  `(local.set 0 (call $alloc (i64.const ${text.length})))
   ${[...text].map((letter, at) => `(call $store_u8 (i64.add (local.get 0) (i64.const ${at})) (i32.const ${letter.charCodeAt(0)}))`).join('')}`;
const BLOCKS = `${extism('alloc', '(param i64) (result i64)')} ${extism('store_u8', '(param i64 i32)')}`;
const WASM = {
  constant: (text) =>
    wasm(`${BLOCKS} ${extism('output_set', '(param i64 i64)')}
      (func (export "get") (local i64) ${store(text)} (call $output_set (local.get 0) (i64.const ${text.length})))`),
  echo: await extismEcho(),
  fails: wasm(`${BLOCKS} ${extism('error_set', '(param i64)')}
    (func (export "fail") (local i64) ${store('boom')} (call $error_set (local.get 0))) (func (export "ok"))`),
  broken: '\0asm damaged',
  counter: wasm(`(global $n (mut i32) (i32.const 0)) (func (export "on_load") (param i32) (global.set $n (local.get 0)))
    (func (export "on_save") (result i32) (global.get $n))
    (func (export "count") (result i32) (global.set $n (i32.add (global.get $n) (i32.const 1))) (global.get $n))`),
  spins: wasm('(func (export "spin") (loop (br 0)))'),
  hoards: wasm('(memory 1) (func (export "hoard") (loop (drop (memory.grow (i32.const 16))) (br 0)))'),
};

const ALL_BUT_BIGINTS = ['nothing', 'booleans', 'numbers', 'special numbers', 'strings', 'bytes', 'lists', 'maps'];

const lua = { manager: () => new LuaManager(), sources: LUA, optsIn: 'border', richValues: 'plain' };
const fengari = { ...lua, manager: () => new LuaManager({ engine: 'fengari' }), values: ALL_BUT_BIGINTS };
const quickJs = { manager: () => new JsManager(), sources: JS, optsIn: 'border' };
const node = { manager: () => new NodeManager({ trust: true }), sources: JS, optsIn: 'native' };

describe.each([
  ['Lua 5.4', lua, 0],
  ['fengari', fengari, 2],
  ['QuickJS', quickJs, 0],
  ['Node', node, 5],
  ['WebAssembly', { manager: () => new WasmManager(), sources: WASM, values: ['bytes'] }, 30],
  ['Lua 5.4 on a worker', { ...lua, isolation: 'worker' }, 0],
  ['QuickJS on a worker', { ...quickJs, isolation: 'worker' }, 0],
  ['Node on a worker', { ...node, isolation: 'worker' }, 2],
])('%s', (_, options, skipped) => {
  const cases = conformanceSuite(options);
  for (const { name, skip, run } of cases) if (!skip) test(name, run);
  test('skips only what its format lacks', () => expect(cases.filter(({ skip }) => skip)).toHaveLength(skipped));
});

test.each([
  ['rounds bigints', ['carries bigints exactly'], (value) => (typeof value === 'bigint' ? Number(value) : value)],
  [
    'cuts strings at a zero',
    ['carries strings exactly'],
    (value) => (typeof value === 'string' ? value.split('\0')[0] : value),
  ],
])('a manager that %s fails just that', async (_, expected, spoil) => {
  const manager = () => ({ format: 'bad', loadPlugin: () => ({ functions: { echo: spoil } }) });
  const failed = [];
  for (const { name, run } of conformanceSuite({ manager, sources: { constant: () => 'x', echo: 'x' } }))
    if (name.startsWith('carries')) await run().catch(() => failed.push(name));
  expect(failed).toEqual(expected);
});

test('a manager that caches its code, or promises a limit that nobody can check, fails', async () => {
  const cache = new Map();
  const manager = () => ({
    format: 'bad',
    enforces: ['time'],
    loadPlugin({ path, files }) {
      if (!cache.has(path)) cache.set(path, files.readText('main.bad'));
      return { functions: { get: () => cache.get(path) } };
    },
  });
  const failed = [];
  for (const { name, run } of conformanceSuite({ manager, sources: { constant: (text) => text } })) {
    cache.clear();
    await run().catch(() => failed.push(name));
  }
  expect(failed).toEqual(['runs the new code after a reload, and after an unload', 'stops a plugin at its deadline']);
});

test('a manager that claims a border, but hands out the objects themselves, fails just the cases for handles', async () => {
  const failed = [];
  const { constant, objects, callbacks } = JS;
  const cases = conformanceSuite({ ...node, sources: { constant, objects, callbacks }, optsIn: 'border' });
  for (const { name, run } of cases) await run().catch(() => failed.push(name));
  expect(failed).toEqual([
    'reaches only what a class lists, and nothing of a stale object',
    'copies a by-value class, and refuses a write to the copy of a field',
    'refuses a function where the host asked for none',
  ]);
});

test('without optsIn, the cases that need it are skipped, whatever the sources', () => {
  const skips = conformanceSuite({ manager: quickJs.manager, sources: JS }).flatMap(({ skip }) => skip ?? []);
  expect(skips).toEqual(Array(17).fill('optsIn is not given'));
});

test.each([{ optsIn: true }, { richValues: 'lossy' }])('the option %o is refused', (wrong) => {
  expect(() => conformanceSuite({ ...lua, ...wrong })).toThrow(expect.objectContaining({ code: 'BAD_CONFIG' }));
});
