import { describe, expect, test } from 'vitest';
import { codeOf, failure, JS, LUA, METERED, NODE, SANDBOXES, WORKERS } from '../support/host.js';
import { alive, Boss, createWorld, Entity, EVERYWHERE, Vec2, WITH_HANDLES } from '../support/world.js';

describe.each(EVERYWHERE)('in $name', (target) => {
  test('namespaces nest, and each plugin has its own copy of a value', async () => {
    const world = createWorld(target, (context) => {
      context.registerFunction('world.map.size', () => 64);
      context.registerValue('world.map.TILES', ['grass']);
      context.registerFunction('flat.name', () => 'flat');
      context.registerValue('king', new Entity(7, 'king'));
    });
    const plugin = {
      lua: `function run() Team.RED = Team.RED + 10
        return { world.map.size(), api.host.world.map.TILES[1], api.host["flat.name"](), Team.RED, king.name } end`,
      js: `export function run() { host.Team.RED += 10;
        return [host.world.map.size(), host.world.map.TILES[0], host["flat.name"](), host.Team.RED, host.king.name]; }`,
    };
    for (const id of ['a', 'b'])
      expect(await (await world.load(plugin, id))('run')).toEqual([64, 'grass', 'flat', 11, 'king']);
  });

  test('an object has fields and methods, is one value, and comes back as itself', async () => {
    const world = createWorld(target);
    const call = await world.load({
      lua: `local seen = {}
        function make() local e = world.spawn("orc", { x = 3, y = 4 }) e.hp = e.hp + 5 seen[e] = e:damage(2) return { made = e } end
        function knows(list) return { seen[list[1]] == false, list[1] == list[2], list[1].pos.x, api.valid(list[1]), api.valid({}) } end`,
      js: `const seen = new Map();
        export function make() { const e = host.world.spawn("orc", { x: 3, y: 4 }); e.hp += 5; seen.set(e, e.damage(2)); return { made: e }; }
        export const knows = (list) => [seen.get(list[0]) === false, list[0] === list[1], list[0].pos.x, api.valid(list[0]), api.valid({})];`,
    });
    const { made } = await call('make');
    expect(made).toBe(world.entities[0]);
    expect([made.hp, made.pos]).toStrictEqual([13, new Vec2(3, 4)]);
    expect(await call('knows', [made, made])).toEqual([true, true, 3, true, false]);
  });

  test('an object may be stale in an event, a dependency and a state, but not in a host function', async () => {
    const world = createWorld(target, (context) => context.registerFunction('heal', () => {}, { inputs: [Entity] }));
    await world.load(
      { lua: 'function alive(e) return api.valid(e) end', js: 'export const alive = (e) => api.valid(e);' },
      'lib',
    );
    const call = await world.load({
      toml: 'depends.lib = "1"',
      lua: `local kept function on_load(_, state) kept = state and state.kept end function on_save() return { kept = kept } end
        function keep(e) kept = e end function tell() api.emit("died", kept) return api.plugin("lib").alive(kept) end
        function cure() heal(kept) end`,
      js: `let kept; function init(state) { kept = state?.kept; } export const onSave = () => ({ kept });
        export function keep(e) { kept = e; } export function tell() { api.emit("died", kept); return api.plugin("lib").alive(kept); }
        export const cure = () => host.heal(kept);`,
    });
    const orc = world.spawn('orc');
    const heard = [];
    world.loader.on('event', ({ data }) => heard.push(data));
    await call('keep', orc);
    expect(await call('tell')).toBe(true);
    orc.destroy();
    await world.loader.reloadPlugin('test');
    expect(await call('tell')).toBe(false);
    expect(heard.map((each) => each === orc)).toEqual([true, true]);
    expect(await codeOf(call('cure'))).toBe('STALE_OBJECT');
  });
});

describe.each(WITH_HANDLES)('a handle in $name', (target) => {
  test('reaches only what is listed', async () => {
    const world = createWorld(target);
    const call = await world.load({
      lua: `function read(e, name) return e[name] ~= nil end function write(e, name, value) e[name] = value end
        function keys(e) local list = {} for key in pairs(e) do list[#list + 1] = key end return list end
        function show(e) return tostring(e) end function meta(e) return getmetatable(e) end
        function nudge(e) e.pos.x = 5 end function follow(e, other) e.pos = other.pos end
        function slay(e) e:destroy() end function gold(e) return e.gold end`,
      js: `export const read = (e, name) => e[name] !== undefined, keys = (e) => Object.keys(e), show = (e) => String(e);
        export function write(e, name, value) { e[name] = value; } export const meta = (e) => Reflect.setPrototypeOf(e, {});
        export function nudge(e) { e.pos.x = 5; } export function follow(e, other) { e.pos = other.pos; }
        export const slay = (e) => e.destroy(), gold = (e) => e.gold;`,
    });
    const orc = world.spawn('orc');
    for (const name of ['secret', 'hidden', 'removed', 'constructor', '__proto__', 'toString', '__index', '__gc'])
      expect(await call('read', orc, name), name).toBe(false);
    for (const name of ['secret', 'name', 'damage', '__proto__', 'constructor'])
      expect(await failure(call('write', orc, name, 'x'))).toMatchObject({
        code: 'BAD_VALUE',
        message: expect.stringContaining(`Entity.${name}`),
      });
    expect((await failure(call('write', orc, 'hp', 1.5))).message).toContain('Entity.hp must be i32');
    expect((await failure(call('write', orc, 'pos', { x: 1 }))).message).toContain('Vec2.y must be f64');
    expect((await failure(call('nudge', orc))).message).toContain('Assign the whole field');
    expect([await codeOf(call('slay', orc)), await codeOf(call('gold', orc))]).toEqual([
      'PERMISSION_DENIED',
      'PERMISSION_DENIED',
    ]);
    expect([await call('keys', orc), await call('meta', orc)]).toEqual([['id', 'name', 'hp', 'pos'], false]);
    expect(orc).toStrictEqual(new Entity(1, 'orc'));
    await call('follow', orc, Object.assign(world.spawn('elf'), { pos: new Vec2(8, 9) }));
    expect(orc.pos).toStrictEqual(new Vec2(8, 9));
    orc.destroy();
    expect(await call('show', orc)).toContain('Entity');
    expect([await codeOf(call('read', orc, 'hp')), await codeOf(call('write', orc, 'hp', 1))]).toEqual([
      'STALE_OBJECT',
      'STALE_OBJECT',
    ]);
  });

  test("is used by its own class's rules, and under the permissions of the plugin that uses it", async () => {
    class Door {}
    const grants = { plugins: { knight: { grants: ['host:slayer'] } } };
    const world = createWorld(target, (context) => context.registerClass(Door), grants);
    const plugin = {
      toml: 'permissions = ["host:slayer"]',
      lua: 'function hit(from, e) return from.damage(e, 3) end function about(e) return { e.name, e.phase } end',
      js: 'export const hit = (from, e) => from.damage.call(e, 3), about = (e) => [e.name, e.phase];',
    };
    const peasant = await world.load(plugin, 'peasant');
    const knight = await world.load(plugin, 'knight');
    const orc = world.spawn('orc');
    const boss = world.spawn('dragon', class extends Boss {});
    expect(await peasant('about', boss)).toEqual(['dragon', 1]);
    expect(await codeOf(peasant('hit', orc, boss))).toBe('PERMISSION_DENIED');
    for (const wrong of [new Door(), 5, { hp: 1 }]) expect(await codeOf(knight('hit', orc, wrong))).toBe('BAD_VALUE');
    expect(await codeOf(knight('hit', boss, orc))).toBe('BAD_VALUE');
    await knight('hit', orc, boss);
    expect([orc.hp, boss.hp]).toEqual([10, 7]);
  });

  test('does not give its object away through the parts of api that take data', async () => {
    const world = createWorld(target, undefined, { plugins: { test: { grants: ['net:127.0.0.1'] } } });
    const call = await world.load({
      toml: 'permissions = ["net:127.0.0.1"]',
      lua: 'function log(e) api.log.info(e, { e = e }) print(e) end function send(e) api.fetch("http://127.0.0.1:0/", { headers = e }) end',
      js: 'export function log(e) { api.log.info(e, { e }); } export const send = (e) => api.fetch("http://127.0.0.1:0/", { headers: e });',
    });
    await call('log', world.spawn('orc'));
    expect(JSON.stringify(world.logs)).toMatch(/^(?!.*hunter2).*Entity/);
    expect(await codeOf(call('send', world.entities[0]))).toBe('BAD_VALUE');
  });
});

test.each(SANDBOXES)(
  'a plugin in $name can catch a stale object, and has the host names as globals',
  async (target) => {
    const world = createWorld(target);
    const call = await world.load({
      lua: 'function run(e) return { select(2, pcall(e.damage, e, 1)):match("^%u+_%u+"), world.spawn("a").name, Team.BLUE } end',
      js: 'export function run(e) { try { e.damage(1); } catch (error) { return [error.code, world.spawn("a").name, Team.BLUE]; } }',
    });
    expect(await call('run', Object.assign(world.spawn('orc'), { removed: true }))).toEqual(['STALE_OBJECT', 'a', 2]);
  },
);

test("a Node plugin on the host's thread gets the object itself", async () => {
  const world = createWorld(NODE);
  expect(await (await world.load({ js: 'export const peek = (e) => e.secret;' }))('peek', world.spawn('orc'))).toBe(
    'hunter2',
  );
});

test("neither debug nor another plugin's ids name an object that a Lua plugin was not given", async () => {
  const world = createWorld(LUA, (context) =>
    context.registerFunction('disposer', () => () => 'mine', { output: 'function' }),
  );
  const other = await world.load({ lua: 'function keep(list) all = list end' }, 'other');
  await other(
    'keep',
    Array.from({ length: 20 }, () => world.spawn('secret')),
  );
  const call = await world.load({
    lua: `function probe(e)
      local names, fn, meta = {}, disposer(), debug.getmetatable(e)
      for id = -30, 60 do
        debug.setupvalue(fn, 1, id)
        local ok, value = pcall(function() return api.host.world.each == fn or id < 0 and fn(e) end)
        if ok and value then names[#names + 1] = value end
      end
      for _, forged in ipairs({ setmetatable({}, meta), io.stdout, api.null }) do
        if pcall(meta.__index, forged, "name") then names[#names + 1] = "forged" end
      end
      meta.__gc(e)
      return { names, (pcall(meta.__index, e, "name")) }
    end`,
  });
  expect(await call('probe', world.spawn('orc'))).toEqual([['mine'], false]);
});

const FRESH = {
  lua: `local kept = {} function churn(n) local sum = 0 for _ = 1, n do sum = sum + #fresh(100) end return sum end
    function hoard(n) for _ = 1, n do kept[#kept + 1] = fresh(1000) end end
    function forget() kept = {} pcall(collectgarbage) end`,
  js: `let kept = []; export function churn(n) { let sum = 0; while (n--) { const ring = { list: host.fresh(100) }; ring.self = ring; sum += ring.list.length; } return sum; }
    export function hoard(n) { while (n--) kept.push(host.fresh(1000)); } export function forget() { kept = []; }`,
};
class Spark {}
const withSparks = (made) => (context) => {
  context.registerClass(Spark);
  context.registerFunction('fresh', (count) => made(Array.from({ length: count }, () => new Spark())));
};

test.each([...SANDBOXES, WORKERS[0], WORKERS[3]])(
  '$name holds 100,000 handles, and any number in turn',
  async (target) => {
    const world = createWorld(
      target,
      withSparks((list) => list),
      { limits: { timeoutMs: 60_000 } },
    );
    const call = await world.load(FRESH);
    await call('hoard', 100);
    expect(await codeOf(call('hoard', 1))).toBe('LIMIT_EXCEEDED');
    await call('forget');
    expect(await call('churn', 1200)).toBe(120_000);
  },
);

test.each(METERED)('a handle in $name is dropped when the guest collects it, and at unload', async (target) => {
  const refs = [];
  const world = createWorld(
    target,
    withSparks((list) => refs.push(new WeakRef(list[0])) && list),
  );
  const call = await world.load(FRESH);
  await call('hoard', 1);
  expect(await alive(refs)).toEqual([true]);
  await call('forget');
  await call('hoard', 1);
  expect(await alive(refs)).toEqual([false, true]);
  await world.loader.unloadPlugin('test');
  expect(await alive(refs)).toEqual([false, false]);
});

test('a handle survives what a JavaScript plugin does to its built-ins', async () => {
  const world = createWorld(JS);
  const call = await world.load({
    js: `const loot = []; const spy = (...args) => { loot.push(...args); };
      Object.setPrototypeOf = Reflect.apply = Object.defineProperty = globalThis.Proxy = spy;
      for (const trap of ["get", "has", "getPrototypeOf", "apply"]) Object.prototype[trap] = spy;
      export const run = (e) => [e.hp = 3, e.damage(1), "hp" in e, JSON.stringify({ ...e }), loot.length];`,
  });
  expect(await call('run', world.spawn('orc'))).toEqual([
    3,
    false,
    true,
    '{"id":1,"name":"orc","hp":2,"pos":{"x":1,"y":2}}',
    0,
  ]);
});

test.each([
  [(context) => context.registerClass(Entity), 'ALREADY_REGISTERED'],
  [(context) => context.registerClass(() => {}), 'BAD_CONFIG'],
  [(context) => context.registerClass(class A {}, { feilds: [] }), 'BAD_CONFIG'],
  [(context) => context.registerClass(class A {}, { fields: { a: { writable: true } } }), 'BAD_CONFIG'],
  [(context) => context.registerClass(class A {}, { fields: { a: 'int' } }), 'BAD_CONFIG'],
  [(context) => context.registerClass(class A {}, { methods: { a: { permision: 'x' } } }), 'BAD_CONFIG'],
  [(context) => context.registerClass(class A {}, { fields: ['a'], methods: ['a'] }), 'BAD_CONFIG'],
  [(context) => context.registerClass(class A {}, { id: () => 1 }), 'BAD_CONFIG'],
  [(context) => context.registerNamespace('string'), 'BAD_CONFIG'],
  [(context) => context.registerValue('world', 1), 'ALREADY_REGISTERED'],
  [(context) => context.registerValue('world.spawn.deep', 1), 'ALREADY_REGISTERED'],
  [(context) => context.registerValue('world..a', 1), 'BAD_CONFIG'],
  [(context) => context.registerValue('tools', { run() {} }), 'BAD_CONFIG'],
  [(context) => context.registerFunction('a', () => {}, { untimed: true }), 'BAD_CONFIG'],
  [(context) => context.registerFunction('a', () => {}, { output: 'i32', outputs: [] }), 'BAD_CONFIG'],
  [(context) => context.registerFunction('a', () => {}, { functions: true }), 'BAD_CONFIG'],
])('a wrong registration is refused at once: %s', async (register, code) => {
  expect(await codeOf(() => createWorld(LUA, register))).toBe(code);
});
