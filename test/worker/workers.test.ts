import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { threadId } from 'node:worker_threads';
import { Plugin, packBundle, SimpleLoader } from 'plugbay';
import { NodeManager } from 'plugbay/node';
import { describe, expect, test } from 'vitest';
import { manualClock, steadyDeadlines } from '../support/clocks.js';
import { codeOf, createHost, failure, sleep, temporaryFolder, WORKERS, writeFiles } from '../support/host.js';

const [LUA, FENGARI, , NODE] = WORKERS;
const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const never = () => new Promise(() => {});
const SPIN = {
  lua: 'function spin() while true do end end function hang() never() end function ok() return 1 end',
  js: 'export function spin() { for (;;); } export const hang = () => api.host.never(); export const ok = () => 1;',
};

describe.each(WORKERS)('$name', (target) => {
  test('takes no synchronous call, and names the one to use', async () => {
    const plugin = await createHost(target).load(SPIN);
    const error = await failure(() => Plugin.prototype.callFunction.call(plugin, 'ok'));
    expect([error.code, error.message]).toEqual([
      'ASYNC_REQUIRED',
      expect.stringMatching(/worker thread.*callFunctionAsync/),
    ]);
    expect(plugin.info.enforces).toContain('time');
  });

  test.each(['spin', 'hang'])(
    'is stopped at its deadline in %s, with every call under way rejected, while the host goes on',
    async (name) => {
      const { loader, load } = createHost(target, { functions: { never } });
      const plugin = await load(SPIN);
      const turn = sleep(1).then(() => 'the host runs');
      const calls = [plugin.callFunctionAsync(name, [], { timeoutMs: 200 }), plugin.callFunctionAsync('hang')].map(
        codeOf,
      );
      expect(await Promise.race([turn, ...calls])).toBe('the host runs');
      expect([await Promise.all(calls), plugin.state]).toEqual([['TIMEOUT', 'TIMEOUT'], 'failed']);
      await loader.reloadPlugin('test');
      expect(await plugin.callFunctionAsync('ok')).toBe(1);
    },
  );

  test('has events, timers, contributions and stats', async () => {
    const clock = manualClock();
    const { loader, load } = createHost(target, { clock });
    const heard = [];
    loader.on('event', ({ event, data }) => heard.push([event, data]));
    loader.context((context) => context.registerExtensionPoint('tools'));
    const plugin = await load({
      lua: `function on_load() api.contribute("tools", "brush") api.clear_timeout(api.set_timeout(error, 300))
        api.on("ping", function(n) local id id = api.set_interval(function() api.clear_interval(id) api.emit("pong", n + 1) end, 1) end) end`,
      js: `export function onLoad(api) { api.contribute("tools", "brush"); api.clearTimeout(api.setTimeout(() => api.emit("cleared"), 300));
        api.on("ping", (n) => { const id = api.setInterval(() => { api.clearInterval(id); api.emit("pong", n + 1); }, 1); }); }`,
    });
    loader.emit('ping', 1);
    await expect.poll(() => clock.timers.size).toBe(1);
    clock.advance(1);
    await expect.poll(() => heard).toEqual([['pong', 2]]);
    expect(clock.timers.size).toBe(0);
    await expect.poll(() => plugin.stats().calls).toBe(2);
    expect([heard.length, loader.extensions('tools')[0].item, plugin.stats()]).toEqual([
      1,
      'brush',
      expect.objectContaining({ calls: 2, errors: 0, memoryBytes: expect.any(Number) }),
    ]);
  });

  test('loses no increment through reloads, good and bad', async () => {
    let healthy = true;
    const { loader, load } = createHost(target, { functions: { healthy: () => healthy } });
    const plugin = await load(
      {
        lua: 'local n = 0 function on_save() return n end function on_load(_, old) n = old or 0 end function on_health() return healthy() end function add() local was = n healthy() n = was + 1 return n end',
        js: `let api; let n = 0; export const onSave = () => n; export function onLoad(given, old) { api = given; n = old ?? 0; } export const onHealth = () => api.host.healthy();
        export function add() { const was = n; api.host.healthy(); n = was + 1; return n; }`,
      },
      'lib',
    );
    const dependent = await load({
      toml: 'depends.lib = "1"',
      format: 'js',
      js: 'export const add = () => api.plugin("lib").add() + 0;',
    });
    let acknowledged = 0;
    let running = true;
    const callers = [plugin, plugin, dependent].map(async (each) => {
      for (; running; acknowledged++) expect(await each.callFunctionAsync('add')).toBeTypeOf('number');
    });
    for (let round = 0; round < 4; round++) {
      healthy = round !== 2;
      await (healthy ? loader.reloadPlugin('lib') : failure(loader.reloadPlugin('lib')));
    }
    running = false;
    await Promise.all(callers);
    expect(await plugin.callFunctionAsync('add')).toBe(acknowledged + 1);
  });

  test('does not deadlock when calls come back to it, in a chain or from both sides at once', async () => {
    // The endless chain takes a second of CPU, which a busy machine stretches past the default limit.
    const { load } = createHost(target, { limits: { timeoutMs: 50_000 } });
    const bouncer = (other) => ({
      toml: `optional_depends.${other} = "1"`,
      lua: `function bounce(n) return n == 0 and 0 or 1 + api.plugin("${other}").bounce(n - 1) end`,
      js: `export const bounce = (n) => (n === 0 ? 0 : 1 + api.plugin("${other}").bounce(n - 1));`,
    });
    const plugins = [await load(bouncer('b'), 'a'), await load(bouncer('c'), 'b'), await load(bouncer('a'), 'c')];
    expect(await plugins[0].callFunctionAsync('bounce', [10])).toBe(10);
    expect(
      await Promise.all(Array.from({ length: 12 }, (_, n) => plugins[n % 3].callFunctionAsync('bounce', [4]))),
    ).toEqual(Array(12).fill(4));
    expect(['LIMIT_EXCEEDED', 'SCRIPT_ERROR']).toContain(await codeOf(plugins[0].callFunctionAsync('bounce', [1e6])));
    expect(plugins.map(({ state }) => state)).toEqual(Array(3).fill('loaded'));
  });

  test.each(['none', 'worker'])(
    "is not charged for the timeout of a dependency with isolation '%s'",
    async (isolation) => {
      steadyDeadlines();
      const { load } = createHost(target, {
        functions: { never },
        plugins: { lib: { isolation, limits: { timeoutMs: 600 } } },
      });
      await load({ ...SPIN, format: 'js' }, 'lib');
      const caller = await load({
        toml: 'depends.lib = "1"',
        lua: 'function run() return (select(2, pcall(api.plugin("lib").spin)):match("^%u+")) end',
        js: 'export async function run() { await null; try { api.plugin("lib").spin(); } catch (error) { return error.code; } }',
      });
      expect([await caller.callFunctionAsync('run', [], { timeoutMs: 400 }), caller.state]).toEqual([
        'TIMEOUT',
        'loaded',
      ]);
    },
  );
});

test("is asynchronous to a dependent on the host's thread", async () => {
  const { load, loader } = createHost({ format: 'js' }, { plugins: { lib: { isolation: 'worker' } } });
  await load(SPIN, 'lib');
  const source = {
    toml: 'depends.lib = "1"',
    lua: 'function run() return api.plugin("lib").ok() + 1 end',
    js: 'export const run = () => api.plugin("lib").ok().then((n) => n + 1);',
  };
  for (const format of ['lua', 'js', 'node']) {
    await load({ ...source, format }, format);
    expect(await loader.getPlugin(format).callFunctionAsync('run')).toBe(2);
  }
});

test('parCallRequest has plugins on workers run at the same time', async () => {
  const arrived = new Set();
  const { loader, load } = createHost(LUA, { functions: { meet: (id) => arrived.add(id).size } });
  loader.context((context) => context.registerRequest('run'));
  for (const id of ['a', 'b'])
    await load({ lua: 'function run() while meet(api.bundle.id) < 2 do end return true end' }, id);
  expect((await loader.parCallRequest('run')).map(({ value }) => value)).toEqual([true, true]);
});

test('neither its turn in the queue nor a busy host counts against a call', async () => {
  const plugin = await createHost(NODE).load({
    js: 'export function work(ms) { const stop = Date.now() + ms; while (Date.now() < stop); return ms; }',
  });
  const { skip } = steadyDeadlines();
  const work = (ms) => plugin.callFunctionAsync('work', [ms], { timeoutMs: 300 });
  expect(await Promise.all(Array(8).fill(100).map(work))).toEqual(Array(8).fill(100));
  const answer = work(1);
  block(400);
  skip(400);
  expect(await answer).toBe(1);
});

test('the queue of waiting calls is bounded', async () => {
  const plugin = await createHost(LUA).load(SPIN);
  const outcomes = await Promise.allSettled(Array.from({ length: 10_001 }, () => plugin.callFunctionAsync('ok')));
  expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['LIMIT_EXCEEDED']);
});

test('Lua keeps number keys and floats in its state', async () => {
  const { loader, load } = createHost(LUA);
  const plugin = await load({
    lua: 'local s = { by = { [10] = 2.0 } } function on_save() return s end function on_load(_, old) s = old or s end function get() return math.type(s.by[10]) end',
  });
  await loader.reloadPlugin('test');
  expect(await plugin.callFunctionAsync('get')).toBe('float');
});

test('fengari is stopped even inside a library function', async () => {
  const plugin = await createHost(FENGARI).load({ lua: 'function run() string.find(("a"):rep(1e4), ".-.-.-.-b") end' });
  expect(await codeOf(plugin.callFunctionAsync('run', [], { timeoutMs: 100 }))).toBe('TIMEOUT');
});

describe('a native plugin', () => {
  test.each([
    ['process.exit(3)', 'CRASHED', 'exited with code 3'],
    ['setTimeout(() => { throw new Error("stray"); })', 'CRASHED', 'stray'],
    ['Promise.reject(new Error("stray"))', 'CRASHED', 'stray'],
    ['for (const all = []; ; ) all.push({ n: all.length })', 'OUT_OF_MEMORY', 'heap'],
  ])('is stopped by %s, and leaves no call hanging and no file behind', async (js, code, text) => {
    const { loader, write, folder, events } = createHost(NODE, { limits: { timeoutMs: 30_000, memoryMb: 16 } });
    const source = write('source', {
      js: `export const where = () => import.meta.dirname; export const hang = () => new Promise(() => {}); export function die() { ${js}; return hang(); }`,
    });
    await packBundle(source, join(folder, 'test-v1.0.0.node'));
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow(join(folder, 'test-v1.0.0.node')));
    const where = await plugin.callFunctionAsync('where');
    const errors = await Promise.all(['hang', 'die', 'hang'].map((name) => failure(plugin.callFunctionAsync(name))));
    expect(errors).toMatchObject(
      Array(3).fill({ code, bundle: { id: 'test' }, message: expect.stringContaining(text) }),
    );
    await loader.stop();
    expect([events, existsSync(where)]).toEqual([['load test', 'fail test'], false]);
  });

  test.each([
    ['for (;;);', 'TIMEOUT'],
    ['process.exit()', 'CRASHED'],
  ])('fails its load with %s', async (js, code) => {
    const limits = { timeoutMs: code === 'TIMEOUT' ? 1000 : 30_000 };
    expect(await codeOf(createHost(NODE, { plugins: { test: { limits } } }).load({ js }))).toBe(code);
  });

  test('that is stuck outside any call is found at its next', async () => {
    const stuck = join(temporaryFolder(), 'stuck');
    const plugin = await createHost(NODE).load({
      js: 'import { writeFileSync } from "node:fs"; export function start(path) { setTimeout(() => { writeFileSync(path, ""); for (;;); }); } export const ok = () => 1;',
    });
    await plugin.callFunctionAsync('start', [stuck]);
    await expect.poll(() => existsSync(stuck)).toBe(true);
    expect(await Promise.all([1, 2].map(() => codeOf(plugin.callFunctionAsync('ok', [], { timeoutMs: 100 }))))).toEqual(
      ['TIMEOUT', 'TIMEOUT'],
    );
  });

  test("is really unloaded, with Node's own timers", async () => {
    let ticks = 0;
    const { loader, load } = createHost(NODE, { functions: { tick: () => void ticks++ } });
    await load({ js: 'export function onLoad(api) { setInterval(() => { try { api.host.tick(); } catch {} }, 1); }' });
    await expect.poll(() => ticks).toBeGreaterThan(0);
    await loader.unloadPlugin('test');
    const before = ticks;
    await sleep(20);
    expect(ticks).toBe(before);
  });

  test('must still be trusted', async () => {
    const { write } = createHost(NODE);
    await using loader = new SimpleLoader({ isolation: 'worker' });
    loader.context((context) => context.registerManager(new NodeManager({ trust: [] })));
    expect(await codeOf(loader.loadPluginNow(write('a', { js: '' })))).toBe('PERMISSION_DENIED');
  });
});

test('a custom manager opts in by naming its module', async () => {
  const { loader, folder } = createHost(NODE);
  writeFiles(folder, {
    'manager.mjs': `import { threadId } from 'node:worker_threads';
      export default (prefix) => ({ format: 'txt', loadPlugin: ({ files }) => ({ functions: { read: () => [prefix + files.readText('main.txt'), threadId] } }) });`,
    'a-v1.0.0.txt': 'text',
    'b-v1.0.0.plain': 'text',
    'c-v1.0.0.lost': 'text',
  });
  const loadPlugin = () => expect.unreachable();
  loader.context((context) => {
    context.registerManager({
      format: 'txt',
      loadPlugin,
      worker: () => ({ module: pathToFileURL(join(folder, 'manager.mjs')), data: '> ' }),
    });
    context.registerManager({ format: 'plain', loadPlugin });
    context.registerManager({
      format: 'lost',
      loadPlugin,
      worker: () => ({ module: pathToFileURL(join(folder, 'none.mjs')) }),
    });
  });
  expect((await loader.loadDirectory(folder)).failed.map(({ error }) => error.code)).toEqual(['BAD_CONFIG', 'CRASHED']);
  const [text, thread] = await loader.getPlugin('a').callFunctionAsync('read');
  expect([text, thread === threadId]).toEqual(['> text', false]);
});

describe('a call that is aborted', () => {
  test('while it is stuck does not leave later calls hanging', async () => {
    const control = new AbortController();
    const plugin = await createHost(NODE, {
      functions: { abort: () => void setImmediate(() => control.abort()) },
    }).load({
      js: 'export function spin() { api.host.abort(); for (;;); } export const ok = () => 1;',
    });
    const deadlines = steadyDeadlines({ isHeld: true });
    expect(await codeOf(plugin.callFunctionAsync('spin', [], { timeoutMs: 300, signal: control.signal }))).toBe(
      'ABORTED',
    );
    deadlines.release();
    expect([await codeOf(plugin.callFunctionAsync('ok', [], { timeoutMs: 100 })), plugin.state]).toEqual([
      'TIMEOUT',
      'failed',
    ]);
  });

  test('before its turn does not run, and counts toward the bound until then', async () => {
    let isOpen = false;
    const plugin = await createHost(LUA, { functions: { open: () => isOpen }, limits: { timeoutMs: 50_000 } }).load({
      lua: 'local n = 0 function busy() repeat until open() end function add() n = n + 1 return n end',
    });
    const busy = plugin.callFunctionAsync('busy');
    const calls = Array.from({ length: 10_000 }, () => {
      const control = new AbortController();
      const call = plugin.callFunctionAsync('add', [], { signal: control.signal }).catch(({ code }) => code);
      control.abort();
      return call;
    });
    expect((await Promise.all(calls)).slice(0, -1)).toEqual(Array(9999).fill('ABORTED'));
    expect(await codeOf(plugin.callFunctionAsync('add', [], { signal: new AbortController().signal }))).toBe(
      'LIMIT_EXCEEDED',
    );
    isOpen = true;
    await busy;
    expect(await plugin.callFunctionAsync('add')).toBe(1);
  });
});

test('log fields that cannot be copied arrive as text', async () => {
  const { load, logs } = createHost(NODE);
  await load({
    js: 'export function onLoad(api) { let deep = {}; for (let i = 0; i < 3500; i++) deep = { deep }; api.log.info("x", { n: 1, deep, at: new Date(0) }); }',
  });
  expect(logs[0].fields).toEqual({ n: 1, deep: expect.stringContaining('deep'), at: '1970-01-01T00:00:00.000Z' });
});
