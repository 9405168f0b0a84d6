import fc from 'fast-check';
import { defineEvent, live, record } from 'plugbay';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { codeOf, createHost, failure, JS, LUA, NODE, TARGETS, WORKERS } from '../support/host.js';
import { createWorld, Entity } from '../support/world.js';

const valuesOf = (answers) => answers.map((answer) => (answer.ok ? answer.value : answer.error.code));

describe.each([...TARGETS, WORKERS[2], WORKERS[3]])('$name', (target) => {
  const cleanUps = [];
  const orc = new Entity(1, 'orc');
  let runs = 0;
  let world = null;
  let plugin = null;
  const died = defineEvent('died', {
    type: record({ entity: Entity, cause: 'string?' }),
    answer: 'string?',
    from: 'host',
    filters: {
      name: (event) => ++runs && event.entity.name,
      cause: (event) => event.cause,
      id: (event) => BigInt(event.entity.id),
      entity: (event) => event.entity,
    },
  });
  const call = (name, ...args) => plugin.callFunctionAsync(name, args);
  const heard = async (data) => valuesOf(await world.loader.collectAsync(died, data));

  beforeAll(async () => {
    const register = (context) => {
      context.registerEvent(died);
      context.registerEvent('scored', { type: 'i32' });
    };
    world = createWorld(target, register, { whenDone: (cleanUp) => cleanUps.unshift(cleanUp) });
    const loaded = await world.load({
      lua: `local offs = {}
        function listen(event, answer, filter) offs[#offs + 1] = api.on(event, function() return answer end, filter) end
        function clear() for _, off in ipairs(offs) do off() end offs = {} end
        function send(event, data) api.emit(event, data) end
        function odd(event, n) local cycle = {} cycle.name = cycle listen(event, "odd", ({ cycle, print, coroutine.create(print), 5 })[n]) end`,
      js: `const offs = [];
        export function listen(event, answer, filter) { offs.push(api.on(event, () => answer, filter)); }
        export function clear() { for (const off of offs.splice(0)) off(); }
        export function send(event, data) { api.emit(event, data); }
        export function odd(event, n) { const cycle = {}; cycle.name = cycle; listen(event, 'odd', [cycle, () => {}, Symbol(), 5][n - 1]); }`,
    });
    plugin = loaded.plugin;
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
  });

  test('calls the listeners whose filters match, in their order, and runs a filter function once', async () => {
    await call('listen', 'died', 'names', { name: ['orc', 'elf'] });
    await call('listen', 'died', 'all', {});
    await call('listen', 'died', 'both', { name: 'orc', cause: 'fire' });
    await call('listen', 'died', 'id', { id: 2 });
    await call('listen', 'died', 'object', { entity: orc });
    await call('listen', 'died', 'none', { name: [] });
    expect([await heard({ entity: orc, cause: 'fire' }), runs]).toEqual([['names', 'all', 'both', 'object'], 1]);
    expect(await heard({ entity: new Entity(2, 'orc') })).toEqual(['names', 'all', 'id']);
    const { calls } = plugin.stats();
    expect([await heard({ entity: new Entity(3, 'imp'), cause: 'fire' }), plugin.stats().calls]).toEqual([
      ['all'],
      calls + 1,
    ]);
    await call('clear');
    expect([await heard({ entity: orc }), runs]).toEqual([[], 3]);
  });

  test('checks the data, the answer and who emits', async () => {
    await call('listen', 'died', 5);
    expect(await heard({ entity: orc })).toEqual(['BAD_VALUE']);
    await call('clear');
    expect((await failure(() => world.loader.emit('died', { entity: 1 }))).message).toMatch(
      /the data of the event "died", at entity, must be an instance of Entity/,
    );
    expect(await codeOf(call('send', 'died', { entity: orc }))).toBe('PERMISSION_DENIED');
    expect(await codeOf(call('send', 'scored', 'many'))).toBe('BAD_VALUE');
    await call('send', 'scored', 1);
  });

  test('refuses a wrong filter, and adds no listener', async () => {
    expect(await failure(call('listen', 'died', 'x', { nmae: 'orc' }))).toMatchObject({
      code: 'BAD_VALUE',
      message: expect.stringMatching(/unknown key "nmae". Did you mean "name"/),
    });
    for (const filter of ['orc', ['orc'], { name: { a: 1 } }, { name: [['orc']] }])
      expect(await codeOf(call('listen', 'died', 'x', filter))).toBe('BAD_VALUE');
    for (const n of [1, 2, 3, 4]) expect(await codeOf(call('odd', 'died', n))).toBe('BAD_VALUE');
    expect(await heard({ entity: orc })).toEqual([]);
  });

  test('ignores any third argument on an event that nobody registered, and warns once of that and of a near name', async () => {
    for (const n of [1, 2, 3, 4]) await call('odd', 'other', n);
    await call('listen', 'other', 'plain', { name: 'orc' });
    await call('listen', 'deid', 'x');
    await call('listen', 'unrelated', 'x');
    expect(valuesOf(await world.loader.collectAsync('other'))).toEqual([...Array(4).fill('odd'), 'plain']);
    expect(world.messages('warn')).toEqual([
      expect.stringMatching(/"other", which the host has not registered. So its filter is ignored/),
      expect.stringMatching(/"deid".*Did you mean "died"/),
    ]);
  });
});

const FILTERS = { a: (data) => data.a, b: (data) => data.b };
const LISTENER = {
  lua: `local offs = {}
    function listen(id, filter) offs[id] = api.on("e", function() return id end, filter) end
    function remove(id) if offs[id] then offs[id]() end end`,
};

function hostWithEvent(target, filters = FILTERS, options = {}) {
  const host = createHost(target, options);
  host.loader.context((context) => context.registerEvent('e', { filters }));
  return host;
}

test('finds just the listeners that a test of each would, through removals and rewinds', async () => {
  const { loader, load } = hostWithEvent(LUA);
  const plugins = [await load(LISTENER, 'p0'), await load(LISTENER, 'p1')];
  const empty = loader.checkpoint();
  const value = fc.nat(2);
  const filter = fc.record(
    { a: fc.array(value, { maxLength: 3 }), b: fc.array(value, { maxLength: 2 }) },
    { requiredKeys: [], noNullPrototype: true },
  );
  const step = fc.record({
    kind: fc.constantFrom('add', 'add', 'remove', 'mark', 'rewind'),
    at: fc.nat(1),
    id: fc.nat(8),
    filter,
    a: value,
    b: value,
  });
  const property = fc.property(fc.array(step, { maxLength: 25, size: 'max' }), (steps) => {
    loader.rewind(empty);
    let model = [];
    let mark = { checkpoint: empty, model };
    for (const [index, { kind, at, id, filter, a, b }] of steps.entries()) {
      if (kind === 'add') {
        plugins[at].callFunction('listen', [index, filter]);
        model = [...model, { at, id: index, filter }];
      } else if (kind === 'remove') {
        plugins[at].callFunction('remove', [id]);
        model = model.filter((each) => each.at !== at || each.id !== id);
      } else if (kind === 'mark') mark = { checkpoint: loader.checkpoint(), model };
      else {
        loader.rewind(mark.checkpoint);
        model = mark.model;
      }
      const wanting = model.filter((each) => (each.filter.a ?? [a]).includes(a) && (each.filter.b ?? [b]).includes(b));
      expect(valuesOf(loader.collect('e', { a, b }))).toEqual(
        wanting.sort((x, y) => x.at - y.at).map((each) => each.id),
      );
    }
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('an event during a reload reaches the new code by its own filter, as the data was when it was sent', async () => {
  const heard = [];
  let during = () => {};
  const functions = { hear: (text) => void heard.push(text), pause: [async () => during(), { async: true }] };
  const { loader, load, write } = hostWithEvent(JS, FILTERS, { functions });
  const source = (key) => ({
    js: `export async function onLoad() { await pause(); api.on('e', (data) => hear('${key}' + data.n), { ${key}: 1 }); }`,
  });
  await load(source('a'));
  write('test', source('b'));
  during = () => {
    const data = { n: 1, b: 1 };
    loader.emit('e', data);
    data.b = 2;
    loader.emit('e', { n: 2, a: 1 });
  };
  await loader.reloadPlugin('test');
  loader.emit('e', { n: 3, a: 1, b: 1 });
  expect(heard).toEqual(['b1', 'b3']);
});

test('a listener that an earlier plugin causes a later one to add gets the same event', async () => {
  const { loader, load } = hostWithEvent(LUA);
  await load({ lua: 'api.on("e", function() api.emit("wake") return "a" end)' }, 'a');
  await load({ lua: 'api.on("wake", function() api.on("e", function() return "b" end, { a = 1 }) end)' }, 'b');
  expect(valuesOf(loader.collect('e', { a: 1 }))).toEqual(['a', 'b']);
});

test('a filter function gets the data behind live data', async () => {
  const { loader, load } = hostWithEvent(LUA);
  await load({ lua: 'api.on("e", function(data) data.seen = true end, { a = 1 })' });
  const all = [{ a: 1 }, { a: 2 }];
  for (const data of all) loader.emit('e', live(data));
  expect(all).toEqual([{ a: 1, seen: true }, { a: 2 }]);
});

test('a filter function that throws is logged, and keeps the event only from those that use it', async () => {
  const { loader, load, messages } = hostWithEvent(LUA);
  const plugin = await load(LISTENER);
  plugin.callFunction('listen', [1, { a: 1 }]);
  plugin.callFunction('listen', [2]);
  expect(valuesOf(loader.collect('e'))).toEqual([2]);
  expect(messages('error')).toEqual([expect.stringMatching(/The filter a of the event "e" failed/)]);
});

test("limits a plugin's filters, and gives the room back", async () => {
  const { load } = hostWithEvent(NODE);
  const plugin = await load({
    js: `let off; const a = Array(20_000).fill('x'.repeat(1000));
      export function listen() { off = api.on('e', () => {}, { a }); } export const remove = () => off();`,
  });
  plugin.callFunction('listen');
  expect(await codeOf(() => plugin.callFunction('listen'))).toBe('LIMIT_EXCEEDED');
  plugin.callFunction('remove');
  plugin.callFunction('listen');
});

test.each([
  [[''], 'BAD_CONFIG'],
  [[null], 'BAD_CONFIG'],
  [['x', 'i32'], 'BAD_CONFIG'],
  [['x', { form: 'host' }], 'BAD_CONFIG'],
  [['x', { from: 'plugins' }], 'BAD_CONFIG'],
  [['x', { filters: ['name'] }], 'BAD_CONFIG'],
  [['x', { answer: 'boolean' }], 'BAD_CONFIG'],
  [['e'], 'ALREADY_REGISTERED'],
])('registerEvent refuses %j', async (args, code) => {
  const { loader } = hostWithEvent(LUA);
  expect(await codeOf(() => loader.context((context) => context.registerEvent(...args)))).toBe(code);
});
