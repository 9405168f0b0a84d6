import { beforeEach, describe, expect, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { codeOf, createHost, failure, JS, LUA, SANDBOXES, sleep } from '../support/host.js';

const SPIN = {
  lua: 'function spin() while true do end end function ok() return 1 end function hang() never() end',
  js: 'export function spin() { for (;;); } export const ok = () => 1; export const hang = () => never();',
};
let deadlines = null;
beforeEach(() => {
  deadlines = steadyDeadlines();
});
const functions = {
  never: () => new Promise(() => {}),
  block: (ms) => deadlines.skip(ms),
  linger: (ms) => sleep(ms).then(() => deadlines.skip(ms)),
};
const SHORT = { plugins: { test: { limits: { timeoutMs: 300 } } }, functions };

describe.each(SANDBOXES)('$name', (target) => {
  test.each([
    ['top-level code', { lua: 'while true do end', js: 'for (;;);' }],
    ['a top-level wait', { lua: 'never()', js: 'await never();' }],
    ['onLoad', { lua: 'function on_load() while true do end end', js: 'export function onLoad() { for (;;); }' }],
  ])('stops %s', async (_, source) => {
    expect(await codeOf(createHost(target, SHORT).load(source))).toBe('TIMEOUT');
  });

  test.each([
    ['a timer', { lua: 'api.set_timeout(spin, 1)', js: 'setTimeout(spin, 1);' }],
    ['a listener', { lua: 'api.on("go", spin)', js: 'api.on("go", spin);' }],
    [
      'what a call left running',
      { lua: 'api.set_timeout(function() sleep(1) spin() end)', js: 'sleep(1).then(spin);' },
    ],
  ])('stops %s, and says so', async (_, { lua, js }) => {
    const { loader, load, logs } = createHost(target, SHORT);
    const plugin = await load({ lua: `${SPIN.lua} ${lua}`, js: SPIN.js + js });
    loader.emit('go');
    await expect.poll(() => plugin.state).toBe('failed');
    expect(logs).toMatchObject([{ level: 'error', fields: { code: 'TIMEOUT' } }]);
  });

  test('lets a host function finish, and stops its late caller when it returns', async () => {
    const { load, messages } = createHost(target, { functions });
    const plugin = await load({
      lua: 'function run() pcall(block, 60) print("went on") end',
      js: 'export function run() { try { block(60); } finally { console.log("went on"); } }',
    });
    expect(await codeOf(() => plugin.callFunction('run', [], { timeoutMs: 20 }))).toBe('TIMEOUT');
    expect(messages('info')).toEqual([]);
  });

  const CALLER = {
    toml: 'depends.test = "1"',
    lua: 'function try(name) local ok, problem = pcall(api.plugin("test")[name]) block(1) return ok or problem:match("^%u+") end function call(name) api.plugin("test")[name]() end',
    js: 'export async function attempt(name) { try { await api.plugin("test")[name](); return true; } catch (error) { block(1); return error.code; } } export { attempt as try }; export const call = (name) => api.plugin("test")[name]();',
  };

  test.each([
    ['spin', 'callFunction'],
    ['spin', 'callFunctionAsync'],
    ['hang', 'callFunctionAsync'],
  ])("does not charge a caller for its dependency's timeout: %s by %s", async (name, call) => {
    const { loader, load } = createHost(target, SHORT);
    await load(SPIN);
    const caller = await load(CALLER, 'caller');
    expect(await caller[call]('try', [name], { timeoutMs: 200 })).toBe('TIMEOUT');
    expect(await caller[call]('try', ['ok'])).toMatch(/^NOT/);
    await loader.reloadPlugin('test');
    expect(await failure(() => caller[call]('call', [name], { timeoutMs: 200 }))).toMatchObject({
      code: 'DEPENDENCY_FAILED',
      cause: { code: 'TIMEOUT', bundle: { id: 'test' } },
    });
    expect(caller.state).toBe('loaded');
  });

  test.each(['block', 'linger'])('does not stop a dependency for its late caller: %s', async (wait) => {
    const { load, messages } = createHost(target, { functions });
    const dependency = await load({
      lua: `function slow() ${wait}(80) print("done") end`,
      js: `export async function slow() { await ${wait}(80); console.log("done"); }`,
    });
    const caller = await load(CALLER, 'caller');
    expect(await failure(caller.callFunctionAsync('try', ['slow'], { timeoutMs: 30 }))).toMatchObject({
      code: 'TIMEOUT',
      bundle: { id: 'caller' },
    });
    expect([dependency.state, messages('info')]).toEqual(['loaded', ['done']]);
  });

  test("does not charge a waiting neighbour, or an emitter, for a runaway's time", async () => {
    const { load } = createHost(target, SHORT);
    await load({ lua: `${SPIN.lua} api.on("go", spin)`, js: `${SPIN.js} api.on("go", spin);` });
    const other = await load(
      {
        lua: 'function wait() return sleep(1, 1) end function go() api.emit("go") return 2 end',
        js: 'export const wait = () => sleep(1, 1); export function go() { api.emit("go"); return 2; }',
      },
      'other',
    );
    const waiting = other.callFunctionAsync('wait', [], { timeoutMs: 200 });
    expect([other.callFunction('go', [], { timeoutMs: 200 }), await waiting]).toEqual([2, 1]);
  });

  test('rejects the other calls under way when it is stopped', async () => {
    const plugin = await createHost(target, { functions }).load(SPIN);
    const waiting = failure(plugin.callFunctionAsync('hang'));
    await failure(() => plugin.callFunction('spin', [], { timeoutMs: 20 }));
    expect((await waiting).code).toBe('TIMEOUT');
  });

  test('restarts as often as its policy allows', async () => {
    const { load, events } = createHost(target, { functions, plugins: { test: { restart: { max: 2 } } } });
    const plugin = await load(SPIN);
    for (let round = 0; round < 3; round++) {
      await expect.poll(() => plugin.state).toBe('loaded');
      await failure(() => plugin.callFunction('spin', [], { timeoutMs: 10 }));
    }
    await sleep(30);
    expect([plugin.state, events]).toEqual(['failed', Array(3).fill(['load test', 'fail test']).flat()]);
  });
});

test('a loop of replies that are ready at once lets the event loop turn', async () => {
  const plugin = await createHost(JS, { functions: { ready: async () => {} } }).load({
    js: 'let n = 0; export function start() { (async () => { for (;;) { await ready(); n++; } })(); } export const count = () => n;',
  });
  plugin.callFunction('start');
  await sleep(20);
  expect(plugin.callFunction('count')).toBeGreaterThan(0);
});

test('a stopped dependency is not started again by loading a dependent', async () => {
  const { load } = createHost(LUA, { functions });
  const plugin = await load(SPIN);
  await failure(() => plugin.callFunction('spin', [], { timeoutMs: 10 }));
  expect(await failure(load({ lua: '', toml: 'depends.test = "1"' }, 'late'))).toMatchObject({
    code: 'DEPENDENCY_FAILED',
    cause: { code: 'TIMEOUT' },
  });
});

describe('the innocent are not stopped', () => {
  const BUSY = 'local function work(ms) local stop = os.clock() + ms / 1000 while os.clock() < stop do end end';

  test('by a neighbour that uses most of its own limit', async () => {
    const { load } = createHost(LUA);
    const hog = await load({ lua: `${BUSY} function run() work(250) end` }, 'hog');
    const plugin = await load({ lua: 'function run() return sleep(1, "fine") end' });
    const waiting = plugin.callFunctionAsync('run', [], { timeoutMs: 200 });
    hog.callFunction('run');
    expect(await waiting).toBe('fine');
  });

  test('by a slow listener that calls the emitter back', async () => {
    const { load } = createHost(LUA);
    const emitter = await load({ lua: 'function run() api.emit("x") return 1 end function get() os.time() end' });
    await load(
      { toml: 'depends.test = "1"', lua: `${BUSY} api.on("x", function() work(250) api.plugin("test").get() end)` },
      'slow',
    );
    expect(emitter.callFunction('run', [], { timeoutMs: 200 })).toBe(1);
  });

  test('by more data than they have room for', async () => {
    const { load, messages } = createHost(LUA, { plugins: { test: { limits: { memoryMb: 4 } } } });
    const plugin = await load({ lua: 'api.on("x", print) function take() end' });
    const sender = await load(
      {
        toml: 'depends.test = "1"',
        lua: 'function run() local big = ("x"):rep(5e6) api.emit("x", big) api.plugin("test").take(big) end',
      },
      'sender',
    );
    expect([await codeOf(() => sender.callFunction('run')), plugin.state]).toEqual(['LIMIT_EXCEEDED', 'loaded']);
    expect(messages()).toEqual([expect.stringContaining('no room for the event "x"')]);
  });

  test("and a plugin's listeners for one event share one limit", async () => {
    const { loader, load } = createHost(LUA, SHORT);
    const plugin = await load({ lua: `${BUSY} for i = 1, 9 do api.on("x", function() work(100) end) end` });
    loader.emit('x');
    expect(plugin.state).toBe('failed');
  });
});

test('waits for a dependency that overlap are excused once', async () => {
  const { load } = createHost(JS, {
    ...SHORT,
    functions: { ...functions, late: () => sleep(1).then(() => deadlines.skip(1500)) },
  });
  await load(SPIN);
  const caller = await load(
    {
      toml: 'depends.test = "1"',
      js: 'export async function run() { await Promise.allSettled(Array.from({ length: 20 }, () => api.plugin("test").hang())); await late(); }',
    },
    'caller',
  );
  expect(await failure(caller.callFunctionAsync('run', [], { timeoutMs: 200 }))).toMatchObject({
    code: 'TIMEOUT',
    bundle: { id: 'caller' },
  });
});

test('a restart waits for a dependency that is down', async () => {
  const { loader, load } = createHost(LUA, { functions, plugins: { app: { restart: { max: 1 } } } });
  const plugins = [await load(SPIN), await load({ ...SPIN, toml: 'depends.test = "1"' }, 'app')];
  for (const plugin of plugins) await failure(() => plugin.callFunction('spin', [], { timeoutMs: 10 }));
  await sleep(10);
  await loader.reloadPlugin('test');
  await expect.poll(() => plugins[1].state).toBe('loaded');
});
