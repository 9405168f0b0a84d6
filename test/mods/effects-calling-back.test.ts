import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../support/clocks.js';
import { codeOf, failure, METERED, sleep, TARGETS } from '../support/host.js';
import { createWorld } from '../support/world.js';

/** A host whose effects ask the plugin for a label as they are applied, and tell all plugins as they come and go. */
function createShop(target, options) {
  const shop = { applied: new Set(), byKey: new Map(), overlaps: [], breaksIn: Infinity };
  function addItem(name, key, label) {
    const { id } = this.plugin.info.bundle;
    const apply = () => {
      if (shop.breaksIn-- === 0) throw new Error('broken');
      const item = { text: `${id} ${label()}` };
      loader.emit('added', name);
      if (shop.byKey.has(key)) shop.overlaps.push(key);
      if (key) shop.byKey.set(key, item);
      shop.applied.add(item);
      return () => {
        loader.emit('removed', name);
        shop.byKey.delete(key);
        shop.applied.delete(item);
      };
    };
    return this.effect(apply, { key: key || undefined });
  }
  const signature = { inputs: ['string', 'string', 'function'], output: 'function' };
  const clock = manualClock();
  const world = createWorld(target, (context) => context.registerFunction('add_item', addItem, signature), {
    clock,
    deterministic: { seed: 1 },
    limits: { fuel: 1_000_000, timeoutMs: 60_000 },
    ...options,
  });
  const { loader } = world;
  return Object.assign(shop, world, { clock, texts: () => Array.from(shop.applied, ({ text }) => text).sort() });
}

const MOD = {
  lua: `local n, heard, undos, doomed = 0, 0, {}, false
    function give(name, key) undos[#undos + 1] = add_item(name, key, function() heard = heard + 1 return name end) end
    function drop() (table.remove(undos) or type)(1) end
    function add() n = n + 1 return n end function doom() doomed = true end function spin() while true do end end
    function nap() api.sleep(5) return add() end function later() api.set_timeout(spin, 5) end function wake() api.sleep(5) spin() end
    function wait() return sleep(1, "waited") end
    api.on("added", function(name) heard = heard + 1 if name == "gem" then give("dust", "k") end end)
    api.on("removed", function(name)
      heard = heard + 1
      if doomed then spin() elseif name == "sword" then give("scrap", "k") elseif name == "trap" then drop() end
    end)
    api.on("boom", spin)
    function on_load(_, state) n = state or 0 give("base", "") give("coin", "j") end function on_save() return n end`,
  js: `let n = 0, heard = 0, doomed = false; const undos = [];
    export function give(name, key) { undos.push(host.add_item(name, key, () => (heard++, name))); }
    export function drop() { undos.pop()?.(); }
    export const add = () => ++n, doom = () => void (doomed = true), onSave = () => n; export function spin() { for (;;); }
    export async function nap() { await api.sleep(5); return add(); } export function later() { api.setTimeout(spin, 5); }
    export async function wake() { await api.sleep(5); spin(); } export const wait = () => host.sleep(1, "waited");
    function init(state) {
      api.on("added", (name) => { heard++; if (name === "gem") give("dust", "k"); });
      api.on("removed", (name) => { heard++; if (doomed) spin(); else if (name === "sword") give("scrap", "k"); else if (name === "trap") drop(); });
      api.on("boom", spin);
      n = state ?? 0; give("base", ""); give("coin", "j");
    }`,
};

test.each(TARGETS)(
  'no effect or state of $name is lost or left over, whatever the undos and listeners do',
  async (target) => {
    const rewinds = METERED.includes(target) ? ['checkpoint', 'checkpoint', 'rewind', 'rewind', 'rewind', 'fault'] : [];
    const step = fc.record({
      name: fc.constantFrom('give', 'give', 'give', 'give', 'drop', 'add', 'reload', 'restore', 'cycle', ...rewinds),
      id: fc.constantFrom('a', 'b'),
      item: fc.tuple(fc.constantFrom('sword', 'gem', 'trap', 'coin'), fc.constantFrom('', 'j', 'k')),
      breaksIn: fc.constantFrom(Infinity, Infinity, Infinity, 0, 1),
    });
    const check = async (steps) => {
      const shop = createShop(target);
      const { loader } = shop;
      for (const id of 'ab') await shop.load(MOD, id);
      let counts = { a: 0, b: 0 };
      let mark = null;
      const look = () => ({ texts: shop.texts(), counts: { ...counts }, digest: loader.checkpoint().digest() });
      const rewind = (breaksIn) => {
        const before = look();
        shop.breaksIn = breaksIn;
        try {
          loader.rewind(mark.checkpoint);
          counts = { ...mark.seen.counts };
        } catch (error) {
          expect([error.code, look()]).toEqual(['SCRIPT_ERROR', before]);
          return;
        }
        expect(look()).toEqual(mark.seen);
      };
      loader.on('fail', ({ error }) => error.code === 'TIMEOUT' && loader.rewind(mark.checkpoint));
      const replace = async (breaksIn, work) => {
        shop.breaksIn = breaksIn;
        mark = null;
        await work().catch((error) => expect(error.message).toContain('broken'));
      };
      for (const { name, id, item, breaksIn } of steps) {
        const plugin = loader.getPlugin(id);
        if (name === 'give' || name === 'drop') plugin.callFunction(name, item);
        if (name === 'add') expect(plugin.callFunction('add')).toBe(++counts[id]);
        if (name === 'reload') await replace(breaksIn, () => loader.reloadPlugin(id));
        if (name === 'restore') await replace(breaksIn, async () => loader.restore((await loader.save()).bytes));
        if (name === 'cycle') {
          await loader.save();
          await replace(Infinity, () => loader.unloadPlugin(id));
          expect(shop.texts().filter((text) => text.startsWith(id))).toEqual([]);
          await loader.loadPlugin(id);
        }
        if (name === 'checkpoint') mark = { checkpoint: loader.checkpoint(), seen: look() };
        if (name === 'rewind' && mark) rewind(breaksIn);
        if (name === 'fault' && mark) {
          expect(await codeOf(() => plugin.callFunction('spin'))).toBe('TIMEOUT');
          counts = { ...mark.seen.counts };
          expect(look()).toEqual(mark.seen);
        }
        shop.breaksIn = Infinity;
        expect(shop.overlaps).toEqual([]);
      }
      for (const id of 'ab') expect(loader.getPlugin(id).callFunction('add')).toBe(counts[id] + 1);
      expect(shop.messages('error').filter((message) => !/fuel|broken/.test(message))).toEqual([]);
      await loader.stop();
      expect(shop.texts()).toEqual([]);
    };
    const steps = fc.noBias(fc.array(step, { minLength: 20, maxLength: 30 }));
    await fc.assert(fc.asyncProperty(steps, check), {
      seed: 3,
      numRuns: rewinds.length > 0 ? 20 : 6,
      endOnFailure: true,
    });
  },
);

test.each(TARGETS)(
  'a reload of $name that fails applies the old effects again, with their callbacks',
  async (target) => {
    const shop = createShop(target);
    await shop.load(MOD, 'a');
    shop.breaksIn = 1;
    await failure(shop.loader.reloadPlugin('a'));
    expect([shop.texts(), shop.messages('error')]).toEqual([['a base', 'a coin'], []]);
  },
);

describe.each(METERED)('$name', (target) => {
  test('is revived by a rewind in a listener for fail, wherever the fault strikes', async () => {
    const shop = createShop(target);
    const { loader, clock } = shop;
    const call = await shop.load(MOD, 'a');
    const user = await shop.load(
      { format: 'lua', toml: 'depends.a = "1"', lua: 'function run() pcall(api.plugin("a").spin) api.sleep(1) end' },
      'user',
    );
    const checkpoint = loader.checkpoint();
    loader.on('fail', () => loader.rewind(checkpoint));
    const afterTime = (name) => () => {
      call(name).catch(() => {});
      clock.advance(5);
    };
    let waiting = null;
    const faults = [
      () => expect(() => call.plugin.callFunction('spin')).toThrow('fuel'),
      () => loader.emit('boom'),
      afterTime('later'),
      afterTime('wake'),
      () => {
        waiting = codeOf(user('run'));
      },
    ];
    for (const fault of faults) {
      shop.events.length = 0;
      fault();
      expect([shop.events, shop.texts(), call.plugin.callFunction('add')]).toEqual([
        ['fail a', 'load a'],
        ['a base', 'a coin'],
        1,
      ]);
    }
    expect([await waiting, shop.messages('error').length]).toEqual(['ABORTED', faults.length]);
  });

  test('that faults during a rewind is rewound all the same', async () => {
    const shop = createShop(target);
    const call = await shop.load(MOD, 'a');
    const checkpoint = shop.loader.checkpoint();
    await call('give', 'coin', '');
    await call('doom');
    shop.loader.rewind(checkpoint);
    await sleep(0);
    expect([shop.events, shop.texts(), shop.loader.checkpoint().digest(), await call('add')]).toEqual([
      ['load a'],
      ['a base', 'a coin'],
      checkpoint.digest(),
      1,
    ]);
  });

  test('keeps its calls, or stays stopped, if a rewind fails', async () => {
    const shop = createShop(target);
    const { loader } = shop;
    const call = await shop.load(MOD, 'a');
    const checkpoint = loader.checkpoint();
    const failedRewind = () => {
      shop.breaksIn = 0;
      return codeOf(() => loader.rewind(checkpoint));
    };
    await call('add');
    await call('drop');
    const calls = Promise.all([call('nap'), call('wait')]);
    expect(await failedRewind()).toBe('SCRIPT_ERROR');
    shop.clock.advance(5);
    expect(await calls).toEqual([2, 'waited']);
    await failure(call('spin'));
    await failedRewind();
    expect([call.plugin.state, shop.texts(), shop.events]).toEqual(['failed', [], ['load a', 'fail a']]);
    await sleep(0);
    loader.rewind(checkpoint);
    expect([await call('add'), shop.texts()]).toEqual([1, ['a base', 'a coin']]);
  });

  test('that claims a key again each time it is applied is cut short', async () => {
    const shop = createShop(target, { limits: {} });
    await shop.load({
      lua: 'local function give() add_item("x", "k", os.time) end api.on("added", give) give()',
      js: 'function init() { const give = () => void host.add_item("x", "k", Date.now); api.on("added", give); give(); }',
    });
    expect(shop.messages('error')).toEqual([expect.stringContaining('leads to another')]);
  });
});
