import { AsyncLocalStorage } from 'node:async_hooks';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { steadyDeadlines } from '../../support/clocks.js';
import {
  codeOf,
  createHost,
  failure,
  JS,
  LUA,
  METERED,
  NODE,
  SANDBOXES,
  sleep,
  TARGETS,
  WORKERS,
} from '../../support/host.js';
import { createWorld, EVERYWHERE } from '../../support/world.js';

const DATABASE = {
  lua: `function ask(ms) return query(ms) end function ask_often() while true do query(20) end end
    function spin() query(1) while true do end end`,
  js: `export const ask = (ms) => host.query(ms); export async function ask_often() { for (;;) await host.query(20); }
    export async function spin() { await host.query(1); for (;;); }`,
};

function withDatabase(target, limits) {
  const signals = [];
  function query(ms) {
    const { signal } = this;
    signals.push(signal);
    return new Promise((resolve, reject) => {
      if (ms >= 0) setTimeout(resolve, ms, 'rows');
      signal.addEventListener('abort', () => reject(signal.reason));
    });
  }
  const register = (context) => context.registerFunction('query', query, { async: true });
  return { ...createWorld(target, register, { limits: { loadMs: 20_000, ...limits } }), signals };
}

describe.each(EVERYWHERE)('with waitMs, a plugin in $name', (target) => {
  test('loses only the call that waits too long, whose work is aborted', async () => {
    const world = withDatabase(target, { waitMs: 150 });
    const call = await world.load(DATABASE);
    const [stuck, often] = await Promise.all([failure(call('ask', -1)), codeOf(call('ask_often'))]);
    expect([stuck.code, often]).toEqual(['WAIT_TIMEOUT', 'WAIT_TIMEOUT']);
    expect(stuck.message).toMatch(/^test-v1.0.0.* 150 ms in ask.*limits.waitMs/);
    await expect.poll(() => world.signals[0].aborted).toBe(true);
    expect([call.plugin.state, world.messages('error')]).toEqual(['loaded', []]);
  });

  test('is charged for its code alone, in its deadline and in runMs', async () => {
    const world = withDatabase(target, { timeoutMs: 400, waitMs: 20_000 });
    const call = await world.load(DATABASE);
    expect(await call('ask', 500)).toBe('rows');
    const { timeMs, runMs } = call.plugin.stats();
    expect(runMs).toBeGreaterThan(0);
    expect(timeMs - runMs).toBeGreaterThan(300);
    if (target === NODE) return;
    expect(await codeOf(call.plugin.callFunctionAsync('spin', [], { timeoutMs: 50 }))).toBe('TIMEOUT');
  });
});

test.each([...TARGETS, WORKERS[2], WORKERS[3]])('runMs counts the code after a wait in $name', async (target) => {
  function work() {
    for (const end = performance.now() + 30; performance.now() < end; );
  }
  const call = await createWorld(target, (context) => context.registerFunction('work', work)).load({
    lua: 'function run() work() sleep(80) work() end',
    js: 'export async function run() { host.work(); await host.sleep(80); host.work(); }',
  });
  await call('run');
  const { timeMs, runMs } = call.plugin.stats();
  expect(runMs).toBeGreaterThan(55);
  expect(timeMs - runMs).toBeGreaterThan(40);
});

test.each(SANDBOXES)('loadMs bounds the top-level code and the hooks of $name, and no call', async (target) => {
  const time = steadyDeadlines({ isHeld: true });
  const register = (context) => context.registerFunction('work', (ms) => time.skip(ms));
  const world = createWorld(target, register, { limits: { timeoutMs: 20, loadMs: 10_000 } });
  const slow = (ms) => ({
    lua: `work(${ms}) function on_load() work(5000) end function frame() work(30) end`,
    js: `work(${ms}); function init() { work(5000); } export const frame = () => work(30);`,
  });
  expect(await codeOf((await world.load(slow(5000)))('frame'))).toBe('TIMEOUT');
  expect((await failure(world.load(slow(11_000), 'slower'))).message).toMatch(/10000 ms.*limits.loadMs/);
});

test.each([...METERED, WORKERS[0]])(
  'loadFuel bounds the top-level code and the hooks of $name, and no call',
  async (target) => {
    const world = createWorld(target, undefined, { limits: { fuel: 20_000, loadFuel: 1_000_000 } });
    const counting = (turns) => ({
      lua: `function count(n) for i = 1, n do end end count(${turns}) function on_load() count(50000) end`,
      js: `export function count(n) { while (n--); } count(${turns}); const init = () => count(50000);`,
    });
    expect((await failure((await world.load(counting(50_000)))('count', 50_000))).message).toMatch(
      /20000 units.*limits.fuel/,
    );
    expect((await failure(world.load(counting(2e6), 'slower'))).message).toMatch(/1000000 units.*limits.loadFuel/);
  },
);

test.each(['loadMs', 'loadFuel'])('%s is refused for a plugin whose engine cannot enforce it', async (key) => {
  const { load } = createHost(NODE, { plugins: { test: { limits: { [key]: 100 } } } });
  expect((await failure(load({ js: '' }))).message).toContain(`plugins.test.limits.${key} is set`);
});

describe('a restart', () => {
  const storage = new AsyncLocalStorage();
  const FRAGILE = {
    lua: 'function on_load() start() end function spin() while true do end end function who() return whose() end',
    js: 'const init = () => host.start(); export function spin() { for (;;); } export const who = () => host.whose();',
  };

  async function stopped(target, restart) {
    let start = async () => {};
    const world = createWorld(
      target,
      (context) => {
        context.registerRequest('who', { optional: true });
        context.registerFunction('start', () => start(), { async: true });
        context.registerFunction('whose', function () {
          return `${this.context} ${storage.getStore()}`;
        });
      },
      { plugins: { test: { restart } } },
    );
    const { plugin } = await world.load(FRAGILE);
    const user = await world.load(
      { format: 'lua', toml: 'depends.test = "1"', lua: 'function ask() return api.plugin("test").who() end' },
      'user',
    );
    const starting = {};
    const started = new Promise((resolve, reject) => Object.assign(starting, { resolve, reject }));
    started.catch(() => {});
    start = () => started;
    expect(await codeOf(plugin.callFunctionAsync('spin', [], { timeoutMs: 20 }))).toBe('TIMEOUT');
    return { ...world, plugin, user: user.plugin, starting };
  }

  test.each([LUA, JS, WORKERS[0]])('with hold keeps asynchronous calls for the new code in $name', async (target) => {
    const { loader, plugin, user, starting } = await stopped(target, { max: 1, hold: true });
    const as = (context, call) => storage.run(context, () => call({ context }));
    const held = Promise.all([
      as('ann', (options) => plugin.callFunctionAsync('who', [], options)),
      as('bob', (options) => user.callFunctionAsync('ask', [], options)),
      as('cy', (options) => loader.parCallRequest('who', [], options)).then(([{ value }]) => value),
    ]);
    if (!target.isolation) expect(await codeOf(() => plugin.callFunction('who'))).toBe('NOT_LOADED');
    expect(await codeOf(plugin.callFunctionAsync('who', [], { signal: AbortSignal.timeout(5) }))).toBe('ABORTED');
    starting.resolve();
    expect(await held).toEqual(['ann ann', 'bob bob', 'cy cy']);
    await failure(plugin.callFunctionAsync('spin', [], { timeoutMs: 20 }));
    expect(await codeOf(plugin.callFunctionAsync('who'))).toBe('NOT_LOADED');
  });

  test('that fails, or that an unload overtakes, lets the held calls fail', async () => {
    for (const end of [
      ({ starting }) => starting.reject(new Error('no')),
      ({ loader, starting }) => Promise.all([loader.stop(), starting.resolve()]),
    ]) {
      const world = await stopped(LUA, { max: 1, hold: true });
      const code = codeOf(world.plugin.callFunctionAsync('who'));
      await end(world);
      expect(await code).toBe('NOT_LOADED');
    }
  });

  test('without hold refuses calls meanwhile', async () => {
    const { plugin, starting } = await stopped(LUA, { max: 1 });
    expect(await codeOf(plugin.callFunctionAsync('who'))).toBe('NOT_LOADED');
    starting.resolve();
  });
});

describe('revoke', () => {
  test.each([LUA, JS, NODE, WORKERS[2]])(
    'ends a grant for the running code of $name, and for later loads',
    async (target) => {
      const register = (context) => context.registerFunction('pay', () => 'paid', { permission: 'bank' });
      const world = createWorld(target, register, { plugins: { test: { grants: ['host:bank', 'shared'] } } });
      const call = await world.load({
        toml: 'permissions = ["host:bank", "shared"]',
        lua: 'function run() return pay() end function keep() api.shared.set("a", 1) end',
        js: 'export const run = () => host.pay(); export const keep = () => api.shared.set("a", 1);',
      });
      expect(await call('run')).toBe('paid');
      world.loader.revoke('test', 'host:bank');
      expect(await codeOf(call('run'))).toBe('PERMISSION_DENIED');
      await call('keep');
      world.loader.configurePlugin('test', { grants: ['host:bank'] }, { asDefaults: true });
      await world.loader.reloadPlugin('test');
      expect([await codeOf(call('run')), world.loader.pluginOptions('test').grants]).toEqual([
        'PERMISSION_DENIED',
        ['shared'],
      ]);
      world.loader.configurePlugin('test', { grants: ['host:bank'] });
      await world.loader.reloadPlugin('test');
      expect(await call('run')).toBe('paid');
    },
  );

  test('refuses what would end nothing', async () => {
    const { loader } = createHost(LUA, { plugins: { test: { grants: ['net:127.0.0.1'] } } });
    for (const given of [['test', 'bank'], ['test', 'net:127.0.0.1:80'], ['test'], [{}, 'shared']])
      expect(await codeOf(() => loader.revoke(...given))).toBe('BAD_CONFIG');
  });
});

test('a fetch ends with its call, and gives nothing once its grant is revoked', async () => {
  const responses = [];
  const server = createServer((_, response) => responses.push(response));
  await new Promise((listening) => server.listen(0, '127.0.0.1', listening));
  onTestFinished(() => void server.close().closeAllConnections());
  const address = `127.0.0.1:${server.address().port}`;
  const { loader, load } = createHost(LUA, { plugins: { test: { grants: [`net:${address}`] } } });
  const plugin = await load({
    toml: `permissions = ["net:${address}"]`,
    lua: `function get() return api.fetch("http://${address}/").body end`,
  });
  const control = new AbortController();
  const aborted = codeOf(plugin.callFunctionAsync('get', [], { signal: control.signal }));
  await expect.poll(() => responses.length).toBe(1);
  control.abort();
  await expect.poll(() => responses[0].destroyed).toBe(true);
  const revoked = codeOf(plugin.callFunctionAsync('get'));
  await expect.poll(() => responses.length).toBe(2);
  loader.revoke('test', 'net:127.0.0.1');
  await sleep(1);
  responses[1].end('secret');
  expect([await aborted, await revoked]).toEqual(['ABORTED', 'PERMISSION_DENIED']);
});
