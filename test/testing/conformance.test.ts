import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';
import { conformanceSuite } from 'plugbay/testing';
import { WasmManager } from 'plugbay/wasm';
import { describe, expect, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { JS, LUA } from '../support/conformance-sources.js';
import { WASM } from '../support/conformance-wasm.js';

const ALL_BUT_BIGINTS = ['nothing', 'booleans', 'numbers', 'special numbers', 'strings', 'bytes', 'lists', 'maps'];

const lua = { manager: () => new LuaManager(), sources: LUA, optsIn: 'kit', richValues: 'plain' };
const fengari = { ...lua, manager: () => new LuaManager({ engine: 'fengari' }), values: ALL_BUT_BIGINTS };
const quickJs = { manager: () => new JsManager(), sources: JS, optsIn: 'kit' };
const node = { manager: () => new NodeManager({ trust: true }), sources: JS, optsIn: 'native' };

describe.each([
  ['Lua 5.4', lua, 0],
  ['fengari', fengari, 2],
  ['QuickJS', quickJs, 0],
  ['Node', node, 6],
  ['WebAssembly', { manager: () => new WasmManager(), sources: WASM, values: ['bytes'] }, 31],
  ['Lua 5.4 on a worker', { ...lua, isolation: 'worker' }, 0],
  ['QuickJS on a worker', { ...quickJs, isolation: 'worker' }, 0],
  ['Node on a worker', { ...node, isolation: 'worker' }, 2],
  ['Node in a process', { ...node, isolation: 'process' }, 2],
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

test('the case for a long sleep allows a slow load, but not a nap that uses up the time', async () => {
  const busy = (ms) => `for (const end = Date.now() + ${ms}; Date.now() < end; );`;
  const runWith = (sleeps) =>
    conformanceSuite({ ...quickJs, sources: { constant: JS.constant, sleeps } })
      .find(({ name }) => name.startsWith('wakes from a sleep'))
      .run();
  await expect(runWith(`${busy(600)} ${JS.sleeps}`)).resolves.toBeUndefined();
  steadyDeadlines();
  await expect(runWith(`export function nap(ms) { ${busy('ms')} return "awake"; }`)).rejects.toMatchObject({
    code: 'TIMEOUT',
  });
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
  expect(skips).toEqual(Array(18).fill('optsIn is not given'));
});

test.each([{ optsIn: true }, { richValues: 'lossy' }])('the option %o is refused', (wrong) => {
  expect(() => conformanceSuite({ ...lua, ...wrong })).toThrow(expect.objectContaining({ code: 'BAD_CONFIG' }));
});
