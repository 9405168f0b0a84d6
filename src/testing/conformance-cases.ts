import assert from 'node:assert/strict';
import { packBundle } from '../index.js';
import { type Case, failure } from './conformance-case.js';
import { type ConformanceSources, type Fixture, SAMPLES, type Sample } from './conformance-fixture.js';

/** A fault stops its own plugin, and only until that is reloaded. */
async function expectFault(fixture: Fixture, sources: ConformanceSources, source: 'spins' | 'hoards'): Promise<void> {
  const isTime = source === 'spins';
  fixture.loader.configurePlugin('subject', {
    limits: isTime ? {} : { memoryMb: fixture.options.leastMemoryMb ?? 16 },
  });
  const plugin = await fixture.load(sources[source]);
  const neighbour = await fixture.load(sources.constant('well'), 'other');
  const call = plugin.callFunctionAsync(isTime ? 'spin' : 'hoard', [], isTime ? { timeoutMs: 50 } : {});
  await failure(call, isTime ? 'TIMEOUT' : 'OUT_OF_MEMORY');
  assert.equal(plugin.state, 'failed');
  assert.equal(await neighbour.callFunctionAsync('get'), 'well');
  await fixture.loader.reloadPlugin('subject');
  assert.equal(plugin.state, 'loaded');
}

export const CASES: readonly Case[] = [
  {
    name: 'loads from a folder and from a zip',
    async run(fixture, { constant }) {
      const folder = fixture.write(fixture.bundle(constant('stored')));
      await packBundle(folder, `${folder}.zip`);
      for (const path of [folder, `${folder}.zip`]) {
        const plugin = fixture.loader.getPluginByBundle(await fixture.loader.loadPluginNow(path));
        assert.equal(await plugin.callFunctionAsync('get'), 'stored');
        await fixture.loader.unregisterPlugin('subject');
      }
    },
  },
  {
    name: 'keeps plugins apart',
    async run(fixture, { constant }) {
      const ids = ['a', 'b', 'c'];
      const plugins = await Promise.all(ids.map((id) => fixture.load(constant(id), id)));
      assert.deepEqual(await Promise.all(plugins.map((plugin) => plugin.callFunctionAsync('get'))), ids);
    },
  },
  {
    name: 'offers only the functions that the plugin defines',
    async run(fixture, { constant }) {
      const plugin = await fixture.load(constant('x'));
      for (const name of ['other', 'twice', 'constructor', 'toString', '__proto__'])
        await failure(plugin.callFunctionAsync(name), 'UNKNOWN_FUNCTION');
      fixture.loader.context((context) => context.registerRequest('absent'));
      await failure(fixture.load(constant('x'), 'other'), 'MISSING_REQUEST');
    },
  },
  {
    name: 'runs the new code after a reload, and after an unload',
    async run(fixture, { constant }) {
      const { loader } = fixture;
      const plugin = loader.getPluginByBundle(
        await loader.loadPluginNow(fixture.write(fixture.bundle(constant('one')))),
      );
      fixture.write(fixture.bundle(constant('two')));
      assert.equal(await plugin.callFunctionAsync('get'), 'one');
      await loader.reloadPlugin('subject');
      assert.equal(await plugin.callFunctionAsync('get'), 'two');
      await loader.unloadPlugin('subject');
      await failure(plugin.callFunctionAsync('get'), 'NOT_LOADED');
      await loader.loadPluginNow(fixture.write(fixture.bundle(constant('three'))));
      assert.equal(await plugin.callFunctionAsync('get'), 'three');
    },
  },
  {
    name: 'says so when the main file is missing',
    async run(fixture) {
      await failure(fixture.load({ 'notes.txt': '' }), 'NOT_FOUND');
    },
  },
  ...Object.entries(SAMPLES).map(
    ([sample, values]): Case => ({
      name: `carries ${sample} exactly`,
      needs: 'echo',
      sample: sample as Sample,
      async run(fixture, { echo }) {
        const plugin = await fixture.load(echo);
        for (const value of values) assert.deepEqual(await plugin.callFunctionAsync('echo', [value]), value);
      },
    }),
  ),
  {
    name: 'reports an error, and goes on',
    needs: 'fails',
    async run(fixture, { fails }) {
      const plugin = await fixture.load(fails);
      const error = await failure(plugin.callFunctionAsync('fail'), 'SCRIPT_ERROR');
      assert.match(error.message, /^subject-v1\.0\.0\..*boom/s);
      await plugin.callFunctionAsync('ok');
    },
  },
  {
    name: 'refuses broken code, and keeps the old in a reload',
    needs: 'broken',
    async run(fixture, { broken, constant }) {
      assert.equal((await failure(fixture.load(broken, 'other'))).bundle?.id, 'other');
      const plugin = await fixture.load(constant('old'));
      await failure(fixture.loader.reloadPlugin('subject', { path: fixture.bundle(broken) }));
      assert.equal(await plugin.callFunctionAsync('get'), 'old');
    },
  },
  {
    name: "calls the host, and gives a host function's error as the cause",
    needs: 'callsHost',
    async run(fixture, { callsHost }) {
      const plugin = await fixture.load(callsHost);
      assert.equal(
        (await failure(plugin.callFunctionAsync('relay', ['throw']), 'SCRIPT_ERROR')).cause,
        fixture.hostError,
      );
      assert.equal(await plugin.callFunctionAsync('relay', ['ab']), 'abab');
    },
  },
  {
    name: 'waits for the host, in many calls at once, but not in a synchronous one',
    needs: 'waits',
    async run(fixture, { waits }) {
      const plugin = await fixture.load(waits);
      const values = ['a', 'b', 'c'];
      assert.deepEqual(await Promise.all(values.map((value) => plugin.callFunctionAsync('wait', [value]))), values);
      await failure((async () => plugin.callFunction('wait', ['a']))(), 'ASYNC_REQUIRED');
    },
  },
  {
    name: 'reads its own files, and no others',
    needs: 'readsFile',
    async run(fixture, { readsFile }) {
      const plugin = await fixture.load(readsFile, 'subject', { 'data/é.txt': 'Zoë' });
      assert.equal(await plugin.callFunctionAsync('read', ['data/é.txt']), 'Zoë');
      await failure(plugin.callFunctionAsync('read', ['../secret.txt']), 'PERMISSION_DENIED');
    },
  },
  {
    name: "reaches its dependency's present code",
    needs: 'dependent',
    async run(fixture, { dependent, constant }) {
      await fixture.load(constant('one'), 'other');
      const plugin = await fixture.load(dependent, 'subject', { 'config.toml': 'depends.other = "1"' });
      assert.equal(await plugin.callFunctionAsync('ask'), 'one');
      await fixture.loader.reloadPlugin('other', { path: fixture.bundle(constant('two'), 'other') });
      assert.equal(await plugin.callFunctionAsync('ask'), 'two');
    },
  },
  {
    name: 'hands its state over in a reload, and starts afresh after an unload',
    needs: 'counter',
    async run(fixture, { counter }) {
      const plugin = await fixture.load(counter);
      assert.equal(await plugin.callFunctionAsync('count'), 1);
      await fixture.loader.reloadPlugin('subject');
      assert.equal(await plugin.callFunctionAsync('count'), 2);
      await fixture.loader.unloadPlugin('subject');
      await fixture.loader.loadPlugin('subject');
      assert.equal(await plugin.callFunctionAsync('count'), 1);
    },
  },
  {
    name: 'hears and emits events',
    needs: 'listens',
    async run(fixture, { listens }) {
      await fixture.load(listens);
      let timer: NodeJS.Timeout | undefined;
      const heard = await new Promise((resolve) => {
        timer = setTimeout(resolve, 5000, 'no event within 5 seconds');
        fixture.loader.on('event', ({ event, data }) => resolve({ event, data }));
        fixture.loader.emit('ping', 'hello');
      });
      clearTimeout(timer);
      assert.deepEqual(heard, { event: 'pong', data: 'hello' });
    },
  },
  {
    name: 'stops a plugin at its deadline',
    needs: 'spins',
    guarantee: 'time',
    run: (fixture, sources) => expectFault(fixture, sources, 'spins'),
  },
  {
    name: 'stops a plugin at its memory limit',
    needs: 'hoards',
    guarantee: 'memory',
    run: (fixture, sources) => expectFault(fixture, sources, 'hoards'),
  },
];
