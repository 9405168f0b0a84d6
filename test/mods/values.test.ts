import { describe, expect, test } from 'vitest';
import { codeOf, FENGARI, failure, JS, LUA, NODE, WORKERS } from '../support/host.js';
import { createWorld, EVERYWHERE, Vec2 } from '../support/world.js';

const ECHO = { lua: 'function echo(value) return value end', js: 'export const echo = (value) => value;' };
const TYPED = [
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
];

describe.each([JS, NODE, WORKERS[2], WORKERS[3]])('$name', (target) => {
  test('gets dates, maps, sets and typed arrays exactly, and gives them back', async () => {
    const world = createWorld(target);
    const call = await world.load({
      js: `${ECHO.js} export const kinds = (list) => list.map((each) => each.constructor.name);`,
    });
    const orc = world.spawn('orc');
    const values = [
      new Date(5),
      new Date(Number.NaN),
      new Map([
        [1, 'one'],
        ['1', new Set([orc, 2n, [new Date(-1)]])],
        [orc, new Map()],
      ]),
      new Set(),
      ...TYPED.map((Kind) => new Kind([1, -2, 300.5]).subarray(1)),
      new BigInt64Array([-(2n ** 63n)]),
      new BigUint64Array([2n ** 64n - 1n]),
    ];
    expect(await call('kinds', values)).toEqual(values.map((value) => value.constructor.name));
    const back = await call('echo', values);
    expect(back).toStrictEqual(values);
    expect(back[2].has(orc)).toBe(true);
  });
});

test('a Map from sandboxed JavaScript is read as it is, whatever was deleted or redefined', async () => {
  const call = await createWorld(JS).load({
    js: `Map.prototype[Symbol.iterator] = Map.prototype.forEach = Date.prototype.getTime = Date.prototype.valueOf = () => { throw 1; };
      export function run() { const map = new Map([[1, 2], [3, 4], [5, 6]]), held = map.keys(); held.next(); map.delete(1); map.delete(5); return [map, new Date(7)]; }
      export function ring() { const map = new Map(); return map.set("self", map); }
      export const many = () => new Set(Array.from({ length: 3000 }, function () { return this; }, new Array(4000).fill(0)).map((list) => [list]));`,
  });
  expect(await call('run')).toStrictEqual([new Map([[3, 4]]), new Date(7)]);
  expect((await failure(call('ring'))).message).toContain('cycle');
  expect(['BAD_VALUE', 'LIMIT_EXCEEDED']).toContain(await codeOf(call('many')));
});

test.each([LUA, FENGARI, WORKERS[0]])(
  '$name gets a date as milliseconds, a map as a table, and the rest as lists',
  async (target) => {
    const world = createWorld(target);
    const call = await world.load({
      lua: `${ECHO.lua} function read(date, map, set, floats, orc) return { date, map[1001], map[orc], set[2], math.type(floats[1]), #floats } end`,
    });
    const orc = world.spawn('orc');
    const args = [
      new Date(5),
      new Map([
        [1001, 50],
        [orc, 'foe'],
      ]),
      new Set(['a', 'b']),
      new Float32Array([1, 2]),
      orc,
    ];
    expect(await call('read', ...args)).toEqual([5, 50, 'foe', 'b', 'float', 2]);
    expect(await codeOf(call('echo', new Map([[Number.NaN, 1]])))).toBe('BAD_VALUE');
  },
);

test.each(EVERYWHERE)('outputs are several results in Lua and a list elsewhere: $name', async (target) => {
  const world = createWorld(target, (context) => {
    context.registerFunction('divide', (a, b) => [Math.floor(a / b), a % b], { outputs: ['i32', 'i32'] });
    context.registerRequest('split', { inputs: ['any'], outputs: ['i32', 'i32', 'string?'] });
    context.registerFunction('size', (list) => list.length, { inputs: ['list'] });
  });
  const call = await world.load({
    lua: 'function split(n) if n == 0 then return 1 end local a, b = divide(n, 5) return b, a end',
    js: 'export const split = (n) => n ? host.divide(n, 5).reverse() : [1], count = () => host.size(new Set());',
  });
  expect((await call.plugin.callRequestAsync('split', [17])).slice(0, 2)).toEqual([2, 3]);
  expect(await codeOf(call.plugin.callRequestAsync('split', [0]))).toBe('BAD_VALUE');
  if (target.format !== 'lua') expect(await codeOf(call('count'))).toBe('BAD_VALUE');
});

describe.each([LUA, FENGARI, WORKERS[0]])("another Lua plugin's values, in $name,", (target) => {
  test.each([
    [1, [false, 'integer', 1, false]],
    [2, [true, 'float', 2, true]],
  ])('of edition %i', async (edition, expected) => {
    const world = createWorld(target);
    const lib = `function prices() return { [1001] = 50, rate = 2.0 } end function open() return nil, "locked" end
      function shout() api.emit("prices", prices()) end`;
    const callLib = await world.load({ lua: lib }, 'lib');
    const call = await world.load({
      toml: `depends.lib = "1"\nplugbay.edition = ${edition}`,
      lua: `local lib, heard = api.plugin("lib") api.on("prices", function(prices) heard = prices end)
        function run() local t = lib.prices() return { t[1001] == 50, math.type(t.rate), select("#", lib.open()), heard[1001] == 50 } end`,
    });
    await callLib('shout');
    expect(await call('run')).toEqual(expected);
    expect(await callLib('prices')).toEqual({ 1001: 50, rate: 2 });
  });
});

test('a by-value class crosses as a record of its listed fields', async () => {
  const world = createWorld(LUA, (context) => context.registerRequest('echo', { output: Vec2 }));
  const call = await world.load(ECHO);
  const given = Object.assign(new Vec2(1, 2), { secret: 3 });
  expect(await call.plugin.callRequestAsync('echo', [given])).toStrictEqual(new Vec2(1, 2));
  expect(await call('echo', [given])).toStrictEqual([{ x: 1, y: 2 }]);
});
