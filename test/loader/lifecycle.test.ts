import { execFileSync } from 'node:child_process';
import { tracingChannel } from 'node:diagnostics_channel';
import { join } from 'node:path';
import { defineRequest, SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';
import { expect, onTestFinished, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { codeOf, createHost, FENGARI, failure, LUA, NODE, sleep, writeFiles } from '../support/host.js';

function gate() {
  const made = {};
  made.opened = new Promise((resolve) => Object.assign(made, { open: resolve }));
  return made;
}

test('a plugin goes through its states, and registering runs none of its code', async () => {
  const { loader, write, messages, events } = createHost(LUA, {
    functions: {
      state() {
        return this.plugin.state;
      },
    },
  });
  const path = write('a', { lua: 'print(state())' });
  const bundle = await loader.registerPlugin(path);
  const plugin = loader.getPluginByBundle({ ...bundle });
  expect([plugin.state, messages(), plugin.info.path]).toEqual(['registered', [], path]);
  expect(await codeOf(loader.registerPlugin(path))).toBe('ALREADY_REGISTERED');
  expect(await loader.loadPlugin('a', '1.0.0')).toEqual(bundle);
  expect([plugin.state, messages()]).toEqual(['loaded', ['loading']]);
  await loader.unloadPluginByBundle(bundle);
  write('a', { lua: 'error("no")' });
  await failure(loader.loadPluginNow(path));
  expect(plugin.state).toBe('failed');
  await loader.unregisterPlugin('a');
  expect([loader.getPlugin('a'), loader.plugins, events]).toEqual([undefined, [], ['load a', 'unload a', 'fail a']]);
  expect(await codeOf(() => loader.getPluginByBundle(bundle))).toBe('NOT_FOUND');
});

test('each plugin starts as soon as its own dependencies are up', async () => {
  const slow = gate();
  const { loader, write, events } = createHost(LUA, { functions: { wait: () => slow.opened } });
  const progress = [];
  loader.on('progress', ({ bundle, done, total }) => progress.push(`${bundle.id} ${done}/${total}`));
  loader.on('load', ({ bundle }) => bundle.id === 'd' && slow.open());
  await loader.loadPlugins([
    write('a', { lua: 'wait()' }),
    write('b', { lua: '', toml: 'depends.a = "1"' }),
    write('c', { lua: '' }),
    write('d', { lua: '', toml: 'depends.c = "1"' }),
  ]);
  expect(events).toEqual(['load c', 'load d', 'load a', 'load b']);
  expect(progress).toEqual(['c 1/4', 'd 2/4', 'a 3/4', 'b 4/4']);
});

test('a long chain loads with few files open', () => {
  const { write, folder } = createHost();
  for (let n = 0; n < 400; n++) write(`p${n}`, { lua: '', toml: n ? `depends.p${n - 1} = "1"` : '' });
  const script = `import { SimpleLoader } from 'plugbay'; import { LuaManager } from 'plugbay/lua';
    const loader = new SimpleLoader(); loader.context((c) => c.registerManager(new LuaManager()));
    await loader.loadPluginNow(process.argv[1] + '/p0-v1.0.0.lua');
    console.log(String((await loader.loadDirectory(process.argv[1])).loaded.length)); await loader.stop();`;
  expect(
    execFileSync(
      'sh',
      ['-c', 'ulimit -n 80 && exec "$@"', '-', process.execPath, '--input-type=module', '-e', script, folder],
      { encoding: 'utf8' },
    ),
  ).toBe('400\n');
});

test('operations that overlap take effect in the order they were called', async () => {
  const { loader, write, events } = createHost();
  const path = write('a', { lua: 'sleep(2) function on_unload() sleep(2) end' });
  await Promise.all([
    loader.loadPluginNow(path),
    loader.loadPlugins([path, path]),
    loader.loadPlugin('a'),
    loader.unloadPlugin('a'),
    loader.unloadPlugin('a'),
    loader.loadPluginNow(path),
  ]);
  expect(events).toEqual(['load a', 'unload a', 'load a']);
  await Promise.all([loader.unregisterPlugin('a'), loader.loadPluginNow(path)]);
  expect(loader.getPlugin('a').state).toBe('loaded');
});

test('stop waits for what is starting, unloads it, and starts no more', async () => {
  const started = gate();
  const finish = gate();
  const { loader, write, events } = createHost(LUA, { functions: { wait: () => started.open() ?? finish.opened } });
  const loading = loader.loadPlugins([write('a', { lua: 'wait()' }), write('b', { lua: '', toml: 'depends.a = "1"' })]);
  await started.opened;
  const stopping = loader.stop();
  finish.open();
  await Promise.all([stopping, loader.stop()]);
  expect(events).toEqual(['load a', 'unload a']);
  expect((await loading).failed).toMatchObject([{ error: { code: 'ABORTED' } }]);
  expect(await codeOf(loader.loadPluginNow(write('c', { lua: '' })))).toBe('ABORTED');
});

test('an unload lets calls under way finish first', async () => {
  const { loader, load, messages } = createHost();
  const plugin = await load({
    lua: 'function slow() sleep(20) print("done") return 1 end function on_unload() print("bye") end',
  });
  const call = plugin.callFunctionAsync('slow');
  await loader.unloadPlugin('test');
  expect([messages(), await call]).toEqual([['done', 'bye'], 1]);
});

test('a call that awaits its own unload later on does not deadlock', async () => {
  steadyDeadlines();
  const host = createHost(LUA, {
    limits: { timeoutMs: 1000 },
    functions: { quit: () => sleep(1).then(() => host.loader.unloadPlugin('test')) },
  });
  expect(await (await host.load({ lua: 'function run() quit() return 1 end' })).callFunctionAsync('run')).toBe(1);
});

test('a host function may load another plugin while its caller is loading', async () => {
  const host = createHost(LUA, {
    functions: { fetch_extra: () => host.loader.loadPluginNow(host.write('extra', { lua: '' })).then(String) },
  });
  await host.load({ lua: 'function on_load() print(fetch_extra()) end' });
  expect(host.messages()).toEqual(['extra-v1.0.0.lua']);
});

test('one request goes to all: in turn, awaiting each, or all at once', async () => {
  // Each turn of the event loop is one step, so the shorter wait ends first however slow the machine is.
  async function steps(count) {
    for (let step = 0; step < count; step++) await new Promise(setImmediate);
  }
  const { loader, write, messages } = createHost(LUA, { functions: { steps } });
  const tick = defineRequest('tick', { inputs: ['u8'], output: 'i32', optional: true });
  loader.context((context) => context.registerRequest(tick));
  const waits = (id, factor) =>
    write(id, {
      lua: `function tick(ms) if ms > 0 then steps(ms * ${factor}) print("${id}") end return ${factor} end`,
    });
  await loader.loadPlugins([
    waits('b', 1),
    waits('a', 30),
    write('c', { lua: '' }),
    write('d', { lua: 'function tick() error("x") end' }),
  ]);
  const answers = [
    { bundle: { id: 'a' }, ok: true, value: 30 },
    { bundle: { id: 'b' }, ok: true, value: 1 },
    { bundle: { id: 'd' }, ok: false, error: { code: 'SCRIPT_ERROR' } },
  ];
  expect(loader.callRequest(tick, [0])).toMatchObject(answers);
  expect(await loader.callRequestAsync(tick, [1])).toMatchObject(answers);
  expect(await loader.parCallRequest('tick', [1])).toMatchObject(answers);
  expect(messages()).toEqual(['a', 'b', 'b', 'a']);
  expect(await codeOf(() => loader.callRequest(tick, ['x']))).toBe('BAD_VALUE');
  expect(await failure(() => loader.callRequest('tikc'))).toMatchObject({
    code: 'UNKNOWN_FUNCTION',
    message: expect.stringContaining('Did you mean "tick"'),
  });
  expect([loader.getPlugin('a').implements(tick), loader.getPlugin('c').implements('tick')]).toEqual([true, false]);
  expect(await codeOf(() => loader.getPlugin('c').callRequest(tick, [0]))).toBe('MISSING_REQUEST');
});

test('a custom manager gets bundles, dependencies and reload from the core', async () => {
  const { loader, load, folder } = createHost();
  const steps = [];
  const manager = {
    format: 'json',
    start: () => void steps.push('start'),
    stop: () => void steps.push('stop'),
    registerPlugin: ({ files }) => JSON.parse(files.readText('main.json')).manifest,
    loadPlugin({ files, api }) {
      const { value } = JSON.parse(files.readText('main.json'));
      return {
        functions: {
          get() {
            return [value, api.plugin('base').get(), this.canWait, this.deadline > performance.now()];
          },
        },
        dispose: () => void steps.push('dispose'),
      };
    },
  };
  loader.context((context) => context.registerManager(manager));
  await load({ lua: 'function get() return "base" end' }, 'base');
  const save = (value) =>
    join(
      writeFiles(folder, { 'data-v1.0.0.json': JSON.stringify({ value, manifest: { depends: { base: '1' } } }) }),
      'data-v1.0.0.json',
    );
  await loader.loadPluginNow(save(1));
  save(2);
  await loader.reloadPlugin('data');
  expect(loader.getPlugin('data').callFunction('get')).toEqual([2, 'base', false, true]);
  expect(await codeOf(loader.unregisterManager('lua'))).toBe('IN_USE');
  await loader.unregisterManager('json');
  expect(steps).toEqual(['start', 'dispose', 'dispose', 'stop']);
  expect(await codeOf(loader.loadPluginNow(save(3)))).toBe('UNKNOWN_FORMAT');
  await loader.reloadPlugin('base');
});

test.each([
  [NODE, 'timeoutMs'],
  [NODE, 'memoryMb'],
  [FENGARI, 'memoryMb'],
])('a limit that cannot be enforced is never ignored: %o', async (target, key) => {
  const plugin = { lua: 'print("ran")', js: 'throw new Error("ran")' };
  const strict = createHost(target, { plugins: { test: { limits: { [key]: 500 } } } });
  expect([await codeOf(strict.load(plugin)), strict.logs]).toEqual(['BAD_CONFIG', []]);
  const loose = createHost(target, { limits: { [key]: 5000 } });
  await loose.load({ lua: '', js: '' });
  expect(loose.messages('warn')).toEqual([expect.stringContaining(`limits.${key}`)]);
});

test("the host's own mistakes are named", async () => {
  const { loader, load } = createHost();
  const plugin = await load({ lua: 'function f() end' });
  const inContext = (work) => () => loader.context(work);
  const mistakes = [
    [() => new SimpleLoader({ limits: { timeoutMS: 1 } }), 'BAD_CONFIG', 'Did you mean "timeoutMs"'],
    [() => new SimpleLoader({ limits: { memoryMb: -1 } }), 'BAD_CONFIG', 'above 0'],
    [() => loader.configurePlugin('a', { grants: ['fs.read:saves'] }), 'BAD_CONFIG', 'which folder'],
    [() => new LuaManager({ engine: 'luajit' }), 'BAD_CONFIG', 'fengari'],
    [() => defineRequest('onSave'), 'BAD_CONFIG', 'reserved'],
    [() => defineRequest('plugbayTick'), 'BAD_CONFIG', 'reserved'],
    [() => defineRequest('a', { inputs: ['int'] }), 'BAD_CONFIG', 'no type'],
    [inContext((context) => context.registerFunction('print', () => {})), 'BAD_CONFIG', 'built-in global in lua'],
    [inContext((context) => context.registerFunction('JSON', () => {})), 'BAD_CONFIG', 'built-in global in js'],
    [inContext((context) => context.registerFunction('sleep', () => {})), 'ALREADY_REGISTERED', 'sleep'],
    [inContext((context) => context.registerManager(LuaManager)), 'BAD_CONFIG', 'new LuaManager()'],
    [() => plugin.callFunction('f', 5), 'BAD_VALUE', 'as a list'],
    [() => plugin.callFunction('f', [], { timeoutMs: 0 }), 'BAD_CONFIG', 'above 0'],
    [() => loader.on('loaded', () => {}), 'BAD_CONFIG', 'load, unload'],
    [() => loader.getPluginByBundle(Promise.resolve()), 'NOT_FOUND', 'once awaited'],
    [() => loader.loadPlugins('a'), 'BAD_VALUE', 'Pass a list'],
    [() => loader.unloadPlugin('test', '1'), 'NOT_FOUND', 'only in 1.0.0'],
  ];
  for (const [mistake, code, text] of mistakes)
    expect(await failure(mistake)).toMatchObject({ code, message: expect.stringContaining(text) });
});

test("a host's listener that throws is logged, and one that is removed is not called", async () => {
  const { loader, load, messages } = createHost();
  loader.on('load', () => Promise.reject(new Error('mine')));
  loader.on('load', () => expect.unreachable())();
  expect((await load({ lua: '' })).state).toBe('loaded');
  expect(messages('error')).toEqual([expect.stringContaining('mine')]);
});

test('stats count calls, errors, time and memory, across reloads', async () => {
  const { loader, load } = createHost();
  const plugin = await load({
    lua: 'function f() end function bad() error() end function slow() sleep(30) end function hold() big = ("x"):rep(2e6) end',
  });
  for (let n = 0; n < 1000; n++) plugin.callFunction('f');
  await failure(() => plugin.callFunction('bad'));
  await loader.reloadPlugin('test');
  const before = plugin.stats();
  await plugin.callFunctionAsync('slow');
  plugin.callFunction('hold');
  const after = plugin.stats();
  expect(after).toMatchObject({ calls: 1003, errors: 1 });
  expect(after.timeMs - before.timeMs).toBeGreaterThan(25);
  expect(after.memoryBytes - before.memoryBytes).toBeGreaterThan(1.9e6);
});

test('loads and calls are traced on diagnostics channels', async () => {
  const seen = [];
  for (const kind of ['load', 'call']) {
    const handlers = Object.fromEntries(
      ['start', 'end', 'asyncEnd', 'error'].map((step) => [
        step,
        ({ bundle, name, result }) =>
          seen.push([kind, bundle.id, name, step, step === 'asyncEnd' && result].filter(Boolean).join(' ')),
      ]),
    );
    tracingChannel(`plugbay:${kind}`).subscribe(handlers);
    onTestFinished(() => void tracingChannel(`plugbay:${kind}`).unsubscribe(handlers));
  }
  const plugin = await createHost().load({ lua: 'function slow() return sleep(1, 7) end function bad() error() end' });
  expect(seen.splice(0).filter((line) => line.startsWith('load'))).toEqual([
    'load test load start',
    'load test load end',
    'load test load asyncEnd',
  ]);
  await plugin.callFunctionAsync('slow');
  await failure(() => plugin.callFunction('bad'));
  expect(seen).toEqual(
    ['slow start', 'slow end', 'slow asyncEnd 7', 'bad start', 'bad error', 'bad end'].map(
      (line) => `call test ${line}`,
    ),
  );
});

test.each([
  'api.set_interval(function() sleep(30) end, 5)',
  'local function tick() api.set_timeout(tick, 5) sleep(30) end api.set_timeout(tick)',
])('timers that keep a plugin busy do not keep it from being unloaded: %s', async (lua) => {
  const { loader, load, events } = createHost();
  await load({ lua });
  await sleep(20);
  await loader.stop();
  expect(events).toEqual(['load test', 'unload test']);
});
