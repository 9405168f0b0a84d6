import { Guest, type Sandbox } from 'plugbay/sandbox';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readStack } from '../../src/sandbox/instance/stack.js';
import { AMPLE_MS } from '../support/clocks.js';
import { codeOf, createHost, FENGARI, failure, JS, LUA, METERED, NODE, WORKERS } from '../support/host.js';

/** Time moves only by `step` at each look and by `skip`, so that shares do not depend on the machine. */
function countedTime(step = 0.25) {
  let time = performance.now();
  performance.now = () => {
    time += step;
    return time;
  };
  onTestFinished(() => void delete performance.now);
  return (ms) => {
    time += ms;
  };
}

const named = ({ nodes }, name) => nodes.filter(({ callFrame }) => callFrame.functionName === name);
const hits = (profile, name) => named(profile, name).reduce((sum, { hitCount }) => sum + hitCount, 0);
const share = (profile, name) => hits(profile, name) / profile.samples.length;

/** The names on the way to the busiest node of that name. */
function pathTo(profile, name) {
  const path = [];
  let [node] = named(profile, name).sort((a, b) => b.hitCount - a.hitCount);
  for (; node.id !== 1; node = profile.nodes.find(({ children }) => children.includes(node.id)))
    path.unshift(node.callFrame.functionName);
  return path;
}

const limits = { timeoutMs: 1e9 };
const HOT = {
  lua: `local work = require("lib.work")
    local function cold(n) local sum = 0 for i = 1, n do sum = sum + i end return sum end
    function run(n) cold(n // 20) work.hot(n) end`,
  js: `import { hot } from './lib/work.js';
    function cold(n) { let sum = 0; for (let i = 0; i < n; i++) sum += i; return sum; }
    export function run(n) { cold(n / 20); hot(n); }`,
  files: {
    'lib/work.lua':
      'local M = {}\nfunction M.hot(n)\n  local sum = 0\n  for i = 1, n do sum = sum + i % 7 end\n  return sum\nend\nreturn M',
    'lib/work.js':
      '\nexport function hot(n) {\n  let sum = 0;\n  for (let i = 0; i < n; i++) sum += i % 7;\n  return sum;\n}',
  },
};

describe.each(METERED)('a profile in $name', (target) => {
  const hot = target === LUA ? 'M.hot' : 'hot';

  test('has over 80% of its samples in the one hot function, at its file and line', async () => {
    const plugin = await createHost(target, { limits }).load(HOT);
    countedTime();
    const stop = plugin.profile();
    for (let call = 0; call < 4; call++) plugin.callFunction('run', [3_000_000]);
    const profile = stop();
    expect(share(profile, hot)).toBeGreaterThan(0.8);
    expect(pathTo(profile, hot)).toEqual(['run', hot]);
    expect(named(profile, hot)).toMatchObject([
      { callFrame: { url: `lib/work.${target.format}`, lineNumber: 1 }, positionTicks: [{ line: 4 }] },
    ]);
    expect(profile.timeDeltas).toHaveLength(profile.samples.length);
    expect(profile.endTime - profile.startTime).toBe(profile.samples.length * 1000);
    plugin.callFunction('run', [3_000_000]);
    expect(stop()).toEqual(profile);
  });

  test('finds the hot function in many short calls that each end in the host', async () => {
    const plugin = await createHost(target, { limits, functions: { draw() {} } }).load({
      lua: 'local function hot() for i = 1, 997 do end end\nfunction run() hot() draw() end',
      js: 'function hot() { for (let i = 0; i < 997; i++); }\nexport function run() { hot(); draw(); }',
    });
    countedTime(0.0005);
    const stop = plugin.profile();
    for (let call = 0; call < 50_000; call++) plugin.callFunction('run');
    const profile = stop();
    expect(hits(profile, 'hot')).toBeGreaterThan(hits(profile, 'run') * 4);
  });

  test('names host functions and members, counts callbacks apart, and leaves out idle time', async () => {
    const skip = countedTime(0.001);
    class Entity {
      get hp() {
        return skip(100) ?? 1;
      }
      path() {
        skip(200);
      }
    }
    const each = [(fn) => void [skip(300), fn()], { inputs: ['function'] }];
    const { loader, load } = createHost(target, { limits, functions: { each, slow: () => skip(400) } });
    loader.context((context) => context.registerClass(Entity, { fields: { hp: 'i32' }, methods: { path: {} } }));
    const plugin = await load({
      lua: 'local function inner() slow() end\nfunction run(e) local _ = e.hp e:path() each(inner) end',
      js: 'function inner() { slow(); }\nexport function run(e) { e.hp; e.path(); each(inner); }',
    });
    const stop = plugin.profile();
    skip(5000);
    await plugin.callFunctionAsync('run', [new Entity()]);
    skip(5000);
    const profile = stop();
    expect(['Entity.hp', 'Entity.path', 'each', 'slow'].map((name) => hits(profile, name))).toEqual([
      100, 200, 300, 400,
    ]);
    expect(profile.samples).toHaveLength(1000);
    expect(pathTo(profile, 'slow')).toEqual(['run', 'each', 'inner', 'slow']);
  });

  test('goes on across a reload and a fault, beside another profile', async () => {
    const skip = countedTime(0.001);
    const { loader, load, write } = createHost(target, { functions: { slow: (ms) => skip(ms) } });
    const code = (name) => ({
      lua: `function ${name}(ms) slow(ms) end`,
      js: `export function ${name}(ms) { slow(ms); }`,
    });
    const plugin = await load(code('first'));
    const stop = plugin.profile();
    const stopOther = plugin.profile();
    plugin.callFunction('first', [10]);
    expect(hits(stopOther(), 'slow')).toBe(10);
    write('test', code('second'));
    await loader.reloadPlugin('test');
    expect(await codeOf(() => plugin.callFunction('second', [50], { timeoutMs: 20 }))).toBe('TIMEOUT');
    expect(await codeOf(() => plugin.profile())).toBe('NOT_LOADED');
    await loader.reloadPlugin('test');
    plugin.callFunction('second', [5]);
    await loader.unloadPlugin('test');
    expect(named(stop(), 'slow').map(({ hitCount }) => hitCount)).toEqual([10, 55]);
  });

  test('stays bounded, however long it runs, however deep, and in however many functions', async () => {
    const skip = countedTime(0.001);
    const plugin = await createHost(target, { limits, functions: { slow: (ms) => skip(ms) } }).load({
      lua: `function deep(n) if n > 0 then deep(n - 1) else slow(1e6) end end
        function many() for i = 1, 6000 do load("slow(40)", "@" .. i .. ("x"):rep(999))() end end`,
      js: `export function deep(n) { if (n > 0) deep(n - 1); else slow(1e6); }
        export function many() { for (let i = 0; i < 6000; i++) eval('(function f' + i + 'x'.repeat(999) + '() { slow(40); })')(); }`,
    });
    const stop = plugin.profile();
    plugin.callFunction('deep', [500]);
    plugin.callFunction('many');
    const profile = stop();
    expect(profile.nodes).toHaveLength(10_000);
    expect(profile.samples.length).toBeLessThan(100_000);
    expect((profile.endTime - profile.startTime) / 1e6).toBeCloseTo(1240, 0);
    expect(pathTo(profile, 'slow')).toEqual(['(more frames)', ...Array(63).fill('deep'), 'slow']);
    expect(JSON.stringify(profile).length).toBeLessThan(5e6);
  });

  test("changes no byte of the guest's memory", async () => {
    const plugin = await createHost(target, { limits, functions: { peek: () => void look() } }).load({
      lua: 'function run() coroutine.wrap(function() peek() end)() end',
      js: 'export function run() { [1].forEach(() => peek()); }',
    });
    let seen: unknown;
    function look() {
      const guest = Guest.current as Sandbox<unknown> & { stackReader: never };
      const before = Buffer.from(guest.bytes);
      seen = [readStack(guest.stackReader).length > 2, before.equals(guest.bytes)];
    }
    plugin.callFunction('run');
    expect(seen).toEqual([true, true]);
  });

  test('hides secrets', async () => {
    const skip = countedTime(0.001);
    const plugins = { test: { config: { key: 'hunter22' } } };
    const plugin = await createHost(target, { plugins, functions: { slow: () => skip(5) } }).load({
      lua: 'function run() load("slow()", "@" .. api.config.key)() end',
      js: "export function run() { eval('(function ' + api.config.key + '() { slow(); })')(); }",
      toml: '[config]\ntype = "object"\n[config.properties.key]\ntype = "string"\nwriteOnly = true',
    });
    const stop = plugin.profile();
    plugin.callFunction('run');
    const text = JSON.stringify(stop());
    expect([text.includes('[hidden]'), text.includes('hunter22')]).toEqual([true, false]);
  });
});

test("a plugin's own debug.sethook counts the same with a profile as without", async () => {
  const plugin = await createHost(LUA, { limits }).load({
    lua: `function run() local count = 0
      debug.sethook(function() count = count + 1 end, "", 1000)
      for i = 1, 2000000 do end
      debug.sethook() return count end`,
  });
  const count = plugin.callFunction('run');
  countedTime();
  const stop = plugin.profile();
  expect([plugin.callFunction('run'), hits(stop(), 'run') > 0, count > 1000]).toEqual([count, true, true]);
});

test.each([
  [FENGARI, "'lua54'"],
  [NODE, '--cpu-prof'],
  [WORKERS[0], 'isolation'],
])('$name cannot be profiled, and says what can', async (target, remedy) => {
  const plugin = await createHost(target).load({ lua: '', js: '' });
  expect(await failure(() => plugin.profile())).toMatchObject({
    code: 'BAD_CONFIG',
    message: expect.stringContaining(remedy),
  });
});

describe('the stack of a timeout', () => {
  async function stackOf(target, lines, call = 'callFunction') {
    // Time stands still until `hurry`, and then runs out in a few looks at the clock.
    let time = performance.now();
    let step = 0;
    const hurry = () => {
      step = AMPLE_MS / 8;
    };
    performance.now = () => {
      time += step;
      return time;
    };
    onTestFinished(() => void delete performance.now);
    const late = () => {
      time += AMPLE_MS * 2;
    };
    const functions = { hurry, late, each: [(fn) => fn(), { inputs: ['function'] }] };
    const { load } = createHost(target, { functions, limits: { timeoutMs: AMPLE_MS } });
    const plugin = await load({ [target.format]: lines.join('\n') });
    const error = await failure(() => plugin[call]('run'));
    expect(error.code).toBe('TIMEOUT');
    return error.guestStack?.replace(/(:\d+):\d+\)/g, '$1)').split('\n');
  }

  test.each(['callFunction', 'callFunctionAsync'])(
    'has the line of a Lua loop that calls nothing, by %s',
    async (call) => {
      const lines = [
        'local function spin()',
        'hurry()',
        'while true do end',
        'end',
        'function run()',
        'pcall(spin)',
        'end',
      ];
      expect(await stackOf(LUA, lines, call)).toEqual([
        "main.lua:3: in function 'spin'",
        "[C]: in function 'pcall'",
        "main.lua:6: in function 'run'",
      ]);
    },
  );

  test('goes through coroutines, after a wait', async () => {
    const lines = [
      'local spin = function() sleep(1) coroutine.yield() hurry() while true do end end',
      'local function outer() local step = coroutine.wrap(spin) step()',
      'step() end',
      'function run() coroutine.resume(coroutine.create(outer)) end',
    ];
    expect(await stackOf(LUA, lines, 'callFunctionAsync')).toEqual([
      "main.lua:1: in function 'spin'",
      "main.lua:3: in function 'outer'",
      "[C]: in function 'coroutine.resume'",
      "main.lua:4: in function 'run'",
    ]);
  });

  test('keeps the order of a thread that is entered twice', async () => {
    const lines = [
      'local function spin() hurry() while true do end end',
      'local function middle() each(spin) end',
      'function run() coroutine.wrap(middle)() end',
    ];
    expect((await stackOf(LUA, lines)).map((line) => /'(.*)'/.exec(line)[1])).toEqual([
      'spin',
      'each',
      'middle',
      'run',
    ]);
  });

  test('is there inside string.find, far down a long function', async () => {
    const lines = [
      'function run() local n = 0',
      ...Array(500).fill('n = n + 1'),
      'hurry() string.find(("a"):rep(99), ("a*"):rep(30) .. "b") end',
    ];
    expect(await stackOf(LUA, lines)).toEqual(["[C]: in function 'string.find'", "main.lua:502: in function 'run'"]);
  });

  test('is cut short in deep recursion', async () => {
    const lines = ['function run(n) if n == 9999 then hurry() while true do end end run((n or 0) + 1) end'];
    expect((await stackOf(LUA, lines)).slice(15)).toEqual(["main.lua:1: in function 'run'", '(more frames)']);
  });

  test('has the line of a JavaScript loop that calls nothing', async () => {
    const lines = [
      'function spin(n) {',
      'hurry();',
      'for (;;) n++;',
      '}',
      'export function run() {',
      '[1].forEach(spin);',
      '}',
    ];
    expect(await stackOf(JS, lines)).toEqual(['at spin (main.js:3)', 'at forEach (native)', 'at run (main.js:6)']);
  });

  test('goes through a generator, in an async function after a wait', async () => {
    const lines = [
      'function* spin() { hurry(); for (;;); }',
      'export async function run() { await sleep(1);',
      'spin().next(); }',
    ];
    expect(await stackOf(JS, lines, 'callFunctionAsync')).toEqual([
      'at spin (main.js:1)',
      'at next (native)',
      'at run (main.js:3)',
    ]);
  });

  test.each([
    [JS, 'export function run() { Math.abs(1);\nwhile (true) {} }'],
    [JS, 'export function run() { Math.abs(1);\nfor (;;) { const point = { x: 1, y: 2 }; } }'],
    [
      LUA,
      'function run() local t, k = {}, 1.5 for i = 1, 99 do t[i + 0.5] = i end\nwhile true do local x = t[k] end end',
    ],
  ])('has the line of a loop wherever in it the fuel runs out (%#)', async (target, source) => {
    for (let fuel = 50_000; fuel < 50_006; fuel++) {
      const { load } = createHost(target, { limits: { fuel, timeoutMs: AMPLE_MS } });
      const plugin = await load({ [target.format]: source });
      expect((await failure(() => plugin.callFunction('run'))).guestStack).toContain(`main.${target.format}:2`);
    }
  });

  test('is there inside a regular expression', async () => {
    const lines = ['export function run() { hurry();', "/(a*)*b/.exec('a'.repeat(99)); }"];
    expect(await stackOf(JS, lines)).toEqual(['at exec (native)', 'at run (main.js:2)']);
  });

  test.each(METERED)('names a host function that returns late in $name', async (target) => {
    const line = target === LUA ? 'function run() late() end' : 'export function run() { late(); }';
    expect(await stackOf(target, [line])).toEqual([expect.stringContaining('late'), expect.stringContaining('run')]);
  });

  test.each(METERED)('is there for top-level code in $name', async (target) => {
    const { load } = createHost(target, { limits: { timeoutMs: 20 } });
    countedTime(1);
    const error = await failure(load({ lua: '\nwhile true do end', js: 'let n = 0;\nfor (;;) n++;' }));
    expect([error.code, error.guestStack]).toEqual(['TIMEOUT', expect.stringContaining(`main.${target.format}:2`)]);
  });
});
