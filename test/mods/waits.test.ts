import { describe, expect, test, vi } from 'vitest';
import { manualClock, steadyDeadlines } from '../support/clocks.js';
import { codeOf, failure, JS, LUA, SANDBOXES, sleep, TARGETS, WORKERS } from '../support/host.js';
import { createWorld, EVERYWHERE } from '../support/world.js';

const listener = (answer) => ({
  lua: `api.on("hit", function(hit) ${answer.lua ?? `return ${answer}`} end)`,
  js: `function init() { api.on("hit", ${answer.js ?? `(hit) => ${answer}`}); }`,
});
const answers = (list) => list.map(({ bundle, ok, value, error }) => [bundle.id, ok ? value : error.code]);

describe.each(EVERYWHERE)('listeners in $name', (target) => {
  test('answer collectAsync in plugin order, until one cancels', async () => {
    const world = createWorld(target);
    await world.load(listener(false), 'c');
    await world.load(listener('hit.name'), 'a');
    await world.load(listener({ lua: 'error("no")', js: '() => { throw new Error("no"); }' }), 'b');
    await world.load(listener({ lua: 'return sleep(1, 4)', js: '() => host.sleep(1, 4)' }), 'd');
    const orc = world.spawn('orc');
    const all = [
      ['a', 'orc'],
      ['b', 'SCRIPT_ERROR'],
      ['c', false],
      ['d', 4],
    ];
    const until = (value) => value === false;
    expect(answers(await world.loader.collectAsync('hit', orc))).toEqual(all);
    expect(answers(await world.loader.collectAsync('hit', orc, { until }))).toEqual(all.slice(0, 3));
    const atOnce = all.map(([id, answer]) => [id, target.isolation || id === 'd' ? 'ASYNC_REQUIRED' : answer]);
    expect(answers(world.loader.collect('hit', orc))).toEqual(atOnce);
  });
});

test.each(['emit', 'collect', 'collectAsync'])('%s takes a deadline for each listener', async (method) => {
  const world = createWorld(LUA, undefined, { limits: { timeoutMs: 600_000 } });
  const faults = [];
  world.loader.on('fail', ({ error }) => faults.push(error));
  await world.load(listener({ lua: 'while true do end' }));
  await world.loader[method]('hit', 1, { timeoutMs: 5 });
  expect(faults).toMatchObject([{ code: 'TIMEOUT', message: expect.stringContaining('5 ms') }]);
});

/** `ask` waits until the test answers. */
function withDialog(target, options) {
  const dialogs = [];
  const ask = () => new Promise((answer) => dialogs.push(answer));
  const register = (context) => {
    context.registerFunction('ask', ask, { async: true, untimed: true });
    context.registerFunction('instant', async () => {}, { async: true, untimed: true });
    context.registerFunction('never', () => new Promise(() => {}), { async: true });
    context.registerFunction('work', (ms) => options.time.skip(ms));
  };
  const { time: _, ...rest } = options ?? {};
  const opened = async () => await vi.waitUntil(() => dialogs.shift(), { interval: 2, timeout: 10_000 });
  return { ...createWorld(target, register, rest), opened };
}

const TALKER = {
  lua: 'function talk(n) local said = {} for i = 1, n do work(60) said[i] = ask() end return said end function chat() return ask() end',
  js: `export async function talk(n) { const said = []; while (n--) { host.work(60); said.push(await host.ask()); } return said; }
    export const chat = () => host.ask();`,
};

describe.each(TARGETS)('a script in $name', (target) => {
  const limits = { timeoutMs: 100 };

  test('is not charged for an untimed wait, and has a fresh deadline after it', async () => {
    const time = steadyDeadlines({ isHeld: true });
    const world = withDialog(target, { time, limits });
    const talk = (await world.load(TALKER))('talk', 3);
    for (const word of 'abc') {
      const answer = await world.opened();
      time.skip(10_000);
      await sleep(5);
      answer(word);
    }
    expect(await talk).toEqual(['a', 'b', 'c']);
  });

  test("sleeps on the loader's clock", async () => {
    const time = steadyDeadlines({ isHeld: true });
    const clock = manualClock();
    const world = withDialog(target, { time, clock, limits });
    const call = await world.load({
      lua: 'function patrol(guard) while api.valid(guard) do work(60) guard.hp = guard.hp + 1 api.sleep(2000) end return "done" end',
      js: 'export async function patrol(guard) { while (api.valid(guard)) { host.work(60); guard.hp++; await api.sleep(2000); } return "done"; }',
    });
    const guard = world.spawn('guard');
    const patrol = call('patrol', guard);
    for (const [ms, hp] of [
      [1999, 11],
      [1, 12],
      [2000, 13],
      [2000, 14],
    ]) {
      clock.advance(ms);
      await sleep(2);
      expect(guard.hp).toBe(hp);
    }
    guard.destroy();
    clock.advance(2000);
    expect([await patrol, clock.timers.size]).toEqual(['done', 0]);
  });

  test.each([
    [
      'a call with its own timeoutMs',
      async (world) => (await world.load(TALKER)).plugin.callFunctionAsync('chat', [], limits),
    ],
    ['onLoad', (world) => world.load({ lua: 'function on_load() ask() end', js: 'const init = () => host.ask();' })],
    [
      'collectAsync',
      async (world) => {
        await world.load(listener({ lua: 'ask()', js: '() => host.ask()' }));
        throw (await world.loader.collectAsync('hit'))[0].error;
      },
    ],
    [
      'a call from another plugin',
      async (world) => {
        await world.load(TALKER, 'lib');
        const user = {
          toml: 'depends.lib = "1"',
          lua: 'function run() api.plugin("lib").chat() end',
          js: 'export const run = () => api.plugin("lib").chat();',
        };
        throw (await failure((await world.load(user))('run'))).cause;
      },
    ],
  ])('is timed in %s', async (_, run) => {
    steadyDeadlines();
    expect(await failure(run(withDialog(target, { limits })))).toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringContaining('from a timer'),
    });
  });
});

describe.each(EVERYWHERE)('an untimed call in $name', (target) => {
  test('goes on through a reload that fails, and is ended by a reload, an unload and stop', async () => {
    const world = withDialog(target);
    const call = await world.load(TALKER);
    const survivor = call('chat');
    const answer = await world.opened();
    world.write('test', { lua: 'function on_health() return false end', js: 'export const onHealth = () => false;' });
    await failure(world.loader.reloadPlugin('test'));
    answer('still here');
    expect(await survivor).toBe('still here');
    const path = world.write('test', TALKER);
    for (const end of ['reloadPlugin', 'unloadPlugin', 'stop']) {
      if (end === 'stop') await world.loader.loadPluginNow(path);
      const code = codeOf(world.loader.plugins[0].callFunctionAsync('chat'));
      await world.opened();
      await world.loader[end](...(end === 'stop' ? [] : ['test']));
      expect(await code).toBe('ABORTED');
    }
    expect(world.messages('error')).toEqual([]);
  });
});

test.each([WORKERS[0], WORKERS[2], WORKERS[3]])('a script in $name outlives its deadline', async (target) => {
  const time = steadyDeadlines({ isHeld: true });
  const world = withDialog(target, { limits: { timeoutMs: 500 } });
  const chat = (await world.load(TALKER))('chat');
  const answer = await world.opened();
  time.skip(10_000);
  await sleep(700);
  answer('late');
  expect(await chat).toBe('late');
});

describe.each(SANDBOXES)('a loop of waits in $name', (target) => {
  test.each([
    ['api.sleep(0)', 'api.sleep(0)'],
    ['instant()', 'host.instant()'],
  ])('does not hold the host: %s', async (lua, js) => {
    const time = steadyDeadlines({ isHeld: true });
    const world = withDialog(target, { limits: { timeoutMs: 200 } });
    const call = await world.load({
      lua: `function spin() while true do ${lua} end end`,
      js: `export async function spin() { for (;;) await ${js}; }`,
    });
    time.release();
    const code = codeOf(call('spin'));
    for (let turn = 0; turn < 5; turn++) await sleep(1);
    await world.loader.stop();
    expect(['ABORTED', 'TIMEOUT']).toContain(await code);
  });

  test('has a deadline on a clock that fires at once and never moves', async () => {
    const clock = { now: () => 0, schedule: (callback) => queueMicrotask(callback) ?? (() => {}) };
    const time = steadyDeadlines({ isHeld: true });
    const world = withDialog(target, { clock, limits: { timeoutMs: 200 } });
    const call = await world.load({
      lua: 'function spin() while true do api.sleep(1) end end',
      js: 'export async function spin() { for (;;) await api.sleep(1); }',
    });
    time.release();
    const code = codeOf(call('spin'));
    await sleep(1);
    await world.loader.stop();
    expect(['ABORTED', 'TIMEOUT']).toContain(await code);
  });
});

test('a JavaScript call that also waits for something timed keeps its deadline', async () => {
  steadyDeadlines();
  const world = withDialog(JS, { limits: { timeoutMs: 100 } });
  const call = await world.load({ js: 'export const both = () => Promise.all([host.ask(), host.never()]);' });
  expect(await codeOf(call('both'))).toBe('TIMEOUT');
});
