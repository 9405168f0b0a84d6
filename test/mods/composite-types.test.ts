import { defineEvent, defineRequest, dictionary, fn, list, oneOf, optional, record, SimpleLoader } from 'plugbay';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, LUA, NODE, TARGETS, WORKERS } from '../support/host.js';
import { createWorld, Entity, Vec2 } from '../support/world.js';

const Recipe = record({
  name: 'string',
  kind: oneOf('food', 'tool'),
  needs: list('string'),
  extra: optional(record({ at: optional(Vec2), note: 'any' })),
  onCraft: optional(fn([Entity], 'bool')),
});
const Deep = record({
  lists: list(list('i32')),
  names: dictionary('string', dictionary('string', 'i32')),
  ids: list(dictionary('u32', 'string')),
  empty: record({ maybe: 'i32?' }),
  blob: 'bytes',
  big: dictionary('i64', 'i64'),
});
const DEEP = {
  lists: [[], [1]],
  names: { a: {}, b: { 1: 5 } },
  ids: [new Map(), new Map([[1, 'a']]), new Map([[1001, 'b']])],
  empty: {},
  blob: new Uint8Array([104, 105]),
  big: new Map([[7n, 1n]]),
};
const ask = defineEvent('ask', { type: record({ reply: fn(['i32'], 'i32') }), answer: optional(fn([], 'string')) });

const SOURCE = {
  lua: `function deep()
      return { lists = { {}, { 1 } }, names = { a = {}, b = { 5 } }, ids = { {}, { "a" }, { [1001] = "b" } }, empty = {}, blob = "hi", big = { [7] = 1 } }
    end
    api.contribute("deep", deep())
    api.contribute("recipes", { name = "pie", kind = "food", needs = {}, onCraft = function(e) return e.hp > 0 end })
    api.on("ask", function(data) local n = data.reply(20) return function() return "got " .. n end end)
    local function visit(n) return n == 1 or "no" end
    function sendDeep() take(deep()) api.emit("deep", deep()) end
    function add(recipe) craft(recipe) end
    function addPlaced() craft({ name = "a", kind = "tool", needs = {}, extra = { at = { x = 1, y = 2 } } }) end
    function hideFunction() craft({ name = "a", kind = "tool", needs = {}, extra = { note = { print } } }) end
    function give() keep(visit) keepToo({ visit }) end
    function count(step) return counter()({ by = step, tags = {} }) end
    function giveCallable() keepToo({ setmetatable({}, { __call = function(_, n) return n == 1 end }) }) end
    function sendCallable()
      local double = setmetatable({}, { __call = function(_, n) return n * 2 end })
      api.contribute("recipes", { name = "tart", kind = "food", needs = double, onCraft = setmetatable({}, { __call = function() return true end }) })
      api.emit("ask", { reply = double })
    end
    function group(members) takeAll(members) end
    function nest() return twice()(function(n) return n + 1 end) end
    function apply(f, n) return f(n) end
    function emitFunction(name) api.emit(name, { reply = function(n) return n * 2 end }) end
    function kinds(v) return math.type(v.xs[1]) .. " " .. math.type(v.by.a) .. " " .. math.type(v.n) end`,
  js: `export const deep = () => ({ lists: [[], [1]], names: { a: {}, b: { 1: 5 } }, ids: [new Map(), new Map([[1, 'a']]), new Map([[1001, 'b']])], empty: {}, blob: new Uint8Array([104, 105]), big: new Map([[7, 1]]) });
    function init() {
      api.contribute('deep', deep());
      api.contribute('recipes', { name: 'pie', kind: 'food', needs: [], onCraft: (e) => e.hp > 0 });
      api.on('ask', (data) => { const n = data.reply(20); return () => 'got ' + n; });
    }
    const visit = (n) => n === 1 || 'no';
    export function sendDeep() { host.take(deep()); api.emit('deep', deep()); }
    export function add(recipe) { host.craft(recipe); }
    export function addPlaced() { host.craft({ name: 'a', kind: 'tool', needs: [], extra: { at: { x: 1, y: 2 } } }); }
    export function hideFunction() { host.craft({ name: 'a', kind: 'tool', needs: [], extra: { note: [() => {}] } }); }
    export function give() { host.keep(visit); host.keepToo([visit]); }
    export const count = (step) => host.counter()({ by: step, tags: [] });
    export function group(members) { host.takeAll(members); }
    export const nest = () => host.twice()((n) => n + 1);
    export const apply = (f, n) => f(n);
    export function emitFunction(name) { api.emit(name, { reply: (n) => n * 2 }); }`,
};

describe.each([...TARGETS, WORKERS[0], WORKERS[3]])('$name', (target) => {
  const taken = [];
  const cleanUps = [];
  let world = null;
  let plugin = null;
  const call = (name, ...args) => plugin.callFunctionAsync(name, args);
  const problem = async (work) => {
    const { code, message } = await failure(work);
    expect(code).toBe('BAD_VALUE');
    return message;
  };

  beforeAll(async () => {
    const register = (context) => {
      const offer = (name, type) =>
        context.registerFunction(name, (value) => void taken.push(value), { inputs: [type] });
      offer('take', Deep);
      offer('craft', Recipe);
      offer('takeAll', list(Entity));
      offer('keep', fn(['i32'], 'bool'));
      offer('keepToo', list(fn(['i32'], 'bool')));
      context.registerFunction('counter', () => (step) => step.by * 100, {
        output: fn([record({ by: 'u8', tags: list('string') })], 'u8'),
      });
      context.registerFunction('twice', () => (step) => (target.isolation ? Number(step.alive) + 2 : step(step(1))), {
        output: fn([fn(['i32'], 'i32')], 'i32'),
      });
      context.registerRequest('deep', { output: Deep, optional: true });
      context.registerRequest('apply', { inputs: [fn(['i32'], 'i32'), 'any'], optional: true });
      context.registerExtensionPoint('deep', { type: Deep });
      context.registerExtensionPoint('recipes', { type: Recipe });
      context.registerEvent('deep', { type: Deep });
      context.registerEvent(ask);
    };
    world = createWorld(target, register, { whenDone: (cleanUp) => cleanUps.unshift(cleanUp) });
    world.loader.on('event', ({ data }) => taken.push(data));
    ({ plugin } = await world.load(SOURCE));
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
  });

  test('reads a value by its type at every depth, wherever it crosses', async () => {
    await call('sendDeep');
    const all = [...taken.splice(0), await plugin.callRequestAsync('deep'), world.loader.extensions('deep')[0].item];
    expect(all).toStrictEqual(Array(4).fill(DEEP));
    await call('addPlaced');
    expect(taken.pop().extra.at).toStrictEqual(new Vec2(1, 2));
  });

  test('says where a value is wrong, and what was meant', async () => {
    const pie = { name: 'pie', kind: 'food', needs: ['egg'] };
    expect(await problem(call('add', { ...pie, neds: [] }))).toMatch(
      /argument 1 of craft has the key "neds".*Did you mean "needs"/,
    );
    expect(await problem(call('add', { ...pie, kind: 'tol' }))).toMatch(
      /at kind, must be one of "food" and "tool".*Did you mean "tool"/,
    );
    expect(await problem(call('add', { ...pie, needs: ['egg', 5] }))).toMatch(/at needs\[1\], must be string/);
    expect(await problem(call('add', { kind: 'food', needs: [] }))).toMatch(
      /at name, must be string \(text\), but is nothing/,
    );
    expect(await problem(call('hideFunction'))).toMatch(/at extra.note, holds a function/);
    expect(taken).toEqual([]);
  });

  test('refuses an object in a list that no longer exists', async () => {
    const orc = world.spawn('orc');
    await call('group', [orc]);
    expect(taken.pop()[0]).toBe(orc);
    orc.destroy();
    expect((await failure(call('group', [orc]))).code).toBe('STALE_OBJECT');
  });

  test("checks each call of a plugin's function, which stays one callback", async () => {
    await call('give');
    const [visit, [again]] = taken.splice(0);
    expect([await visit.async(1), again, visit.plugin]).toEqual([true, visit, plugin]);
    expect(await problem(visit.async('1'))).toMatch(
      /argument 1 of the function given as argument 1 of keep must be i32/,
    );
    expect(await problem(visit.async(2))).toMatch(/test-v1.0.0.*the result of .* must be bool/);
    visit.release();
    expect([visit.alive, (await failure(visit.async(1))).code]).toEqual([false, 'NOT_LOADED']);
    expect(await world.loader.extensions('recipes')[0].item.onCraft.async(new Entity(1, 'orc'))).toBe(true);
  });

  test("checks each call of a host's function", async () => {
    expect([await call('count', 2), await call('nest')]).toEqual([200, 3]);
    expect(await problem(call('count', 'two'))).toMatch(/at by, must be u8/);
    expect(await problem(call('count', 3))).toMatch(/the result of .* must be u8/);
    expect(await plugin.callRequestAsync('apply', [(n) => n + 1, 1])).toBe(2);
    expect(await problem(plugin.callRequestAsync('apply', [(n) => n, 'one']))).toMatch(/must be i32/);
  });

  test("lets a function cross in an event only if the event's type has one", async () => {
    const [{ value }] = await world.loader.collectAsync(ask, { reply: (n) => n + 1 });
    expect(await value.async()).toBe('got 21');
    await call('emitFunction', 'ask');
    expect(await taken.pop().reply.async(4)).toBe(8);
    if (target !== NODE)
      expect(await problem(call('emitFunction', 'other'))).toMatch(/api.emit, at reply, is a function/);
    expect(world.messages('error')).toEqual([]);
  });

  if (target.format === 'lua')
    test('takes a table with __call for a function, at any depth', async () => {
      await call('giveCallable');
      expect(await taken.pop()[0].async(1)).toBe(true);
      await call('sendCallable');
      expect(await taken.pop().reply.async(4)).toBe(8);
      const { needs, onCraft } = world.loader.extensions('recipes').at(-1).item;
      expect([needs, await onCraft.async(world.spawn('cook'))]).toEqual([[], true]);
    });

  if (target.format === 'lua')
    test('gives Lua floats where they are declared, at any depth', async () => {
      const inputs = [record({ xs: list('f64'), by: dictionary('string', optional('f32')), n: 'i32' })];
      world.loader.context((context) => context.registerRequest('kinds', { inputs }));
      expect(await plugin.callRequestAsync('kinds', [{ xs: [1], by: { a: 2 }, n: 3 }])).toBe('float float integer');
    });
});

test('checks fields, methods and calls between plugins, and keeps a typed callback over a rewind', async () => {
  class Chest {
    slots = new Map();
    onOpen = undefined;
    fill(items) {
      return items.length;
    }
  }
  const chest = new Chest();
  const { loader, load } = createWorld(LUA, (context) => {
    context.registerClass(Chest, {
      fields: {
        slots: { type: dictionary(Entity, list('u8')), write: true },
        onOpen: { type: optional(fn([record({ n: 'f64?' })], dictionary('string', 'i32'))), write: true },
      },
      methods: { fill: { inputs: [list(z.object({ a: z.number().optional() }))] } },
    });
    context.registerValue('chest', chest);
  });
  const a = await load(
    {
      lua: 'chest.slots = { [world.spawn("orc")] = {} } chest.onOpen = function() return {} end function fill() return chest:fill({ {}, { a = 1 } }) end',
    },
    'a',
  );
  const b = await load(
    { lua: 'function open(given) return chest.onOpen(given) end function openEmpty() return chest.onOpen({}) end' },
    'b',
  );
  expect([[...chest.slots], await a('fill'), await b('openEmpty')]).toEqual([[[new Entity(1, 'orc'), []]], 2, {}]);
  expect((await failure(b('open', { m: 1 }))).message).toMatch(/has the key "m"/);
  const checkpoint = loader.checkpoint();
  chest.onOpen.release();
  loader.rewind(checkpoint);
  expect(chest.onOpen({})).toStrictEqual({});
});

test("takes no inherited key for a record's, and never changes what the host gave", () => {
  const loader = new SimpleLoader();
  const type = record({ constructor: 'string?', ['__proto__']: 'i64?', ids: list('i64') });
  const event = loader.context((context) => context.registerEvent('e', { type }));
  const data = Object.freeze({ ids: Object.freeze([1]), ['__proto__']: 2 });
  expect(() => loader.emit(event, data)).not.toThrow();
  expect(() => loader.emit(event, { ids: [], toString: 1 })).toThrow(/has the key "toString"/);
});

test.each([
  [() => list(), /list was given nothing/],
  [() => record(['a']), /record was given a list/],
  [() => record({ at: { x: 'f64' } }), /record's key at was given a map/],
  [() => dictionary('string'), /dictionary was given nothing/],
  [() => oneOf(['a', 'b']), /oneOf was given a list/],
  [() => oneOf(), /oneOf was given nothing/],
  [() => fn('i32'), /Pass a list of types first/],
  [() => optional(5), /optional was given 5/],
  [
    () => defineRequest('a', { inputs: [record({ b: list('strng') })] }),
    /an item in the key b in argument 1 of a.*Did you mean "string"/,
  ],
  [() => defineRequest('a', { output: fn(['int']) }), /argument 1 of the function given as the result of a/],
])('refuses a wrong type where it is written: %s', async (make, message) => {
  expect(await failure(make)).toMatchObject({ code: 'BAD_CONFIG', message: expect.stringMatching(message) });
});
