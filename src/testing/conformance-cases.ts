import assert from 'node:assert/strict';
import { packBundle } from '../index.js';
import { type Case, failure } from './conformance-case.js';
import { type ConformanceSources, SAMPLES, type Sample, type Trial } from './conformance-trial.js';

/** A fault stops its own plugin, and only until that is reloaded. */
async function expectFault(trial: Trial, sources: ConformanceSources, source: 'spins' | 'hoards'): Promise<void> {
  const isTime = source === 'spins';
  trial.loader.configurePlugin('subject', { limits: isTime ? {} : { memoryMb: trial.options.leastMemoryMb ?? 16 } });
  const plugin = await trial.load(sources[source]);
  const neighbour = await trial.load(sources.constant('well'), 'other');
  const call = plugin.callFunctionAsync(isTime ? 'spin' : 'hoard', [], isTime ? { timeoutMs: 50 } : {});
  await failure(call, isTime ? 'TIMEOUT' : 'OUT_OF_MEMORY');
  assert.equal(plugin.state, 'failed');
  assert.equal(await neighbour.callFunctionAsync('get'), 'well');
  await trial.loader.reloadPlugin('subject');
  assert.equal(plugin.state, 'loaded');
}

export const CASES: readonly Case[] = [
  {
    name: 'loads from a folder and from a zip',
    async run(trial, { constant }) {
      const folder = trial.write(trial.bundle(constant('stored')));
      await packBundle(folder, `${folder}.zip`);
      for (const path of [folder, `${folder}.zip`]) {
        const plugin = trial.loader.getPluginByBundle(await trial.loader.loadPluginNow(path));
        assert.equal(await plugin.callFunctionAsync('get'), 'stored');
        await trial.loader.unregisterPlugin('subject');
      }
    },
  },
  {
    name: 'keeps plugins apart',
    async run(trial, { constant }) {
      const ids = ['a', 'b', 'c'];
      const plugins = await Promise.all(ids.map((id) => trial.load(constant(id), id)));
      assert.deepEqual(await Promise.all(plugins.map((plugin) => plugin.callFunctionAsync('get'))), ids);
    },
  },
  {
    name: 'offers only the functions that the plugin defines',
    async run(trial, { constant }) {
      const plugin = await trial.load(constant('x'));
      for (const name of ['other', 'twice', 'constructor', 'toString', '__proto__'])
        await failure(plugin.callFunctionAsync(name), 'UNKNOWN_FUNCTION');
      trial.loader.context((context) => context.registerRequest('absent'));
      await failure(trial.load(constant('x'), 'other'), 'MISSING_REQUEST');
    },
  },
  {
    name: 'runs the new code after a reload, and after an unload',
    async run(trial, { constant }) {
      const { loader } = trial;
      const plugin = loader.getPluginByBundle(await loader.loadPluginNow(trial.write(trial.bundle(constant('one')))));
      trial.write(trial.bundle(constant('two')));
      assert.equal(await plugin.callFunctionAsync('get'), 'one');
      await loader.reloadPlugin('subject');
      assert.equal(await plugin.callFunctionAsync('get'), 'two');
      await loader.unloadPlugin('subject');
      await failure(plugin.callFunctionAsync('get'), 'NOT_LOADED');
      await loader.loadPluginNow(trial.write(trial.bundle(constant('three'))));
      assert.equal(await plugin.callFunctionAsync('get'), 'three');
    },
  },
  {
    name: 'says so when the main file is missing',
    async run(trial) {
      await failure(trial.load({ 'notes.txt': '' }), 'NOT_FOUND');
    },
  },
  ...Object.entries(SAMPLES).map(
    ([sample, values]): Case => ({
      name: `carries ${sample} exactly`,
      needs: 'echo',
      sample: sample as Sample,
      async run(trial, { echo }) {
        const plugin = await trial.load(echo);
        for (const value of values) assert.deepEqual(await plugin.callFunctionAsync('echo', [value]), value);
      },
    }),
  ),
  {
    name: 'reports an error, and goes on',
    needs: 'fails',
    async run(trial, { fails }) {
      const plugin = await trial.load(fails);
      const error = await failure(plugin.callFunctionAsync('fail'), 'SCRIPT_ERROR');
      assert.match(error.message, /^subject-v1\.0\.0\..*boom/s);
      await plugin.callFunctionAsync('ok');
    },
  },
  {
    name: 'refuses broken code, and keeps the old in a reload',
    needs: 'broken',
    async run(trial, { broken, constant }) {
      assert.equal((await failure(trial.load(broken, 'other'))).bundle?.id, 'other');
      const plugin = await trial.load(constant('old'));
      await failure(trial.loader.reloadPlugin('subject', { path: trial.bundle(broken) }));
      assert.equal(await plugin.callFunctionAsync('get'), 'old');
    },
  },
  {
    name: "calls the host, and gives a host function's error as the cause",
    needs: 'callsHost',
    async run(trial, { callsHost }) {
      const plugin = await trial.load(callsHost);
      assert.equal(
        (await failure(plugin.callFunctionAsync('relay', ['throw']), 'SCRIPT_ERROR')).cause,
        trial.hostError,
      );
      assert.equal(await plugin.callFunctionAsync('relay', ['ab']), 'abab');
    },
  },
  {
    name: 'waits for the host, in many calls at once, but not in a synchronous one',
    needs: 'waits',
    async run(trial, { waits }) {
      const plugin = await trial.load(waits);
      const values = ['a', 'b', 'c'];
      assert.deepEqual(await Promise.all(values.map((value) => plugin.callFunctionAsync('wait', [value]))), values);
      await failure((async () => plugin.callFunction('wait', ['a']))(), 'ASYNC_REQUIRED');
    },
  },
  {
    name: 'reads its own files, and no others',
    needs: 'readsFile',
    async run(trial, { readsFile }) {
      const plugin = await trial.load(readsFile, 'subject', { 'data/é.txt': 'Zoë' });
      assert.equal(await plugin.callFunctionAsync('read', ['data/é.txt']), 'Zoë');
      await failure(plugin.callFunctionAsync('read', ['../secret.txt']), 'PERMISSION_DENIED');
    },
  },
  {
    name: "reaches its dependency's present code",
    needs: 'dependent',
    async run(trial, { dependent, constant }) {
      await trial.load(constant('one'), 'other');
      const plugin = await trial.load(dependent, 'subject', { 'config.toml': 'depends.other = "1"' });
      assert.equal(await plugin.callFunctionAsync('ask'), 'one');
      await trial.loader.reloadPlugin('other', { path: trial.bundle(constant('two'), 'other') });
      assert.equal(await plugin.callFunctionAsync('ask'), 'two');
    },
  },
  {
    name: 'hands its state over in a reload, and starts afresh after an unload',
    needs: 'counter',
    async run(trial, { counter }) {
      const plugin = await trial.load(counter);
      assert.equal(await plugin.callFunctionAsync('count'), 1);
      await trial.loader.reloadPlugin('subject');
      assert.equal(await plugin.callFunctionAsync('count'), 2);
      await trial.loader.unloadPlugin('subject');
      await trial.loader.loadPlugin('subject');
      assert.equal(await plugin.callFunctionAsync('count'), 1);
    },
  },
  {
    name: 'hears and emits events',
    needs: 'listens',
    async run(trial, { listens }) {
      await trial.load(listens);
      let timer: NodeJS.Timeout | undefined;
      const heard = await new Promise((resolve) => {
        timer = setTimeout(resolve, 5000, 'no event within 5 seconds');
        trial.loader.on('event', ({ event, data }) => resolve({ event, data }));
        trial.loader.emit('ping', 'hello');
      });
      clearTimeout(timer);
      assert.deepEqual(heard, { event: 'pong', data: 'hello' });
    },
  },
  {
    name: 'stops a plugin at its deadline',
    needs: 'spins',
    guarantee: 'time',
    run: (trial, sources) => expectFault(trial, sources, 'spins'),
  },
  {
    name: 'stops a plugin at its memory limit',
    needs: 'hoards',
    guarantee: 'memory',
    run: (trial, sources) => expectFault(trial, sources, 'hoards'),
  },
];
