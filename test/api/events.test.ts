import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { codeOf, createHost, failure, JS, LUA, NODE, sleep, TARGETS } from '../support/host.js';

/** Runs the same lines in onLoad, in either language. */
const atLoad = ({ lua, js }) => ({ lua: `function on_load() ${lua} end`, js: `export function onLoad(api) { ${js} }` });

describe.each(TARGETS)('$name', (target) => {
  test('exchanges events with the host and other plugins; a listener that fails stops no other', async () => {
    const { loader, load, messages } = createHost(target);
    const heard = [];
    loader.on('event', ({ bundle, event, data }) => heard.push([bundle.id, event, data]));
    await load(
      atLoad({
        lua: 'api.on("pong", function(data) api.log.info("b " .. data.n) end)',
        js: 'api.on("pong", (data) => api.log.info("b " + data.n));',
      }),
      'b',
    );
    await load(
      atLoad({
        lua: `api.on("ping", function() error("boom") end) local off, never
          off = api.on("ping", function(n) off() never() api.emit("pong", { n = n + 1 }) end) never = api.on("ping", function() api.log.info("removed") end)`,
        js: `api.on("ping", () => { throw new Error("boom"); });
          const off = api.on("ping", (n) => { off(); never(); api.emit("pong", { n: n + 1 }); }); const never = api.on("ping", () => api.log.info("removed"));`,
      }),
      'a',
    );
    loader.emit('ping', 1);
    loader.emit('ping', 5);
    await loader.unloadPlugin('a');
    loader.emit('ping', 9);
    expect([heard, messages('info')]).toEqual([[['a', 'pong', { n: 2 }]], ['b 2']]);
    expect(messages('error')).toEqual(Array(2).fill(expect.stringMatching(/listener for "ping".*boom/)));
  });

  test.each([
    ['at once', { lua: 'api.emit("x")', js: 'api.emit("x");' }],
    [
      'twice, catching errors',
      { lua: 'pcall(api.emit, "x") api.emit("x")', js: 'try { api.emit("x"); } catch {} api.emit("x");' },
    ],
    ['after a wait', { lua: 'ready() api.emit("x")', js: 'return api.host.ready().then(() => api.emit("x"));' }],
  ])('is stopped with an error when an event triggers itself %s', async (_, { lua, js }) => {
    let runs = 0;
    const { loader, load, messages } = createHost(target, {
      functions: { ready: async () => {}, count: () => void runs++ },
    });
    const plugin = await load(
      atLoad({
        lua: `api.on("x", function() count() ${lua} end)`,
        js: `api.on("x", () => { api.host.count(); ${js} });`,
      }),
    );
    loader.emit('x');
    await expect.poll(() => messages('error')[0]).toContain('keeps triggering itself');
    expect([runs, plugin.state]).toEqual([target === NODE && js.includes('then') ? 100_001 : 32, 'loaded']);
  });

  test('has timers, which end with it', async () => {
    const { loader, load, messages } = createHost(target);
    await load(
      atLoad({
        lua: `api.clear_timeout(api.set_timeout(function() print("cleared") end)) api.set_timeout(function() print("once") end, 1)
          api.set_timeout(function() print("late") end, 1e10) api.set_interval(function() print("tick") error("boom") end, 2)`,
        js: `api.clearTimeout(api.setTimeout(() => api.log.info("cleared"))); api.setTimeout(() => api.log.info("once"), 1);
          api.setTimeout(() => api.log.info("late"), 1e10); api.setInterval(() => { api.log.info("tick"); throw new Error("boom"); }, 2);`,
      }),
    );
    await expect.poll(() => messages('error').length).toBeGreaterThan(2);
    await loader.unloadPlugin('test');
    const logged = messages('info');
    await sleep(20);
    expect(messages('info')).toEqual(logged);
    expect(logged.filter((line) => line !== 'tick')).toEqual(['once']);
  });

  test('contributes to extension points, by their type', async () => {
    const { loader, load } = createHost(target);
    loader.context((context) => context.registerExtensionPoint('tools', { type: z.object({ handler: z.string() }) }));
    const plugin = await load({
      lua: 'function add(point, item) api.contribute(point, item) end function brush() return "painted" end',
      js: 'export const add = (point, item) => api.contribute(point, item); export const brush = () => "painted";',
    });
    plugin.callFunction('add', ['tools', { handler: 'brush' }]);
    expect(await failure(() => plugin.callFunction('add', ['tools', { handler: 1 }]))).toMatchObject({
      code: 'BAD_VALUE',
      message: expect.stringContaining('handler'),
    });
    expect(await failure(() => plugin.callFunction('add', ['tool', 1]))).toMatchObject({
      code: 'NOT_FOUND',
      message: expect.stringContaining('Did you mean "tools"'),
    });
    expect(loader.extensions('tools').map(({ plugin, item }) => plugin.callFunction(item.handler))).toEqual([
      'painted',
    ]);
    await loader.unloadPlugin('test');
    expect(loader.extensions('tools')).toEqual([]);
    expect(await codeOf(() => loader.extensions('none'))).toBe('NOT_FOUND');
  });

  test('logs fields that could not cross as values', async () => {
    const { load, logs } = createHost(target);
    await load(
      atLoad({
        lua: 'api.log.error("x", { n = 1, f = print })',
        js: 'api.log.error("x", { n: 1, f: new Error("a") });',
      }),
    );
    expect(logs).toMatchObject([{ message: 'x', fields: { n: 1, f: expect.anything() } }]);
  });

  test('logs records with fields, from its own level up', async () => {
    const { load, logs } = createHost(target, { plugins: { test: { logLevel: 'warn' } } });
    const plugin = await load(
      atLoad({
        lua: 'api.log.info("no") api.log.warn("low", { hp = 3 })',
        js: 'api.log.info("no"); api.log.warn("low", { hp: 3 });',
      }),
    );
    expect(logs).toEqual([{ level: 'warn', bundle: plugin.info.bundle, message: 'low', fields: { hp: 3 } }]);
  });
});

test('many events from native code, each with a listener that waits, are not taken for a loop', async () => {
  const { load, messages } = createHost(NODE);
  const plugin = await load({
    js: 'let api; let n = 0; export function onLoad(given) { api = given; api.on("x", async () => { await null; n++; }); } export async function run() { for (let i = 0; i < 100; i++) { await null; api.emit("x"); } return n; }',
  });
  expect([(await plugin.callFunctionAsync('run')) > 90, messages()]).toEqual([true, []]);
});

test('the default output keeps escape codes as text, and names the plugin on stderr', async () => {
  const [out, err] = ['log', 'error'].map((name) => vi.spyOn(console, name).mockImplementation(() => {}));
  onTestFinished(() => void vi.restoreAllMocks());
  const { load } = createHost(LUA, { log: undefined });
  const plugin = await load({
    lua: 'print("100%s \\27[2J\\r") api.log.debug("quiet") api.log.warn("a\\nerror: b", { k = "\\u{9b}" }) function fail() error("\\27]0;x\\7") end',
  });
  await load({ format: JS.format, js: 'console.log("plain")' }, 'js');
  expect(out.mock.calls.map((call) => call.at(-1))).toEqual(['100%s \\x1b[2J\\x0d', 'plain']);
  expect(err.mock.calls.map((call) => call.at(-1))).toEqual(['warning: test-v1.0.0.lua: a\n  error: b {"k":"\\x9b"}']);
  expect((await failure(() => plugin.callFunction('fail'))).message).toContain('\\x1b]0;x\\x07');
});

test('a loop that a listener started may emit for as long as it likes', async () => {
  const { loader, load, messages } = createHost(LUA, { limits: { timeoutMs: 50_000 } });
  await load({
    lua: 'api.on("start", function() for i = 1, 3 do sleep(0) for j = 1, 50000 do api.emit("frame") end end print("done") end)',
  });
  loader.emit('start');
  await expect.poll(messages, { timeout: 50_000 }).toEqual(['done']);
});
