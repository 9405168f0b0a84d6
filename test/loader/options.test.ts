import { defineRequest, optional } from 'plugbay';
import { openApi } from 'plugbay/http';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';
import { WasmManager } from 'plugbay/wasm';
import { expect, test } from 'vitest';
import { codeOf, createHost, failure, LUA, temporaryFolder } from '../support/host.js';

test.each(['permissions', 'Permission', 'permision', 'premissions', 'perms', 'required_permission'])(
  '%s is refused wherever a permission can be given',
  async (key) => {
    const context = createHost().loader.context((given) => given);
    const guard = { [key]: 'admin' };
    class Vault {}
    for (const register of [
      () => context.registerFunction('wipe', () => {}, guard),
      () => context.registerClass(Vault, { methods: { wipe: guard } }),
      () => context.registerClass(Vault, { fields: { gold: guard } }),
      () => context.registerClass(Vault, { fields: { inner: { ...optional(Vault), ...guard } } }),
    ])
      expect(await failure(register)).toMatchObject({ code: 'BAD_CONFIG', message: expect.stringContaining(key) });
    // Nothing of the refused ones remains.
    context.registerFunction('wipe', () => {}, { permission: 'admin', emission: 1 });
    context.registerClass(Vault);
  },
);

test('a permission inside a type is refused', async () => {
  class Vault {}
  const fields = { inner: { ...optional(Vault), permission: 'admin' } };
  const { loader } = createHost();
  expect(await codeOf(() => loader.context((context) => context.registerClass(Vault, { fields })))).toBe('BAD_CONFIG');
});

test('an unknown option is ignored, with one warning that has the nearest name', async () => {
  function mark() {
    this.effect(() => {}, { kye: 'a' });
  }
  const { loader, load, logs } = createHost(LUA, { functions: { mark } });
  const context = loader.context((given) => given);
  context.registerRequest('main');
  const plugin = await load({ lua: 'function main() return 1 end function effect() mark() end' });
  const { bundle } = plugin.info;
  const late = { timeout: 1 };
  const repeatable = [
    ...['callFunction', 'callFunctionAsync', 'callRequest', 'callRequestAsync'].map((method) => [
      () => plugin[method]('main', [], late),
      `${method}'s timeout .* "timeoutMs"`,
    ]),
    [() => loader.callRequest('main', [], { singal: 1 }), '"signal"'],
    [() => loader.callRequestAsync('main', [], { singal: 1 }), '"signal"'],
    [() => loader.parCallRequest('main', [], late), '"timeoutMs"'],
    [() => plugin.callFunction('main', [], new AbortController().signal), 'in place of its options'],
    [() => plugin.callFunction('effect'), `this.effect's kye .* "key"`],
    [() => loader.emit('ping', 1, late), '"timeoutMs"'],
    [() => loader.collect('ping', 1, 50), 'in place of its options'],
    [() => loader.reloadPlugin('test', '9.9.9'), '9.9.9.* version and path'],
    [() => loader.reloadPlugin('test', { verison: '1.0.0' }), '"version"'],
    [() => loader.configurePlugin('test', {}, { asDefault: true }), '"asDefaults"'],
    [() => loader.watch(temporaryFolder(), { fitler: Boolean }), '"filter"'],
    [() => loader.unloadPlugin('test', undefined, { casade: true }), '"cascade"'],
    [() => loader.unloadPluginByBundle(bundle, true), 'in place of its options'],
    [() => openApi(loader, { titel: 'Mods' }), '"title"'],
  ];
  for (const [mistake, warning] of repeatable) {
    await mistake();
    await mistake();
    expect(logs.splice(0)).toMatchObject([{ level: 'warn', message: expect.stringMatching(warning) }]);
  }
  context.registerFunction('add', () => {}, { input: ['i32'] });
  context.registerRequest(defineRequest('tick', { optinal: true }));
  context.registerRequest('draw', { permission: 'admin' });
  context.registerExtensionPoint('tools', { tpye: 'string' });
  context.registerValue('secret', 1, { permission: 'admin' });
  for (const manager of [
    new LuaManager({ engin: 'fengari' }),
    new JsManager({ module: {} }),
    new NodeManager({ trust: true, trusted: [] }),
    new WasmManager({ memoryMb: 1 }),
  ]) {
    await loader.unregisterManager(manager.format);
    context.registerManager(manager);
  }
  const hints = ['"inputs"', '"optional"', 'permission is no option', '"type"', 'takes none'];
  hints.push('"engine"', '"modules"', '"trust"', 'takes none');
  expect(logs.map(({ message }) => message)).toEqual(hints.map((hint) => expect.stringContaining(hint)));
});

test('correct options log nothing, and wrong keys that come from data do not flood the log', async () => {
  const { loader, load, logs } = createHost();
  const plugin = await load({ lua: 'function main() end' });
  plugin.callFunction('main', [], { timeoutMs: 1000, timed: true, signal: new AbortController().signal });
  loader.emit('ping', 1, { timeoutMs: 1000 });
  await loader.reloadPlugin('test', { version: '1.0.0', path: plugin.info.path });
  expect(logs).toEqual([]);
  for (let index = 0; index < 300; index++) loader.emit('ping', 1, { [index]: true });
  expect(logs).toHaveLength(200);
});

test('what was always refused still is, with the nearest name', async () => {
  const { loader, load } = createHost();
  await load({ lua: '' });
  for (const [mistake, hint] of [
    [() => loader.save({ dorp: [] }), '"drop"'],
    [() => loader.on('laod', () => {}), '"load"'],
    [() => loader.configurePlugin('test', { limits: { timeout: 1 } }), '"timeoutMs"'],
    [() => loader.unloadPlugin('test', { cascade: true }), 'Options come after the version'],
  ])
    expect((await failure(mistake)).message).toContain(hint);
});

test('configurePlugin keeps the limits that it is not given', async () => {
  const { loader, load } = createHost(LUA, { plugins: { test: { limits: { memoryMb: 2 } } } });
  loader.configurePlugin('test', { limits: { timeoutMs: 9000, memoryMb: undefined } });
  expect(loader.pluginOptions('test')).toEqual({ limits: { memoryMb: 2, timeoutMs: 9000 } });
  const plugin = await load({ lua: 'function grow() return #("x"):rep(8 << 20) end' });
  expect(await codeOf(() => plugin.callFunction('grow'))).toBe('OUT_OF_MEMORY');
});

test('a method that takes no options warns of any, but not of the index that map passes', async () => {
  const { loader, write, messages } = createHost();
  await Promise.all([write('a', { lua: '' })].map(loader.loadPluginNow, loader));
  await loader.restore((await loader.save()).bytes, { plugins: ['a'] });
  expect(messages('warn')).toEqual(["restore's plugins is no option, and is ignored. Use exact."]);
});
