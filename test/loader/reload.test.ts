import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { AMPLE_MS, manualClock, skippableDeadlines, steadyDeadlines } from '../support/clocks.js';
import { codeOf, createHost, failure, JS, LUA, NODE, SANDBOXES, sleep, TARGETS } from '../support/host.js';

/** A counter that registers one of everything. Each part is a snippet in both languages, put where its name says. */
function counter(tag, parts = {}) {
  const [lua, js] = ['lua', 'js'].map((language) => (name) => parts[name]?.[language] ?? '');
  const async = (name) => (js(name).includes('await') ? 'async' : '');
  return {
    toml: parts.toml,
    lua: `local state = { n = 0 } ${lua('top')}
      function on_load(_, old)
        api.on("ping", function() note("${tag} ping") end) api.on("add", function() state.n = state.n + 1 end)
        api.set_interval(function() note("${tag} tick") end, 5) api.contribute("tools", "${tag}")
        if old then state = old end ${lua('load')}
      end
      function on_save() ${lua('save')} return state end
      function on_health() ${lua('health')} end
      function on_unload() ${lua('unload')} end
      function add() state.n = state.n + 1 return state.n end
      function slow(ms) sleep(ms) return add() end
      function ${parts.rename ?? 'tag'}() return "${tag}" end`,
    js: `let api; let state = { n: 0 }; ${js('top')}
      export ${async('load')} function onLoad(given, old) {
        api = given; api.on("ping", () => api.host.note("${tag} ping")); api.on("add", () => state.n++);
        api.setInterval(() => api.host.note("${tag} tick"), 5); api.contribute("tools", "${tag}");
        if (old) state = old; ${js('load')}
      }
      export ${async('save')} function onSave() { ${js('save')} return state; }
      export ${async('health')} function onHealth() { ${js('health')} }
      export ${async('unload')} function onUnload() { ${js('unload')} }
      export const add = () => ++state.n;
      export async function slow(ms) { await api.host.sleep(ms); return add(); }
      export const ${parts.rename ?? 'tag'} = () => "${tag}";`,
  };
}

const THROW = { lua: 'state.n = -99 error("boom")', js: 'state.n = -99; throw new Error("boom");' };
const WAIT = { lua: 'sleep(1)', js: 'await api.host.sleep(1);' };
const HANG = { lua: 'never()', js: 'await api.host.never();' };

function setUp(target, { optional, ...options } = {}) {
  const notes = [];
  const clock = manualClock();
  const { hurry, never } = skippableDeadlines();
  const host = createHost(target, {
    clock,
    ...options,
    functions: { note: (text) => void notes.push(text), hurry, never, ...options.functions },
  });
  host.loader.context((context) => {
    context.registerExtensionPoint('tools');
    context.registerRequest('tag', { optional });
  });
  /** Whose listeners, intervals and contributions are live. */
  async function live() {
    notes.length = 0;
    host.loader.emit('ping');
    const pings = notes.splice(0);
    clock.advance(25);
    await new Promise(setImmediate);
    return [...pings, ...new Set(notes), ...host.loader.extensions('tools').map(({ item }) => item)];
  }
  return { ...host, notes, live };
}

const FAILURES = [
  ['the manifest', { toml: '=' }, 'BAD_MANIFEST'],
  ['the host range', { toml: 'host = "9"' }, 'INCOMPATIBLE_HOST'],
  ['a dependency', { toml: 'depends.none = "1"' }, 'MISSING_DEPENDENCY'],
  ['the settings', { toml: 'config.required = ["size"]' }, 'BAD_CONFIG'],
  ['the syntax', { top: { lua: '= =', js: '= =' } }, 'SCRIPT_ERROR'],
  ['top-level code', { top: THROW }, 'SCRIPT_ERROR'],
  ['a request', { rename: 'other' }, 'MISSING_REQUEST'],
  ['onLoad', { load: THROW }, 'SCRIPT_ERROR'],
  ['onLoad, by hanging', { load: HANG }, 'TIMEOUT'],
];
const RELOAD_FAILURES = [
  ['onHealth', { health: THROW }, 'UNHEALTHY'],
  [
    'onHealth, by saying no',
    { health: { lua: 'sleep(1) return false', js: 'await api.host.sleep(1); return false;' } },
    'UNHEALTHY',
  ],
];

describe.each(TARGETS)('$name', (target) => {
  const options = { hostVersion: '1.0.0', limits: { timeoutMs: AMPLE_MS } };

  test.each(FAILURES)('a load that fails at %s leaves nothing', async (_, parts, code) => {
    const { load, live } = setUp(target, options);
    expect(await codeOf(load(counter('bad', parts)))).toBe(code);
    expect(await live()).toEqual([]);
  });

  test.each([...FAILURES, ...RELOAD_FAILURES])('a reload that fails at %s loses nothing', async (_, parts, code) => {
    const { loader, load, write, live } = setUp(target, options);
    const plugin = await load(counter('old'));
    plugin.callFunction('add');
    write('test', counter('bad', parts));
    expect(await codeOf(loader.reloadPlugin('test'))).toBe(code);
    expect([plugin.state, plugin.callFunction('add'), await live()]).toEqual([
      'loaded',
      2,
      ['old ping', 'old tick', 'old'],
    ]);
    write('test', counter('new', { toml: '' }));
    await loader.reloadPlugin('test');
    expect([plugin.callFunction('add'), await live()]).toEqual([3, ['new ping', 'new tick', 'new']]);
  });

  test.each([
    ['throws', { lua: 'error("boom")', js: 'if (api) throw new Error("boom");' }, 'SCRIPT_ERROR'],
    ['never answers', HANG, 'TIMEOUT'],
  ])('a reload whose onSave %s loses nothing', async (_, save, code) => {
    const { loader, load, write, live } = setUp(target, options);
    const plugin = await load(counter('old', { save }));
    plugin.callFunction('add');
    write('test', counter('new'));
    const error = await failure(loader.reloadPlugin('test'));
    expect(error.code).toBe(code);
    if (code === 'SCRIPT_ERROR') expect(error.message).toContain('unload the plugin and load it again');
    expect([plugin.callFunction('add'), await live()]).toEqual([2, ['old ping', 'old tick', 'old']]);
  });

  test.each([
    ['throws', THROW],
    ['hangs', HANG],
  ])('after five reloads one of everything is left, even if onUnload %s', async (_, unload) => {
    const { loader, load, write, live, messages } = setUp(target, { limits: { timeoutMs: AMPLE_MS } });
    await load(counter('v0', { unload }));
    for (let n = 1; n <= 5; n++) {
      write('test', counter(`v${n}`, n < 5 ? { unload } : {}));
      await loader.reloadPlugin('test');
    }
    expect(await live()).toEqual(['v5 ping', 'v5 tick', 'v5']);
    expect(messages('error')).toHaveLength(5);
  });

  test.each([
    ['synchronous', {}],
    ['asynchronous', { save: WAIT, load: WAIT, health: WAIT }],
  ])('no increment is lost through 50 reloads with %s hooks', async (kind, parts) => {
    const { loader, load } = setUp(target, { optional: true, clock: undefined });
    const plugin = await load(counter('a', parts));
    const dependent = await load(
      {
        toml: 'depends.test = "1"',
        format: 'lua',
        lua: 'local test = api.plugin("test") function slow() return test.slow(0) end',
      },
      'dependent',
    );
    let acknowledged = 0;
    let refused = 0;
    let running = true;
    const keepCalling = async (call) => {
      while (running) {
        try {
          await call();
          acknowledged++;
        } catch (error) {
          expect(error.code).toBe('ASYNC_REQUIRED');
          refused++;
        }
        await new Promise(setImmediate);
      }
    };
    const calls = [
      () => plugin.callFunction('add'),
      () => plugin.callFunctionAsync('add'),
      () => plugin.callFunctionAsync('slow', [1]),
      () => plugin.callFunctionAsync('slow', [3]),
      () => dependent.callFunctionAsync('slow'),
      () => loader.emit('add'),
    ];
    const callers = Promise.all(calls.map(keepCalling));
    for (let n = 0; n < 50; n++) await loader.reloadPlugin('test');
    running = false;
    await callers;
    expect(plugin.callFunction('add')).toBe(acknowledged + 1);
    expect(acknowledged).toBeGreaterThan(150);
    expect(refused > 0).toBe(kind === 'asynchronous');
  });

  test('dependents keep their state, and reach the new code and its new functions', async () => {
    const { loader, load, write } = createHost(target);
    await load({ lua: 'function old() return 1 end', js: 'export const old = () => 1;' }, 'lib');
    const app = await load({
      toml: 'depends.lib = "1"',
      lua: 'local lib, n = api.plugin("lib"), 0 function ask(name) n = n + 1 return { n, lib[name]() } end',
      js: 'let lib; let n = 0; export function onLoad(api) { lib = api.plugin("lib"); } export const ask = (name) => [++n, lib[name]()];',
    });
    expect(app.callFunction('ask', ['old'])).toEqual([1, 1]);
    write('lib', {
      lua: 'function old() return 2 end function added() return 3 end',
      js: 'export const old = () => 2; export const added = () => 3;',
    });
    await loader.reloadPlugin('lib');
    expect([app.callFunction('ask', ['old']), app.callFunction('ask', ['added'])]).toEqual([
      [2, 2],
      [3, 3],
    ]);
  });
});

test.each(SANDBOXES)('new code that runs away leaves the old serving in $name', async (target) => {
  const { loader, load, write } = setUp(target, { limits: { timeoutMs: AMPLE_MS } });
  const plugin = await load(counter('old'));
  write('test', counter('bad', { health: { lua: 'hurry() while true do end', js: 'hurry(); for (;;);' } }));
  expect(await codeOf(loader.reloadPlugin('test'))).toBe('TIMEOUT');
  expect(plugin.callRequest('tag')).toBe('old');
});

test('an upgrade keeps the Plugin and its state, unless a dependent forbids it', async () => {
  const { loader, load, write } = setUp(LUA, { optional: true });
  const plugin = await load(counter('one'));
  await load({ toml: 'depends.test = "1"', lua: '' }, 'app');
  plugin.callFunction('add');
  const reloads = [];
  loader.on('reload', ({ bundle, previous }) => reloads.push(`${previous} ${bundle}`));
  const major = write('test', { ...counter('two'), version: '2.0.0' });
  expect(await failure(loader.reloadPlugin('test', { path: major }))).toMatchObject({
    code: 'IN_USE',
    message: expect.stringContaining('app-v1.0.0.lua needs test ^1'),
  });
  expect(await codeOf(loader.reloadPlugin('test', { path: write('other', { lua: '' }) }))).toBe('BAD_BUNDLE_NAME');
  const minor = write('test', { ...counter('minor'), version: '1.1.0', format: 'js' });
  await loader.registerPlugin(minor);
  await loader.reloadPlugin('test', { version: '1.0.0', path: minor });
  expect([loader.getPluginsById('test'), plugin.info.path, plugin.callFunction('add'), reloads]).toEqual([
    [plugin],
    minor,
    2,
    ['test-v1.0.0.lua test-v1.1.0.js'],
  ]);
  expect(loader.getPlugin('test')).toBe(plugin);
  expect(await codeOf(loader.unloadPlugin('test'))).toBe('IN_USE');
});

test('new code gets its new dependencies loaded, and may not close a cycle', async () => {
  const { loader, load, write } = createHost();
  await load({ lua: '' }, 'a');
  await load({ lua: '', toml: 'depends.a = "1"' }, 'b');
  await loader.registerPlugin(write('c', { lua: '' }));
  write('a', { toml: 'depends.b = "1"' });
  expect((await failure(loader.reloadPlugin('a'))).message).toContain('a → b → a');
  write('a', { toml: 'depends.c = "1"' });
  await loader.reloadPlugin('a');
  expect(loader.plugins.map(({ info, state }) => `${info.bundle.id} ${state}`)).toEqual([
    'c loaded',
    'a loaded',
    'b loaded',
  ]);
});

test('a call under way that calls its own plugin again does not deadlock a reload', async () => {
  async function again() {
    await sleep(40);
    return this.plugin.callFunctionAsync('inner');
  }
  const { loader, load } = createHost(LUA, { functions: { again } });
  const plugin = await load({ lua: 'function outer() return again() end function inner() return 1 end' });
  expect(await Promise.all([plugin.callFunctionAsync('outer'), loader.reloadPlugin('test').then(String)])).toEqual([
    1,
    'test-v1.0.0.lua',
  ]);
});

test('hooks and calls under way can wait for timers during a reload', async () => {
  const { loader, load } = createHost(JS);
  const plugin = await load({
    js: `const pause = () => new Promise((done) => setTimeout(done, 20)); let n = 0;
      export async function onLoad(_, old) { await pause(); n = old ?? 0; } export async function onSave() { await pause(); return n; }
      export async function onUnload() { await pause(); } export async function add() { await pause(); return ++n; }`,
  });
  await Promise.all([plugin.callFunctionAsync('add'), loader.reloadPlugin('test')]);
  expect(await plugin.callFunctionAsync('add')).toBe(2);
});

test('a reload gives up on a native call that never ends, and the old code serves', async () => {
  // The import runs on another thread, so the clock only starts after it.
  const deadlines = steadyDeadlines({ isHeld: true });
  const { loader, load } = createHost(NODE, { limits: { timeoutMs: 300 } });
  const plugin = await load({ js: 'export const hang = () => new Promise(() => {}); export const ok = () => 1;' });
  const hanging = failure(plugin.callFunctionAsync('hang', [], { timeoutMs: Infinity }));
  deadlines.release();
  expect(await codeOf(loader.reloadPlugin('test'))).toBe('TIMEOUT');
  expect(await plugin.callFunctionAsync('ok')).toBe(1);
  await loader.unloadPlugin('test');
  expect((await hanging).code).toBe('NOT_LOADED');
});

describe('random sequences of operations', () => {
  const IDS = ['a', 'b', 'c'];
  const REQUIRES = { a: [], b: ['a'], c: ['a', 'b'] };
  const steps = fc.array(
    fc.tuple(
      fc.constantFrom('load', 'load', 'unload', 'cascade', 'reload', 'badReload', 'call', 'call'),
      fc.constantFrom(...IDS),
    ),
    { minLength: 5, maxLength: 25 },
  );

  async function start() {
    let healthy = true;
    const host = createHost(LUA, { functions: { healthy: () => healthy } });
    const lua = `local n = 0 function on_load(_, old) sleep(0) n = old or 0 print("+" .. api.bundle.id) end function on_save() return n end
      function on_unload() print("-" .. api.bundle.id) end function on_health() return healthy() end function add() n = n + 1 return n end`;
    const { loader } = host;
    for (const id of IDS)
      await loader.registerPlugin(
        host.write(id, { format: 'lua', lua, toml: REQUIRES[id].map((other) => `depends.${other} = "1"`).join('\n') }),
      );
    const perform = async (step, id) => {
      healthy = step !== 'badReload';
      if (step === 'call') return loader.getPlugin(id).callFunctionAsync('add');
      if (step === 'load') await loader.loadPlugin(id);
      else if (step.endsWith('eload')) await loader.reloadPlugin(id);
      else await loader.unloadPlugin(id, undefined, { cascade: step === 'cascade' });
    };
    return {
      ...host,
      perform: (step, id) => perform(step, id).catch((error) => error.code),
      loaded: () => IDS.filter((id) => loader.getPlugin(id).state === 'loaded'),
    };
  }

  test('one at a time, they agree with a model', async () => {
    await fc.assert(
      fc.asyncProperty(steps, async (sequence) => {
        const { loader, perform, loaded } = await start();
        const counts = new Map();
        const ensure = (ids) => ids.map((id) => counts.set(id, counts.get(id) ?? 0));
        function model(step, id) {
          const users = IDS.filter((other) => counts.has(other) && REQUIRES[other].includes(id));
          if (step === 'call') return counts.has(id) ? counts.set(id, counts.get(id) + 1).get(id) : 'NOT_LOADED';
          if (step === 'unload' && users.length > 0) return 'IN_USE';
          if (step === 'unload' || step === 'cascade') for (const gone of [id, ...users]) counts.delete(gone);
          else ensure([...REQUIRES[id], ...(step === 'badReload' ? [] : [id])]);
          return step === 'badReload' ? 'UNHEALTHY' : undefined;
        }
        for (const [step, id] of sequence)
          expect([await perform(step, id), loaded()]).toEqual([
            model(step, id),
            IDS.filter((each) => counts.has(each)),
          ]);
        await loader.stop();
      }),
      { seed: 7, numRuns: 40 },
    );
  });

  test('overlapping, they end in a consistent state', async () => {
    await fc.assert(
      fc.asyncProperty(steps, fc.infiniteStream(fc.nat(3)), fc.boolean(), async (sequence, pauses, stopEarly) => {
        const { loader, perform, loaded, messages } = await start();
        const outcomes = [];
        for (const [step, id] of sequence) {
          outcomes.push(perform(step, id));
          if (pauses.next().value === 0) await sleep(1);
        }
        const running = (id) =>
          messages('info').filter((line) => line === `+${id}`).length -
          messages('info').filter((line) => line === `-${id}`).length;
        if (!stopEarly) {
          const codes = (await Promise.all(outcomes)).filter((outcome) => typeof outcome === 'string');
          expect(['NOT_LOADED', 'IN_USE', 'UNHEALTHY', 'DEPENDENCY_FAILED']).toEqual(expect.arrayContaining(codes));
          expect(loaded()).toEqual(expect.arrayContaining(loaded().flatMap((id) => REQUIRES[id])));
          expect(IDS.map(running)).toEqual(IDS.map((id) => Number(loaded().includes(id))));
        }
        await loader.stop();
        await Promise.all(outcomes);
        expect(IDS.map(running)).toEqual([0, 0, 0]);
      }),
      { seed: 8, numRuns: 120 },
    );
  });
});

describe('what a reload must not cost', () => {
  const SLOW_HOOKS =
    'function on_save() slow() return 1 end function on_load(_, state) if state then sleep(1) end end function price() return 10 end';

  test("a dependent's life: it waits if it can, is told if it cannot, and is not charged", async () => {
    const { skip } = steadyDeadlines();
    let finishSaving = null;
    const slow = () =>
      new Promise((resolve) => {
        finishSaving = resolve;
      });
    const { loader, load } = createHost(LUA, { functions: { slow }, plugins: { lua: { limits: { timeoutMs: 100 } } } });
    const lib = await load({ lua: SLOW_HOOKS }, 'lib');
    const source = {
      toml: 'depends.lib = "1"',
      lua: 'function total() return api.plugin("lib").price() + 1 end',
      js: 'export const total = () => api.plugin("lib").price() + 1;',
    };
    const lua = await load(source, 'lua');
    const js = await load({ ...source, format: 'js' }, 'js');
    const reloading = loader.reloadPlugin('lib');
    await expect
      .poll(
        () => {
          try {
            lib.callFunction('price');
          } catch (error) {
            return error.code;
          }
        },
        { interval: 1 },
      )
      .toBe('ASYNC_REQUIRED');
    const held = lua.callFunctionAsync('total');
    expect(await codeOf(js.callFunctionAsync('total'))).toBe('ASYNC_REQUIRED');
    expect(await codeOf(lib.callFunctionAsync('price', [], { timeoutMs: 5 }))).toBe('TIMEOUT');
    // Past the dependent's limit, on its clock and for its timer.
    skip(300);
    await sleep(120);
    finishSaving();
    expect([await held, await reloading.then(() => lib.state)]).toEqual([11, 'loaded']);
  });

  test('the state of a plugin that awaits its own reload', async () => {
    const host = createHost(LUA, { functions: { reload: () => host.loader.reloadPlugin('test').then(String) } });
    const plugin = await host.load({
      lua: 'local n = 0 function on_save() return n end function on_load(_, old) n = old or 0 end function command() n = n + 1 reload() return n end',
    });
    expect([await plugin.callFunctionAsync('command'), await plugin.callFunctionAsync('command')]).toEqual([1, 2]);
  });

  test.each(['sleep(2)', 'new Promise((done) => setTimeout(done, 2))'])(
    'what a background loop does after the save: %s',
    async (pause) => {
      const seen = [];
      const { loader, load } = createHost(JS, { functions: { ack: (n) => void seen.push(n) } });
      await load({
        js: `let n = 0; export async function onSave() { await sleep(10); return n; }
        export async function onLoad(_, old) { await sleep(30); n = old ?? 0; (async () => { for (;;) { await ${pause}; ack(++n); } })(); }`,
      });
      await loader.reloadPlugin('test');
      await expect.poll(() => seen.length).toBeGreaterThan(0);
      await sleep(20);
      expect(seen).toEqual(Array.from({ length: Math.max(seen.length, 1) }, (_, index) => index + 1));
    },
  );
});
