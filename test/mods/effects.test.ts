import { describe, expect, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { codeOf, failure, LUA, METERED, NODE } from '../support/host.js';
import { createWorld, EVERYWHERE } from '../support/world.js';

/** `mark(name)` is an effect that writes `+name` and `-name` in `trail`. It throws while `broken` has that entry. */
function withTrail(target, options) {
  const trail = [];
  const broken = new Set();
  const note = (entry) => {
    if (broken.has(entry)) throw new Error(`no ${entry}`);
    trail.push(entry);
  };
  const register = (context) => {
    function mark(name, key) {
      const apply = () => {
        note(`+${name}`);
        return () => note(`-${name}`);
      };
      this.effect(apply, { key: key ?? undefined });
    }
    context.registerFunction('mark', mark);
  };
  const world = createWorld(target, register, options);
  return { ...world, broken, taken: () => trail.splice(0).join(' ') };
}

const marks = (names, more = {}) => ({
  lua: `${names.map((name) => `mark("${name}")`).join(' ')} ${more.lua ?? ''}`,
  js: `function init() { ${names.map((name) => `host.mark("${name}");`).join(' ')} ${more.init ?? ''} } ${more.js ?? ''}`,
});
const potion = (power, toml) => ({
  toml,
  lua: `items.register { name = "potion", power = ${power} }`,
  js: `function init() { host.items.register({ name: "potion", power: ${power} }); }`,
});

describe.each(EVERYWHERE)('effects of a plugin in $name', (target) => {
  test('are undone newest first when it unloads or fails to load, whatever one undo throws', async () => {
    const world = withTrail(target);
    await world.load(marks(['a', 'b', 'c']));
    world.broken.add('-b');
    await world.loader.unloadPlugin('test');
    expect([world.taken(), world.messages('error')]).toEqual(['+a +b +c -c -a', [expect.stringContaining('no -b')]]);
    await failure(world.load(marks(['a'], { lua: 'error("no")', init: 'throw new Error("no");' }), 'bad'));
    expect(world.taken()).toBe('+a -a');
  });

  test('change over in one tick in a reload, and not at all if any step of it fails', async () => {
    const world = withTrail(target);
    const save = {
      lua: 'function on_save() mark("saving") end',
      js: 'export function onSave() { host.mark("saving"); }',
    };
    await world.load(marks(['a', 'b']));
    world.taken();
    const failing = [
      { lua: 'mark("x") syntax error', js: 'syntax error' },
      marks(['x'], { lua: 'error("top")', js: 'throw new Error("top");' }),
      marks(['x'], { lua: 'function on_load() error("load") end', init: 'throw new Error("load");' }),
      marks(['x'], { lua: 'function on_health() return false end', js: 'export const onHealth = () => false;' }),
    ];
    for (const plugin of failing) {
      world.write('test', plugin);
      await failure(world.loader.reloadPlugin('test'));
      expect(world.taken()).toBe('');
    }
    world.write('test', marks(['x', 'y', 'z'], save));
    world.broken.add('+z');
    expect((await failure(world.loader.reloadPlugin('test'))).message).toContain('no +z');
    expect(world.taken()).toBe('-b -a +x +y -y -x +a +b');
    world.broken.clear();
    await world.loader.reloadPlugin('test');
    expect(world.taken()).toBe('-b -a +x +y +z');
    world.broken.add('+saving');
    await failure(world.loader.reloadPlugin('test'));
    expect(world.taken()).toBe('');
  });
});

test.each(METERED)('effects are undone when a plugin in $name faults', async (target) => {
  const time = steadyDeadlines({ isHeld: true });
  const world = withTrail(target, { limits: { timeoutMs: 20 } });
  const call = await world.load(
    marks(['a'], { lua: 'function spin() while true do end end', js: 'export function spin() { for (;;); }' }),
  );
  time.release();
  expect([await codeOf(call('spin')), world.taken()]).toEqual(['TIMEOUT', '+a -a']);
});

test.each([
  ['a', 'b', 'c'],
  ['c', 'b', 'a'],
  ['b', 'c', 'a'],
])('the last in plugin order has the key, when %s, %s and %s load in turn', async (...ids) => {
  const world = createWorld(LUA);
  const power = () => world.items.get('potion')?.power;
  for (const id of ids) await world.load(potion({ a: 1, b: 2, c: 3 }[id]), id);
  const order = world.loader.plugins.map(({ info }) => info.bundle.id);
  expect([order, power()]).toEqual([['a', 'b', 'c'], 3]);
  world.write('b', potion(20));
  await world.loader.reloadPlugin('b');
  const seen = [power()];
  for (const id of order.reverse()) seen.push(await world.loader.unloadPlugin(id).then(power));
  expect(seen).toEqual([3, 20, 1, undefined]);
});

test('an effect is refused after its plugin has gone, and past 100,000', async () => {
  const selves = [];
  const register = (context) =>
    context.registerFunction('grab', function () {
      selves.push(this);
    });
  const world = createWorld(NODE, register);
  await world.load({ js: 'function init() { host.grab(); }' });
  const [self] = selves;
  let applied = 0;
  const apply = () => ++applied && (() => applied--);
  const undos = Array.from({ length: 100_000 }, (_, index) => self.effect(apply, { key: `${index % 50_000}` }));
  expect([applied, await codeOf(() => self.effect(apply))]).toEqual([50_000, 'LIMIT_EXCEEDED']);
  for (const undo of [undos[0], undos[50_000], undos[0]]) undo();
  expect(applied).toBe(49_999);
  await world.loader.unloadPlugin('test');
  expect([applied, await codeOf(() => self.effect(apply))]).toEqual([0, 'NOT_LOADED']);
});
