import { describe, expect, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { codeOf, FENGARI, failure, JS, LUA, METERED, NODE, SANDBOXES, TARGETS, WORKERS } from '../support/host.js';
import { alive, createWorld, EVERYWHERE, WITH_HANDLES } from '../support/world.js';

/** `on` and `off` keep callbacks in `kept`, and `lend` borrows one and leaves it in `lent`. */
function withListeners(target, more = () => {}, options = {}) {
  const kept = new Set();
  const lent = [];
  const register = (context) => {
    context.registerFunction('on', (fn) => void kept.add(fn), { inputs: ['function'] });
    context.registerFunction('off', (fn) => kept.delete(fn), { inputs: ['function'] });
    context.registerFunction('lend', (fn) => lent.push(fn) && fn(20), { inputs: ['function'], functions: 'borrow' });
    context.registerFunction('echo', (fn) => fn, { inputs: ['function'], output: 'function' });
    context.registerFunction('plain', () => {});
    more(context);
  };
  return { ...createWorld(target, register, options), kept, lent };
}

const DOUBLER = {
  lua: `local function double(n) return n * 2 end function listen() on(double) on(double) end
    function leave() return off(double) end function same() return echo(double) == double end
    function visit() return lend(function(n) return n + 1 end) end function visit_kept() return lend(double) end`,
  js: `const double = (n) => n * 2; export function listen() { host.on(double); host.on(double); }
    export const leave = () => host.off(double), same = () => host.echo(double) === double;
    export const visit = () => host.lend((n) => n + 1), visit_kept = () => host.lend(double);`,
};

describe.each(EVERYWHERE)('a callback from $name', (target) => {
  test('is one callback for one function, and lasts until it is released or its code goes', async () => {
    const world = withListeners(target);
    const call = await world.load(DOUBLER);
    await call('listen');
    const [first, ...others] = world.kept;
    expect([others, first.plugin, first.alive, await first.async(4)]).toEqual([[], call.plugin, true, 8]);
    if (target.isolation) expect(await codeOf(() => first(4))).toBe('ASYNC_REQUIRED');
    else expect(first(4)).toBe(8);
    expect([await call('same'), await call('leave'), world.kept.size]).toEqual([true, true, 0]);
    first.release();
    expect([first.alive, await codeOf(first.async(1))]).toEqual([false, 'NOT_LOADED']);
    for (const end of ['reloadPlugin', 'unloadPlugin']) {
      world.kept.clear();
      await call('listen');
      const [callback] = world.kept;
      expect(await callback.async(1)).toBe(2);
      await world.loader[end]('test');
      expect([callback.alive, await codeOf(callback.async(1))]).toEqual([false, 'NOT_LOADED']);
    }
  });

  test('that is borrowed ends with the host function, unless it is kept too', async () => {
    const world = withListeners(target);
    const call = await world.load(DOUBLER);
    await call('listen');
    expect([await call('visit'), await call('visit_kept')]).toEqual([21, 40]);
    expect((await failure(world.lent[0].async(1))).message).toContain('only borrowed');
    expect([world.lent[1].alive, world.kept.has(world.lent[1])]).toEqual([true, true]);
  });

  test("that is borrowed lasts until the host function's promise settles", async () => {
    const world = withListeners(target, (context) => {
      const later = async (fn) => (await world.lent.push(fn)) && fn.async(1);
      context.registerFunction('later', later, { inputs: ['function'], functions: 'borrow', async: true });
    });
    const call = await world.load({
      lua: 'function run() return later(function(n) return n + 1 end) end',
      js: 'export const run = () => host.later((n) => n + 1);',
    });
    expect([await call('run'), world.lent[0].alive]).toEqual([2, false]);
  });

  test("may be inside a result or a contribution, take objects, and be given a host's function", async () => {
    const world = createWorld(target, (context) => {
      context.registerRequest('tools', { functions: 'keep' });
      context.registerExtensionPoint('menu', { functions: 'keep' });
    });
    const call = await world.load({
      lua: `local undo = items.register { name = "potion", on_use = function(user) user.hp = user.hp + 10 end }
        api.contribute("menu", { click = function() return "clicked" end })
        function tools() return { { forget = function() undo() end } } end`,
      js: `let undo; function init() {
          undo = host.items.register({ name: "potion", on_use(user) { user.hp += 10; } });
          api.contribute("menu", { click: () => "clicked" });
        } export const tools = () => [{ forget() { undo(); } }];`,
    });
    await world.items.get('potion').on_use.async(world.spawn('hero'));
    expect([world.entities[0].hp, await world.loader.extensions('menu')[0].item.click.async()]).toEqual([
      20,
      'clicked',
    ]);
    await (await call.plugin.callRequestAsync('tools'))[0].forget.async();
    expect(world.items.size).toBe(0);
  });

  test.each([LUA, JS, NODE, WORKERS[0]].filter((each) => !each.isolation || target.isolation))(
    'crosses to a dependency in $name, and in its state',
    async (library) => {
      const plugins = { lib: { isolation: library.isolation ?? 'none' } };
      const world = createWorld(target, undefined, target.isolation && { plugins });
      const lib = {
        format: library.format,
        lua: `local kept function on_load(_, state) kept = state and state.kept end function on_save() return { kept = kept } end
          function keep(fn) kept = fn return function() return "from lib" end end function run(n) return kept(n) end
          function back() return kept end`,
        js: `let kept; function init(state) { kept = state?.kept; } export const onSave = () => ({ kept });
          export function keep(fn) { kept = fn; return () => "from lib"; } export const run = (n) => kept(n), back = () => kept;`,
      };
      const callLib = await world.load(lib, 'lib');
      const call = await world.load({
        toml: 'depends.lib = "1"',
        lua: `local function triple(n) return n * 3 end
          function start() local lib = api.plugin("lib") return { lib.keep(triple)(), lib.back() == triple } end`,
        js: `const triple = (n) => n * 3;
          export async function start() { const lib = api.plugin("lib"); return [await (await lib.keep(triple))(), await lib.back() === triple]; }`,
      });
      expect([await call('start'), await callLib('run', 2)]).toEqual([['from lib', true], 6]);
      await world.loader.reloadPlugin('lib');
      expect(await callLib('run', 3)).toBe(9);
    },
  );
});

test.each(WITH_HANDLES)('a function from $name crosses only where the host asked for one', async (target) => {
  const world = withListeners(target, (context) => context.registerFunction('leak', () => ({ run() {} })));
  const call = await world.load({
    lua: 'function send() plain({ print }) end function give() return print end function take() leak() end',
    js: 'export const send = () => host.plain([() => {}]), give = () => () => {}, take = () => void host.leak();',
  });
  for (const name of ['send', 'give', 'take'])
    expect(await failure(call(name))).toMatchObject({
      code: 'BAD_VALUE',
      message: expect.stringContaining("functions: 'keep'"),
    });
});

const LIBRARY = {
  lua: 'function each(n, fn) for _ = 1, n do fn() end end function try(fn) return select(2, pcall(fn)) end',
  js: 'export function each(n, fn) { while (n--) fn(); } export function try_(fn) { try { fn(); } catch (error) { return error.code; } } export { try_ as try };',
};

describe.each(SANDBOXES)('a library in $name', (target) => {
  async function withLibrary(user, options) {
    const time = steadyDeadlines({ isHeld: true });
    const register = (context) => context.registerFunction('work', (ms) => time.skip(ms));
    const world = createWorld(target, register, { limits: { timeoutMs: 100 }, ...options });
    const callLib = await world.load(
      {
        ...LIBRARY,
        lua: `${LIBRARY.lua} function keep(fn) kept = fn end function run(n) each(n, kept) end function attempt() return try(kept) end`,
        js: `${LIBRARY.js} let kept; export function keep(fn) { kept = fn; } export const run = (n) => each(n, kept), attempt = () => try_(kept);`,
      },
      'lib',
    );
    const call = await world.load({
      toml: 'depends.lib = "1"',
      lua: `function on_load() api.plugin("lib").keep(function() ${user.lua} end) end`,
      js: `function init() { api.plugin("lib").keep(() => { ${user.js} }); }`,
    });
    return { time, world, call, callLib };
  }

  test('is not stopped by a slow callback', async () => {
    const { callLib, call } = await withLibrary({ lua: 'work(90)', js: 'host.work(90);' });
    await callLib('run', 2);
    expect(await codeOf(callLib('run', 50))).toBe('LIMIT_EXCEEDED');
    expect([callLib.plugin.state, call.plugin.state]).toEqual(['loaded', 'loaded']);
  });

  test('is not stopped by a callback that never ends', async () => {
    const { time, callLib, call } = await withLibrary({ lua: 'while true do end', js: 'for (;;);' });
    time.release();
    expect(await callLib('attempt')).toMatch(/^DEPENDENCY_FAILED/);
    expect([callLib.plugin.state, call.plugin.state]).toEqual(['loaded', 'failed']);
    expect(await callLib('attempt')).toMatch(/^NOT_LOADED/);
  });

  test.skipIf(target === FENGARI)("is not stopped by a callback's large result", async () => {
    const large = { lua: 'return ("x"):rep(12 << 20)', js: 'return "x".repeat(12 << 20);' };
    const { callLib } = await withLibrary(large, { plugins: { lib: { limits: { memoryMb: 8 } } } });
    expect([await callLib('attempt'), callLib.plugin.state]).toEqual([
      expect.stringMatching(/^LIMIT_EXCEEDED/),
      'loaded',
    ]);
  });
});

test.each(TARGETS)("a host function's callback in $name runs as its own plugin", async (target) => {
  const world = withListeners(target, (context) => {
    context.registerFunction('fire', () => [...world.kept].map((fn) => fn()));
    context.registerFunction('who', function () {
      return this.plugin.info.bundle.id;
    });
  });
  await world.load(
    { lua: 'on(function() return who() end)', js: 'function init() { host.on(() => host.who()); }' },
    'owner',
  );
  const call = await world.load({
    lua: 'function run() return fire() end',
    js: 'export const run = () => host.fire();',
  });
  expect(await call('run')).toEqual(['owner']);
});

const MANY = {
  lua: 'function run(name, n) for i = 1, n do api.host[name](function() return i end) end end',
  js: 'export function run(name, n) { for (let i = 0; i < n; i++) host[name](() => i); }',
};

test.each([LUA, JS, NODE])('$name may have 100,000 callbacks kept, and any number in turn', async (target) => {
  const register = (context) => context.registerFunction('ignore', () => {}, { inputs: ['function'] });
  const world = withListeners(target, register, { limits: { timeoutMs: 60_000 } });
  const call = await world.load(MANY);
  await call('run', 'ignore', 110_000);
  await call('run', 'on', 100_000);
  expect(await codeOf(call('run', 'on', 1))).toBe('LIMIT_EXCEEDED');
  for (const callback of world.kept) callback.release();
  world.kept.clear();
  await call('run', 'on', 1);
});

test.each(METERED)('$name collects a function that the host has dropped', async (target) => {
  const world = withListeners(target);
  const call = await world.load({
    lua: 'function hold(e) on(function() return e end) end function tidy() collectgarbage() end',
    js: 'export function hold(e) { host.on(() => e); } export function tidy() {}',
  });
  const refs = [new WeakRef(world.spawn('orc'))];
  await call('hold', world.entities.pop());
  await call('tidy');
  expect(await alive(refs)).toEqual([true]);
  world.kept.clear();
  await alive(refs);
  for (let round = 0; round < 2; round++) await call('tidy');
  expect(await alive(refs)).toEqual([false]);
});
