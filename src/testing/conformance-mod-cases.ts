// The cases for managers that have opted in. Each registers what it needs, so that no other manager meets these names.

import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Callback, PluginError } from '../index.js';
import { type Case, failure } from './conformance-case.js';
import type { Fixture } from './conformance-fixture.js';
import type { Source } from './make-bundle.js';

/** A plugin that has this many handles is refused another. */
const MOST_HANDLES = 100_000;
const HANDLES_IN_A_CALL = 10_000;
const AN_HOUR_MS = 3_600_000;
/** Time limits that are short enough to wait out. A limit also covers the load, so a slow machine needs the second. */
const SHORT_LIMIT_MS = 500;
const LONGER_LIMIT_MS = 2500;

/** Values, each with what a language that has only numbers, lists and maps makes of it. */
const RICH_SAMPLES: Record<string, readonly (readonly [exact: unknown, plain: unknown])[]> = {
  dates: [
    [new Date(5), 5],
    [{ at: new Date(-1e12) }, { at: -1e12 }],
  ],
  'Maps and Sets': [
    [new Map([['a', new Set([2, 1])]]), { a: [2, 1] }],
    [new Set(['x', [true]]), ['x', [true]]],
  ],
  'typed arrays': [
    [new Float32Array([0.5, -2]), [0.5, -2]],
    [new Int16Array([9, -7, 8, 9]).subarray(1, 3), [-7, 8]],
  ],
};

class Point {
  x: number;

  constructor(x: number) {
    this.x = x;
  }
}

class Crate {
  readonly label = 'crate';
  readonly secret = 'unlisted';
  weight = 1;
  place = new Point(2);
  isBroken = false;

  add(more: number): number {
    this.weight += more;
    return this.weight;
  }

  smash(): void {
    this.isBroken = true;
  }
}

/** Gives the function that calls the plugin. */
async function load(fixture: Fixture, ...bundle: Parameters<Fixture['load']>) {
  const plugin = await fixture.load(...bundle);
  return (name: string, ...args: unknown[]): Promise<unknown> => plugin.callFunctionAsync(name, args);
}

function loadWithCrates(fixture: Fixture, source: Source | undefined) {
  fixture.loader.context((context) => {
    context.registerClass(Point, { fields: ['x'], copy: ({ x }) => new Point(x) });
    context.registerClass(Crate, {
      fields: { label: 'string', weight: { type: 'i32', write: true }, place: { type: Point, write: true } },
      methods: { add: { inputs: ['i32'], output: 'i32' }, smash: { permission: 'smash' } },
      valid: (crate) => !crate.isBroken,
    });
  });
  return load(fixture, source);
}

/** Gives the list that the callbacks go to, as the host functions `keep` and `borrow` get them. */
function takeCallbacks({ loader }: Fixture): Callback[] {
  const taken: Callback[] = [];
  loader.context((context) => {
    context.registerFunction('keep', (callback) => void taken.push(callback), { inputs: ['function'] });
    const borrow = (callback: Callback): Promise<unknown> => {
      taken.push(callback);
      return callback.async(4);
    };
    context.registerFunction('borrow', borrow, { inputs: ['function'], functions: 'borrow', async: true });
    context.registerFunction('refuse', () => {});
  });
  return taken;
}

/** Gives the list of the texts whose effects are applied. All have one key. */
function takeEffects({ loader }: Fixture): string[] {
  const applied: string[] = [];
  loader.context((context) =>
    context.registerFunction('provide', function (text) {
      const apply = (): (() => unknown) => {
        if (text === 'throw') throw new Error('refused by the host');
        applied.push(text);
        return () => applied.splice(applied.indexOf(text), 1);
      };
      this.effect(apply, { key: 'text' });
    }),
  );
  return applied;
}

export const MOD_CASES: readonly Case[] = [
  {
    name: 'nests namespaces, and has the values in them',
    needs: 'names',
    async run(fixture, { names }) {
      fixture.loader.context((context) => {
        context.registerNamespace('world');
        context.registerFunction('world.map.size', () => 64);
        context.registerValue('world.TILES', ['grass']);
      });
      assert.deepEqual(await (await load(fixture, names))('names'), [64, ['grass']]);
    },
  },
  ...Object.entries(RICH_SAMPLES).map(
    ([kind, samples]): Case => ({
      name: `carries ${kind}`,
      needs: 'echo',
      async run(fixture, { echo }) {
        const call = await load(fixture, echo);
        for (const [exact, plain] of samples)
          assert.deepEqual(await call('echo', exact), fixture.options.richValues === 'plain' ? plain : exact);
      },
    }),
  ),
  {
    name: "uses an object's fields and methods",
    needs: 'objects',
    async run(fixture, { objects }) {
      const call = await loadWithCrates(fixture, objects);
      const crate = new Crate();
      await call('write', crate, 'weight', 5);
      assert.deepEqual([await call('invoke', crate, 'add', 2), crate.weight], [7, 7]);
      assert.equal(await call('read', crate, 'label'), 'crate');
    },
  },
  {
    name: 'has one value for one object, and gives the same object back',
    needs: 'objects',
    async run(fixture, { objects }) {
      const call = await loadWithCrates(fixture, objects);
      const crate = new Crate();
      assert.deepEqual([await call('same', crate, crate), await call('same', crate, new Crate())], [true, false]);
      assert.equal(await call('read', { crate }, 'crate'), crate);
      assert.equal(await call('valid', crate), true);
      crate.smash();
      assert.equal(await call('valid', crate), false);
    },
  },
  {
    name: 'reaches only what a class lists, and nothing of a stale object',
    needs: 'objects',
    needsHandles: true,
    async run(fixture, { objects }) {
      const call = await loadWithCrates(fixture, objects);
      const crate = new Crate();
      for (const name of ['secret', 'isBroken', 'constructor', '__proto__', '__index'])
        assert.equal(await call('read', crate, name), undefined, `It should read nothing as ${name}.`);
      for (const name of ['label', 'secret', 'add', '__proto__'])
        await failure(call('write', crate, name, 'x'), 'BAD_VALUE');
      await failure(call('write', crate, 'weight', 'heavy'), 'BAD_VALUE');
      await failure(call('invoke', crate, 'smash'), 'PERMISSION_DENIED');
      assert.deepEqual(crate, new Crate());
      crate.smash();
      await failure(call('read', crate, 'weight'), 'STALE_OBJECT');
      await failure(call('invoke', crate, 'add', 1), 'STALE_OBJECT');
    },
  },
  {
    name: 'drops the handles that it no longer needs',
    needs: 'objects',
    needsHandles: true,
    async run(fixture, { objects }) {
      const call = await loadWithCrates(fixture, objects);
      for (let given = 0; given <= MOST_HANDLES; given += HANDLES_IN_A_CALL) {
        await call(
          'same',
          Array.from({ length: HANDLES_IN_A_CALL }, () => new Crate()),
          0,
        );
        // An engine in the host's heap learns of its garbage only between two turns of the event loop.
        await nextTurn();
      }
    },
  },
  {
    name: 'copies a by-value class, and refuses a write to the copy of a field',
    needs: 'objects',
    needsHandles: true,
    async run(fixture, { objects }) {
      const call = await loadWithCrates(fixture, objects);
      const crate = new Crate();
      assert.equal(await call('read', new Point(3), 'x'), 3);
      await call('write', crate, 'place', { x: 8 });
      await failure(call('nudge', crate), 'BAD_VALUE');
      assert.deepEqual(crate.place, new Point(8));
    },
  },
  {
    name: 'gives one kept callback for one function, until it is released or its code is replaced',
    needs: 'callbacks',
    async run(fixture, { callbacks }) {
      const taken = takeCallbacks(fixture);
      const call = await load(fixture, callbacks);
      for (let times = 0; times < 2; times++) await call('offer', 'keep');
      assert.equal(taken[0], taken[1]);
      assert.deepEqual([await taken[0].async(21), taken[0].plugin.info.bundle.id], [42, 'subject']);
      taken[0].release();
      await failure(taken[0].async(1), 'NOT_LOADED');
      await call('offer', 'keep');
      assert.equal(await taken[2].async(1), 2);
      await fixture.loader.reloadPlugin('subject');
      await failure(taken[2].async(1), 'NOT_LOADED');
    },
  },
  {
    name: 'ends a borrowed callback with the host function',
    needs: 'callbacks',
    async run(fixture, { callbacks }) {
      const taken = takeCallbacks(fixture);
      const call = await load(fixture, callbacks);
      assert.equal(await call('offer', 'borrow'), 8);
      await failure(taken[0].async(1), 'NOT_LOADED');
    },
  },
  {
    name: 'refuses a function where the host asked for none',
    needs: 'callbacks',
    needsHandles: true,
    async run(fixture, { callbacks }) {
      takeCallbacks(fixture);
      await failure((await load(fixture, callbacks))('offer', 'refuse'), 'BAD_VALUE');
    },
  },
  {
    name: "calls the host's function, and one of its dependent's",
    needs: 'callbacks',
    async run(fixture, { callbacks }) {
      fixture.loader.context((context) => context.registerRequest('apply', { inputs: ['function', 'i32'] }));
      const other = await fixture.load(callbacks, 'other');
      assert.equal(await other.callRequestAsync('apply', [(x: number) => x + 1, 2]), 3);
      const call = await load(fixture, callbacks, 'subject', { 'config.toml': 'depends.other = "1"' });
      assert.equal(await call('delegate', 5), 10);
    },
  },
  {
    name: "overrides an earlier plugin's effect, until it is unloaded",
    needs: 'effects',
    async run(fixture, { effects }) {
      const applied = takeEffects(fixture);
      for (const id of ['b', 'a']) await fixture.load(effects?.(id), id);
      assert.deepEqual(applied, ['b']);
      await fixture.loader.unloadPlugin('b');
      assert.deepEqual(applied, ['a']);
      await fixture.loader.unloadPlugin('a');
      assert.deepEqual(applied, []);
    },
  },
  {
    name: 'swaps its effects in a reload, and keeps the old if that fails',
    needs: 'effects',
    async run(fixture, { effects }) {
      const applied = takeEffects(fixture);
      const reload = (text: string) =>
        fixture.loader.reloadPlugin('subject', { path: fixture.bundle(effects?.(text)) });
      await fixture.load(effects?.('one'));
      await reload('two');
      assert.deepEqual(applied, ['two']);
      await failure(reload('throw'));
      assert.deepEqual(applied, ['two']);
    },
  },
  {
    name: 'answers an event',
    needs: 'answers',
    async run(fixture, { answers }) {
      for (const id of ['a', 'b']) await fixture.load(answers, id);
      const ask = async (data: unknown): Promise<unknown[]> => {
        const given = await fixture.loader.collectAsync('question', data, { until: (value) => value === false });
        return given.map((answer) => (answer.ok ? answer.value : answer.error));
      };
      assert.deepEqual([await ask('yes'), await ask(false)], [['yes', 'yes'], [false]]);
    },
  },
  {
    name: 'wakes from a sleep, even one past its time limit',
    needs: 'sleeps',
    async run(fixture, { sleeps }) {
      const napPast = async (timeoutMs: number, id: string): Promise<unknown> => {
        if (fixture.manager.enforces?.includes('time')) fixture.loader.configurePlugin(id, { limits: { timeoutMs } });
        return (await load(fixture, sleeps, id))('nap', timeoutMs * 1.2);
      };
      const answer = await napPast(SHORT_LIMIT_MS, 'subject').catch((error: unknown) => {
        if (error instanceof PluginError && error.code === 'TIMEOUT') return napPast(LONGER_LIMIT_MS, 'other');
        throw error;
      });
      assert.equal(answer, 'awake');
    },
  },
  {
    name: 'has its sleep ended by an unload, or by the time limit of the call',
    needs: 'sleeps',
    async run(fixture, { sleeps }) {
      const plugin = await fixture.load(sleeps);
      const ended = failure(plugin.callFunctionAsync('nap', [AN_HOUR_MS]), 'ABORTED');
      const unloaded = plugin.callFunctionAsync('nap', [1]).then(() => fixture.loader.unloadPlugin('subject'));
      await Promise.all([ended, unloaded]);
      await fixture.loader.loadPlugin('subject');
      await failure(plugin.callFunctionAsync('nap', [AN_HOUR_MS], { timeoutMs: 50 }), 'TIMEOUT');
    },
  },
];
