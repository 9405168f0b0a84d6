import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { manualClock } from '../support/clocks.js';
import { codeOf, failure, JS, LUA, METERED, NODE, SANDBOXES, sleep, WORKERS } from '../support/host.js';
import { createWorld, Entity, EVERYWHERE } from '../support/world.js';

const STORE = {
  lua: 'local kept function put(x) kept = x end function get() return kept end function alive() return api.valid(kept) end',
  js: 'let kept; export function put(x) { kept = x; } export const get = () => kept, alive = () => api.valid(kept);',
};

describe.each([...SANDBOXES, WORKERS[0]])('a plugin in $name', (target) => {
  test('cannot have a library wait for ever on a value with a then', async () => {
    const world = createWorld(target);
    await world.load(STORE, 'lib');
    const call = await world.load({
      toml: 'depends.lib = "1"',
      lua: 'function run() api.plugin("lib").put { ["then"] = print } end',
      js: 'export const run = () => api.plugin("lib").put({ then() {} });',
    });
    expect((await failure(call('run'))).message).toContain('taken for a promise');
  });

  test("cannot read an unlisted member through a validator, or through a class's ancestry", async () => {
    class Bare {
      name = 'bare';
      secret = 'hunter2';
    }
    Object.setPrototypeOf(Bare.prototype, null);
    const world = createWorld(target, (context) => {
      context.registerClass(Bare, { fields: ['name'] });
      context.registerFunction('loose', (copy) => copy, { inputs: [z.object({ name: z.string() }).passthrough()] });
      const living = z.object({ who: z.instanceof(Entity).refine(({ hp }) => hp > 0) });
      context.registerFunction('strict', ({ who }) => who, { inputs: [living] });
    });
    const call = await world.load({
      lua: 'function run(e, bare) return { loose(e), strict({ who = e }) == e, bare.secret == nil } end',
      js: 'export const run = (e, bare) => [host.loose(e), host.strict({ who: e }) === e, bare.secret === undefined];',
    });
    expect(await call('run', world.spawn('orc'), new Bare())).toEqual([{ name: 'orc' }, true, true]);
  });

  test('can send only data to a manager that has not opted in', async () => {
    const heard = [];
    const loadPlugin = ({ api }) =>
      api.on('seen', (data) => heard.push(data)) && { functions: { echo: JSON.stringify } };
    const world = createWorld(target, (context) => context.registerManager({ format: 'txt', loadPlugin }), {
      plugins: { lib: { isolation: 'none' } },
    });
    await world.loader.loadPluginNow({ name: 'lib-v1.0.0.txt', files: { 'main.txt': '' } });
    const call = await world.load({
      toml: 'depends.lib = "1"',
      lua: 'function run(x) api.emit("seen", x) return api.plugin("lib").echo(x) end',
      js: 'export function run(x) { api.emit("seen", x); return api.plugin("lib").echo(x); }',
    });
    expect([await codeOf(call('run', [world.spawn('orc')])), await call('run', [1]), heard]).toEqual([
      'BAD_VALUE',
      '[1]',
      [[1]],
    ]);
  });
});

test.each(EVERYWHERE)("api.valid in $name tells whether another plugin's callback is alive", async (target) => {
  const world = createWorld(target);
  const lib = await world.load(STORE, 'lib');
  await world.load({ format: 'lua', toml: 'depends.lib = "1"', lua: 'api.plugin("lib").put(function() end)' });
  expect(await lib('alive')).toBe(true);
  await world.loader.unloadPlugin('test');
  expect(await lib('alive')).toBe(false);
});

test('a by-value class cannot guard a field, since all of it is copied', async () => {
  const register = (context) =>
    context.registerClass(class Purse {}, { fields: { gold: { permission: 'bank' } }, copy: Object });
  expect(await codeOf(() => createWorld(LUA, register))).toBe('BAD_CONFIG');
});

test('effects that are overridden still count toward what a plugin makes the host hold', async () => {
  const call = await createWorld(LUA).load({
    lua: 'local big = ("x"):rep(8 << 20) function run(n) for _ = 1, n do items.register { name = "same", text = big } end end',
  });
  await call('run', 15);
  expect(await codeOf(call('run', 1))).toBe('LIMIT_EXCEEDED');
});

const NAPPER = {
  lua: 'local n = 0 function naps() while true do api.sleep(1000) n = n + 1 end end function count() return n end',
  js: 'let n = 0; export async function naps() { for (;;) { await api.sleep(1000); n++; } } export const count = () => n;',
};

test.each(METERED)(
  'a sleep in $name keeps up with a clock that is moved in a loop, and frees its timer when aborted',
  async (target) => {
    const clock = manualClock();
    const control = new AbortController();
    const call = await createWorld(target, undefined, { clock, deterministic: { seed: 1 } }).load(NAPPER);
    const code = codeOf(call.plugin.callFunctionAsync('naps', [], { signal: control.signal }));
    for (let tick = 0; tick < 10; tick++) clock.advance(1000);
    control.abort();
    expect([await code, await call('count'), clock.timers.size]).toEqual(['ABORTED', 10, 0]);
  },
);

test("a Node script's sleep belongs to the call that began it, and to no other", async () => {
  const world = createWorld(NODE, undefined, { clock: manualClock() });
  const call = await world.load({
    js: `const script = async () => { await host.sleep(1); await api.sleep(1); };
      export { script }; export function start() { script(); } export const slow = () => host.sleep(60, "done");`,
  });
  const script = codeOf(call('script'));
  await call('start');
  const slow = call('slow');
  await sleep(20);
  await world.loader.stop();
  expect([await script, await slow]).toEqual(['ABORTED', 'done']);
});

test.each([
  [LUA, 'function run() world:spawn("a") end', 'with a dot'],
  [LUA, 'function run() world.spawn("a").pos = { 1, 2 } end', 'a record with x, y'],
  [LUA, 'function run() arrow() end', 'function keyword'],
  [JS, 'export const run = () => host.items.register({ name: host.sleep(1) });', 'Await it first'],
])("a newcomer's slip is named, %#", async (target, source, remedy) => {
  const arrow = function () {
    return () => this.effect();
  }.call(undefined);
  const call = await createWorld(target, (context) => context.registerFunction('arrow', arrow)).load({
    lua: source,
    js: source,
  });
  expect((await failure(call('run'))).message).toContain(remedy);
});

test('a Lua method that takes its own class, and is called with a dot, is told of the colon', async () => {
  class Star {
    angleTo() {
      return 1;
    }
  }
  const call = await createWorld(LUA, (context) => {
    context.registerClass(Star, { methods: { angleTo: { inputs: [Star] } } });
    context.registerValue('sun', new Star());
  }).load({ lua: 'function run() return sun.angleTo(sun) end' });
  expect((await failure(call('run'))).message).toContain('object:angleTo(…)');
});
