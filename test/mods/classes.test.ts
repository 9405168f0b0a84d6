import { SimpleLoader } from 'plugbay';
import { describe, expect, test } from 'vitest';
import { codeOf, createHost, FENGARI, failure, JS, LUA, SANDBOXES, WORKERS } from '../support/host.js';
import { createWorld, EVERYWHERE, Vec2 } from '../support/world.js';

class Coin {
  constructor(worth) {
    this.worth = worth;
  }

  toString() {
    return `${this.worth} gold`;
  }

  valueOf() {
    return this.worth;
  }
}
class RareCoin extends Coin {}
class Gem {
  toString() {
    return 'a gem';
  }
}

test.each(EVERYWHERE)('a class has a constructor and conversions in $name', async (target) => {
  const world = createWorld(target, (context) => {
    const methods = ['toString', 'valueOf'];
    context.registerClass(Coin, { fields: ['worth'], methods, converts: true, construct: { inputs: ['u8'] } });
    context.registerClass(RareCoin, {
      construct: {
        call() {
          return new RareCoin(this.plugin.info.bundle.id.length);
        },
      },
    });
    context.registerClass(Gem, { methods: ['toString'], construct: { permission: 'mine' } });
  });
  const call = await world.load({
    lua: `function make(worth) return Coin(worth) end function mine() return Gem() end
      function convert(gem) local a, b = Coin(2), RareCoin()
        return { tostring(a), "" .. b, a + b, 10 - a, a < b, tostring(gem) == "a gem" } end`,
    js: `export const make = (worth) => new host.Coin(worth), mine = () => new host.Gem();
      export function convert(gem) { const a = new host.Coin(2), b = new host.RareCoin();
        return [String(a), \`\${b}\`, a + b, 10 - a, a < b, String(gem) === "a gem"]; }
      export const kinds = (...values) => values.map((value) => [value instanceof host.Coin, value instanceof host.RareCoin]);
      export const extend = () => new (class extends host.Coin {})(1);`,
  });
  expect(await call('make', 3)).toStrictEqual(new Coin(3));
  expect((await failure(call('make', -1))).message).toContain('argument 1 of Coin must be u8');
  expect(await codeOf(call('mine'))).toBe('PERMISSION_DENIED');
  const hasItself = target.format === 'node' && !target.isolation;
  expect(await call('convert', new Gem())).toEqual(['2 gold', '4 gold', 6, 8, true, hasItself]);
  if (target.format === 'lua') return;
  const kinds = await call('kinds', new Coin(1), new RareCoin(1), new Gem(), {}, null);
  expect(kinds.map((pair) => pair.map(Number).join(''))).toEqual(['10', '11', '00', '00', '00']);
  expect((await failure(call('extend'))).message).toContain('cannot be extended');
});

test('a class whose options or name are refused is not registered', async () => {
  const register = (options) => () => loader.context((context) => context.registerClass(Coin, options));
  const loader = new SimpleLoader();
  loader.context((context) => context.registerFunction('Coin', () => {}));
  expect(await codeOf(register({ construct: {} }))).toBe('ALREADY_REGISTERED');
  const copy = () => new Coin(1);
  const wrong = [{ construct: true }, { construct: { output: 'i32' } }, { guest: 'Coin' }, { copy, guest: 'a()' }];
  for (const options of wrong) expect(await codeOf(register(options))).toBe('BAD_CONFIG');
  register({})();
});

const preludes = {
  lua: `Vec = {} Vec.__index = Vec
    function Vec.__add(a, b) return setmetatable({ x = a.x + b.x, y = a.y + b.y }, getmetatable(a)) end
    function Vec:length() return math.sqrt(self.x ^ 2 + self.y ^ 2) end`,
  js: `class Vec { constructor(x, y) { this.x = x; this.y = y; }
    add(other) { return new this.constructor(this.x + other.x, this.y + other.y); }
    length() { return Math.hypot(this.x, this.y); } }`,
};

class Ship {
  pos = new Vec2(1, 2);
}

function vectorHost(target, options = { preludes }) {
  const host = createHost(target, options);
  host.loader.context((context) => {
    const copy = ({ x, y }) => new Vec2(x, y);
    context.registerValue('STEP', new Vec2(2, 2));
    context.registerClass(Vec2, { fields: { x: 'f64', y: 'f64' }, copy, guest: 'Vec', construct: {} });
    context.registerClass(Ship, { fields: { pos: { type: Vec2, write: true } } });
  });
  return host;
}

describe.each([...SANDBOXES, WORKERS[0], WORKERS[2]])('in $name', (target) => {
  test("a record has the prelude's class, also in another plugin and in the next code", async () => {
    const host = vectorHost(target);
    const measure = {
      lua: 'function measure(list) return list[1]:length() end',
      js: 'export const measure = (list) => list[0].length();',
    };
    const lib = await host.load(measure, 'lib');
    const plugin = await host.load({
      toml: 'depends.lib = "1"',
      lua: `Vec = nil local kept = {}
        function on_load(_, state) kept = state or kept end function on_save() return kept end
        function move(ship) ship.pos = ship.pos + STEP kept = { ship.pos, STEP + Vec2(4, 6) } return ship.pos:length() end
        function nudge(ship) ship.pos.x = 1 end
        function ask() return { kept[1]:length(), kept[2]:length(), api.plugin("lib").measure({ kept[2] }) } end
        function ring() kept[2].x = kept[2] end`,
      js: `let kept = [];
        export function onLoad(_, state) { kept = state ?? kept; } export const onSave = () => kept;
        export function move(ship) { ship.pos = ship.pos.add(STEP); kept = [ship.pos, STEP.add(new Vec2(4, 6))];
          return ship.pos instanceof Vec2 && ship.pos.length(); }
        export function nudge(ship) { ship.pos.x = 1; }
        export const ask = () => [kept[0].length(), kept[1].length(), api.plugin("lib").measure([kept[1]])];
        export function ring() { kept[1].x = kept[1]; }`,
    });
    const ship = new Ship();
    expect(await lib.callFunction('measure', [[new Vec2(3, 4)]])).toBe(5);
    expect(await plugin.callFunction('move', [ship])).toBe(5);
    expect(ship.pos).toStrictEqual(new Vec2(3, 4));
    expect((await failure(() => plugin.callFunction('nudge', [ship]))).message).toContain('Assign the whole field');
    await host.loader.reloadPlugin('test');
    expect(await plugin.callFunction('ask')).toEqual([5, 10, 10]);
    expect(host.messages('warn')).toEqual([]);
    await plugin.callFunction('ring');
    expect((await failure(host.loader.reloadPlugin('test'))).message).toContain('cycle');
  });
});

test.each([LUA, JS])('a prelude that lacks the class is reported in $name', async (target) => {
  const host = vectorHost(target, { preludes: { lua: 'Other = {}', js: 'class Other {}' } });
  const plugin = await host.load({ lua: 'function step() return STEP end', js: 'export const step = () => STEP;' });
  expect(plugin.callFunction('step')).toStrictEqual({ x: 2, y: 2 });
  expect(host.messages('warn')).toEqual([expect.stringContaining('no global class Vec')]);
});

test.each([LUA, JS])('records are whole after a rewind to before the first one, in $name', async (target) => {
  const host = vectorHost(target);
  const plugin = await host.load({
    lua: 'function move(ship) for _ = 1, 3 do ship.pos = ship.pos + STEP end return ship.pos.x end',
    js: 'export function move(ship) { for (let i = 0; i < 3; i++) ship.pos = ship.pos.add(STEP); return ship.pos.x; }',
  });
  const checkpoint = host.loader.checkpoint();
  for (let round = 0; round < 2; round++) {
    expect(plugin.callFunction('move', [new Ship()])).toBe(7);
    host.loader.rewind(checkpoint);
  }
});

test.each([LUA, FENGARI, WORKERS[0]])(
  'a table with __call is a function where one is wanted: $name',
  async (target) => {
    const kept = [];
    const functions = { keep: [(fn) => void kept.push(fn), { inputs: ['function'] }], take: (value) => value };
    const host = createHost(target, { functions });
    const plugin = await host.load({
      lua: `local counter = setmetatable({ n = 0 }, { __call = function(self, by) self.n = self.n + (by or 100) return self.n end })
      keep(counter) keep(counter) api.on("add", counter) api.set_timeout(counter, 0)
      function count() return take(counter).n end function wrong() keep({}) end`,
    });
    await expect.poll(() => plugin.callFunction('count')).toBe(100);
    expect(kept[0]).toBe(kept[1]);
    expect(await kept[0].async(1)).toBe(101);
    expect(await host.loader.collectAsync('add', 10)).toMatchObject([{ value: 111 }]);
    expect(await codeOf(() => plugin.callFunction('wrong'))).toBe('BAD_VALUE');
  },
);
