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

describe.each([
  ['Lua 5.4', { manager: () => new LuaManager(), sources: LUA }, 0],
  ['fengari', { manager: () => new LuaManager({ engine: 'fengari' }), sources: LUA, values: ALL_BUT_BIGINTS }, 2],
  ['QuickJS', { manager: () => new JsManager(), sources: JS }, 0],
  ['Node', { manager: () => new NodeManager({ trust: true }), sources: JS }, 2],
  ['WebAssembly', { manager: () => new WasmManager(), sources: WASM, values: ['bytes'] }, 13],
  ['Lua 5.4 on a worker', { manager: () => new LuaManager(), sources: LUA, isolation: 'worker' }, 0],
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
