import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import loadWabt from 'wabt';
import { codeOf, createHost, FENGARI, failure, JS, LUA, METERED, NODE, sleep, WORKERS } from '../support/host.js';
import { alive, createWorld } from '../support/world.js';

/** A game's clock, whose time can be set. It calls what is due newest first, which must not matter. */
function gameClock() {
  const timers = new Set();
  const clock = {
    time: 0,
    now: () => clock.time,
    schedule(callback, ms) {
      const timer = { callback, due: clock.time + ms };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    advance(ms) {
      clock.time += ms;
      for (const timer of [...timers].reverse()) if (timer.due <= clock.time && timers.delete(timer)) timer.callback();
    },
  };
  return clock;
}

function createGame(target, options = {}) {
  const clock = gameClock();
  const notes = [];
  const kept = [];
  const broken = new Set();
  const register = (context) => {
    context.registerFunction('note', (...parts) => void notes.push(parts.join(' ')));
    context.registerFunction('keep', (fn) => void kept.push(fn), { inputs: ['function'] });
    context.registerFunction('run', () => game.inside());
    context.registerFunction(
      'mark',
      function (name) {
        const write = (entry) => (broken.has(entry) ? expect.unreachable(entry) : void notes.push(entry));
        return this.effect(() => write(`+${name}`) ?? (() => write(`-${name}`)));
      },
      { output: 'function' },
    );
  };
  const plugins = { a: { grants: ['shared'] }, b: { grants: ['shared'] } };
  const world = createWorld(target, register, {
    clock,
    plugins,
    deterministic: { seed: 1 },
    limits: { fuel: 3_000_000, timeoutMs: 60_000 },
    ...options,
  });
  const game = { ...world, clock, kept, broken, taken: () => notes.splice(0) };
  return game;
}

const MOD = {
  toml: 'permissions = ["shared"]\noptional_depends.a = "1"',
  lua: `local n, held, offs, timers, undos = 0, {}, {}, {}, {}
    local dice = coroutine.wrap(function() while true do n = n + 1 coroutine.yield(n .. ":" .. math.random(1000)) end end)
    function roll() note(dice(), tostring({}), api.shared.get("last") or "") api.shared.set("last", n) end
    function grow() held[#held + 1] = ("x"):rep(300000 + n) end function forget() held = {} collectgarbage() end
    function hold(x) held[#held + 1] = x end
    function poke() for _, x in ipairs(held) do if type(x) == "function" then note(pcall(x)) elseif type(x) == "userdata" then note(x.name) end end end
    function listen() local at = n offs[#offs + 1] = api.on("ping", function() note("heard", at) roll() end) end
    function deafen() (table.remove(offs, 1) or type)(1) end
    function every() timers[#timers + 1] = api.set_interval(roll, 7) api.set_timeout(roll, 12) end
    function clear() api.clear_interval(table.remove(timers, 1) or 0) end
    function nap() for _ = 1, 3 do api.sleep(9) roll() end end
    function give() keep(dice) keep(function() return dice() end) end function pass() api.plugin("a").hold(function() return dice() end) end
    function item() items.register { name = "potion", use = function() return dice() end } api.contribute("menu", dice()) end
    function effect(name) undos[#undos + 1] = mark(name) end function undo() table.remove(undos, 1)() end
    function spin() while true do n = n + 1 end end function wait() sleep(1) end function inside() run() end function oops() api.sleep(1) error("late") end`,
  js: `let n = 0, held = []; const offs = [], timers = [], undos = [];
    const rolls = (function* () { for (;;) yield ++n + ":" + Math.random(); })(), dice = () => rolls.next().value;
    export function roll() { note(dice(), api.shared.get("last") ?? ""); api.shared.set("last", n); }
    export function grow() { held.push("x".repeat(300000 + n)); } export function forget() { held = []; }
    export function hold(x) { held.push(x); }
    export function poke() { for (const x of held) try { note(typeof x === "function" ? x() : x.name ?? ""); } catch (error) { note(error.code); } }
    export function listen() { const at = n; offs.push(api.on("ping", async () => { note("heard", at); roll(); })); }
    export function deafen() { offs.shift()?.(); }
    export function every() { timers.push(setInterval(roll, 7)); setTimeout(roll, 12); } export function clear() { clearInterval(timers.shift()); }
    export async function nap() { for (let i = 0; i < 3; i++) { await api.sleep(9); roll(); } }
    export function give() { keep(dice); keep(() => dice()); } export function pass() { api.plugin("a").hold(() => dice()); }
    export function item() { items.register({ name: "potion", use: () => dice() }); api.contribute("menu", dice()); }
    export function effect(name) { undos.push(mark(name)); } export function undo() { undos.shift()(); }
    export function spin() { for (;;) n++; } export const wait = () => sleep(1), inside = () => run();
    export async function oops() { await api.sleep(1); throw new Error("late"); }`,
};
const ALONE = { ...MOD, toml: 'permissions = ["shared"]' };
const CALLS = [
  'roll',
  'grow',
  'forget',
  'hold',
  'poke',
  'listen',
  'deafen',
  'every',
  'clear',
  'nap',
  'give',
  'pass',
  'item',
];
const STEPS = [...CALLS, 'tick', 'tick', 'tick', 'ping', 'callback', 'release', 'use'];

describe.each(METERED)('$name', (target) => {
  test('runs on from a rewind exactly as it did the first time, for any program', async () => {
    const step = fc.tuple(
      fc.oneof({ weight: 25, arbitrary: fc.constantFrom(...STEPS) }, fc.constant('spin')),
      fc.constantFrom('a', 'b'),
      fc.nat(9),
    );
    const program = fc.noBias(fc.array(step, { minLength: 25, maxLength: 40 }));
    const check = async (before, after, detour) => {
      const game = createGame(target);
      const { loader, clock, kept, items } = game;
      loader.context((context) => context.registerExtensionPoint('menu'));
      await game.load(ALONE, 'a');
      await game.load(MOD, 'b');
      const orcs = Array.from({ length: 10 }, (_, index) => game.spawn(`orc ${index}`));
      const hostSteps = {
        tick: (n) => clock.advance(n),
        ping: () => loader.emit('ping'),
        callback: (n) => kept[n % kept.length]?.(),
        release: (n) => kept[n % kept.length]?.release(),
        use: () => items.get('potion')?.use(),
      };
      const perform = ([name, id, n]) => {
        const plugin = loader.getPlugin(id);
        try {
          if (name === 'nap') return void plugin.callFunctionAsync(name).catch(() => {});
          return name in hostSteps ? hostSteps[name](n) : plugin.callFunction(name, [orcs[n]]);
        } catch (error) {
          return error.code;
        }
      };
      const play = (steps) => {
        const results = steps.map(perform);
        const menu = loader.extensions('menu').map(({ item }) => item);
        return {
          results,
          menu,
          notes: game.taken(),
          states: loader.plugins.map(({ state }) => state),
          digest: loader.checkpoint().digest(),
        };
      };
      const mark = () => {
        const checkpoint = loader.checkpoint();
        const time = clock.time;
        const callbacks = [...kept];
        return () => {
          clock.time = time;
          kept.splice(0, Infinity, ...callbacks);
          loader.rewind(checkpoint);
        };
      };
      play(before.filter(([name]) => name !== 'spin'));
      const toStart = mark();
      const first = play(after);
      const toEnd = first.states.includes('failed') ? undefined : mark();
      const further = play(before);
      toStart();
      play(detour);
      await sleep(0);
      toStart();
      expect(play(after)).toEqual(first);
      toStart();
      toEnd?.();
      if (toEnd) expect(play(before)).toEqual(further);
      await loader.stop();
    };
    await fc.assert(fc.asyncProperty(program, program, program, check), { seed: 5, numRuns: 25, endOnFailure: true });
  });

  test('is revived after a fault, with its script, whose caller was told ABORTED', async () => {
    const game = createGame(target);
    const call = await game.load(ALONE, 'a');
    const napping = codeOf(call('nap'));
    const failing = codeOf(call('oops'));
    const checkpoint = game.loader.checkpoint();
    game.loader.rewind(checkpoint);
    expect([await napping, await failing, await codeOf(call('spin'))]).toEqual(['ABORTED', 'ABORTED', 'TIMEOUT']);
    await sleep(1);
    game.loader.rewind(checkpoint);
    for (let round = 0; round < 4; round++) game.clock.advance(9);
    expect([game.taken().length, game.events]).toEqual([3, ['load a', 'fail a', 'load a']]);
    expect(game.messages('error')).toEqual([expect.stringContaining('fuel'), expect.stringContaining('late')]);
  });

  test('has newer effects undone and undone ones applied again, or nothing changes', async () => {
    const game = createGame(target);
    const call = await game.load(ALONE, 'a');
    for (const name of 'abc') await call('effect', name);
    const checkpoint = game.loader.checkpoint();
    for (const name of 'de') await call('undo').then(() => call('effect', name));
    const digest = game.loader.checkpoint().digest();
    game.taken();
    game.broken.add('+b');
    await failure(() => game.loader.rewind(checkpoint));
    expect([game.taken().join(' '), game.loader.checkpoint().digest()]).toEqual(['-e -d +a -a +d +e', digest]);
    game.broken.clear();
    game.loader.rewind(checkpoint);
    await call('undo');
    await game.loader.stop();
    expect(game.taken().join(' ')).toBe('-e -d +a +b -a -c -b');
  });

  test('is IN_USE while it runs or waits for the host, and NOT_LOADED once replaced', async () => {
    const game = createGame(target);
    const call = await game.load(ALONE, 'a');
    const other = await game.load(ALONE, 'b');
    const { loader } = game;
    const checkpoint = loader.checkpoint();
    for (const inside of [() => loader.checkpoint(), () => loader.rewind(checkpoint)]) {
      game.inside = inside;
      expect(await codeOf(call('inside'))).toBe('IN_USE');
    }
    const waiting = codeOf(call('wait'));
    const refused = codeOf(() => loader.checkpoint());
    loader.checkpoint({ plugins: ['b'] });
    loader.rewind(checkpoint);
    expect([await refused, await waiting]).toEqual(['IN_USE', 'ABORTED']);
    await other('roll');
    await loader.reloadPlugin('a');
    const digest = loader.checkpoint().digest();
    expect([await codeOf(() => loader.rewind(checkpoint)), loader.checkpoint().digest()]).toEqual([
      'NOT_LOADED',
      digest,
    ]);
    loader.rewind(checkpoint, { plugins: ['b'] });
    await other('roll');
    expect(game.taken()).toEqual([expect.stringMatching(/^1:.* $/), expect.stringMatching(/^1:.* 1$/)]);
  });

  test('has its objects kept alive by a checkpoint, until that is released', async () => {
    const game = createGame(target);
    const call = await game.load(ALONE, 'a');
    const refs = [new WeakRef(game.spawn('orc'))];
    await call('hold', game.entities.pop());
    const checkpoint = game.loader.checkpoint();
    await call('forget');
    expect([await alive(refs), checkpoint.bytes > 50_000]).toEqual([[true], true]);
    checkpoint.release();
    expect([await alive(refs), await codeOf(() => game.loader.rewind(checkpoint))]).toEqual([[false], 'BAD_VALUE']);
  });
});

test("timers and sleeps run inside the clock's callback, by due time and then by creation", async () => {
  const game = createGame(LUA);
  const timers = (list) =>
    list.map(([name, ms]) => `api.set_timeout(function() for _ = 1, 4e5 do end note("${name}") end, ${ms})`).join(' ');
  await game.load(
    {
      lua: timers([
        ['late', 9],
        ['first', 3],
      ]),
    },
    'b',
  );
  const call = await game.load(
    { lua: `${timers([['second', 3]])} function nap() api.sleep(3) note("third") end` },
    'a',
  );
  void call('nap');
  game.clock.advance(10);
  expect(game.taken()).toEqual(['first', 'second', 'third', 'late']);
});

test.each([FENGARI, NODE, { ...JS, ...WORKERS[2] }])(
  '$name cannot be in a checkpoint, and is named',
  async (target) => {
    const world = createWorld(target);
    await world.load({ lua: '', js: '' });
    expect(await failure(() => world.loader.checkpoint())).toMatchObject({
      code: 'BAD_CONFIG',
      bundle: { id: 'test' },
    });
    world.loader.rewind(world.loader.checkpoint({ plugins: [] }));
  },
);

test('a WebAssembly module gets back its memory, the size of that, and its globals', async () => {
  const wabt = await loadWabt();
  const module = (body) => ({
    format: 'wasm',
    files: { 'main.wasm': wabt.parseWat('a.wat', `(module ${body})`).toBinary({}).buffer },
  });
  const game = createGame(LUA);
  const call = await game.load(
    module(`(memory 1) (global $n (mut i64) (i64.const 0))
    (func (export "step") (result i64 i32 i32 i32) (local $at i32)
      (global.set $n (i64.add (global.get $n) (i64.const 1))) (global.get $n) (memory.size)
      (local.tee $at (i32.mul (memory.grow (i32.const 1)) (i32.const 65536))) (i32.load (local.get $at))
      (i32.store (local.get $at) (i32.const 7)))
    (func (export "spin") (loop (br 0)))`),
  );
  await call('step');
  const checkpoint = game.loader.checkpoint();
  const play = async () => [
    await call('step'),
    await call('step'),
    game.loader.checkpoint().digest(),
    await codeOf(call('spin')),
  ];
  const first = await play();
  game.loader.rewind(checkpoint);
  expect([await play(), first[0]]).toEqual([first, [2n, 2, 131_072, 0]]);
  await game.load(
    module('(table 1 funcref) (func (export "clear") (table.set (i32.const 0) (ref.null func)))'),
    'tables',
  );
  expect(await codeOf(() => game.loader.checkpoint())).toBe('BAD_CONFIG');
});

test("a manager of one's own opts in with checkpoint, and the loader rewinds its timers", async () => {
  const released = [];
  const counters = {
    format: 'count',
    loadPlugin({ api }) {
      let count = 0;
      return {
        functions: { get: () => count, later: () => void api.setTimeout(() => count++, 10) },
        checkpoint() {
          const copy = count;
          const rewind = () => {
            count = copy;
          };
          return { bytes: 8, contents: () => [`${copy}`], rewind, release: () => released.push(copy) };
        },
      };
    },
  };
  const clock = gameClock();
  const { loader } = createHost(LUA, { clock, deterministic: { seed: 1 } });
  loader.context((context) => context.registerManager(counters));
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow({ name: 'a-v1.0.0.count', files: { main: '' } }));
  plugin.callFunction('later');
  const early = loader.checkpoint();
  const play = () => {
    const before = plugin.callFunction('get');
    clock.advance(10);
    return [before, plugin.callFunction('get'), loader.checkpoint().digest()];
  };
  const first = play();
  loader.rewind(early);
  expect([play(), first.slice(0, 2), early.bytes]).toEqual([first, [0, 1], 8]);
  expect(first[2]).not.toBe(early.digest());
  early.release();
  expect(released).toEqual([0]);
});
