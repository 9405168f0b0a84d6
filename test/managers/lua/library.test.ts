import { SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, createHost, FENGARI, failure, LUA } from '../../support/host.js';

const COMPAT = '[plugbay]\ncompat = "5.1"';
const files = {
  'data.txt': 'one\ntwo\n 0x1F -2.5e1 x\nend',
  'old/mod.lua': 'module(..., package.seeall) function name() return tostring(_NAME) end',
};

describe.each([LUA, FENGARI])('$name', (target) => {
  const run = async (body, toml?) =>
    (await createHost(target).load({ lua: `function run() ${body} end`, files, toml })).callFunction('run');

  test('has the math functions of stock builds', async () => {
    expect(
      await run(
        'return { math.pow(2, 3), math.atan2(0, -1), math.log10(1000), math.ldexp(1, -1074), math.cosh(0), math.sinh(1e-20), math.tanh(999), { math.frexp(-8) }, { math.frexp(5e-324) } }',
      ),
    ).toEqual([8, Math.PI, 3, 5e-324, 1, 1e-20, 1, [-0.5, 4], [0.5, -1073]]);
  });

  test("reads the bundle's files in every format", async () => {
    expect(
      await run(`local f = io.open("./data.txt", "rb")
      return { type(f), io.type(f), f:read(), f:read("L"), { f:read("n", "*n", "n", "l") }, f:read(1), f:read(0), f:seek("end", -3), f:read("a"),
        f:read("a"), f:read(0) == nil, f:close(), io.type(f), (pcall(f.read, f)), type(io.stdout) }`),
    ).toEqual([
      'userdata',
      'file',
      'one',
      'two\n',
      [31, -25],
      'x',
      '',
      23,
      'end',
      '',
      true,
      true,
      'closed file',
      false,
      'userdata',
    ]);
    expect(
      await run(
        'local n = 0 for _ in io.lines("data.txt") do n = n + 1 end io.input("data.txt") return { n, io.read() }',
      ),
    ).toEqual([4, 'one']);
    expect(await run('return { select(3, io.open("data.txt", "r+")), (select(3, io.open("none"))) }')).toEqual([30, 2]);
  });

  test('runs code for Lua 5.1 with compat', async () => {
    expect(
      await run(
        `x = 1 local function a() return x end local function b() return x end setfenv(a, { x = 2 })
      local function c() setfenv(1, { x = 3 }) return x end require("old.mod")
      return { a(), b(), c(), getfenv(a).x, getfenv() == _G, loadstring("return 4")(), table.getn({ 1 }), table.maxn({ [9] = 1 }), old.mod.name(), unpack({ 5 }) }`,
        COMPAT,
      ),
    ).toEqual([2, 1, 3, 2, true, 4, 1, 9, 'old.mod', 5]);
    expect(
      await run(
        `local bit = require("bit") return { bit.tobit(2^32 + 5), bit.bor(1, 2, 2^31), bit.rshift(-1, 28), bit.arshift(-256, 4), bit.lshift(1, 33),
      bit.tohex(bit.rol(0x12345678, 12)), bit.tohex(bit.bswap(0x123456ab), -4), bit.bnot(0) }`,
        COMPAT,
      ),
    ).toEqual([5, -2147483645, 15, -16, 2, '45678123', '3412', -1]);
  });

  test('all files have the same metatable and methods', async () => {
    expect(
      await run(`local f = io.open("data.txt") getmetatable(io.stdout).__index.first = function(file) return file:read(1) end
      return { getmetatable(f) == getmetatable(io.stdin), f:first(), io.stdout.read(f, 2), tostring(io.stdout):sub(1, 6), (pcall(io.stdout.write)) }`),
    ).toEqual([true, 'o', 'ne', 'file (', false]);
  });

  test('has the rarer names of Lua 5.1 with compat', async () => {
    expect(
      await run(
        `local proxy = newproxy(true) getmetatable(proxy).__len = function() return 3 end
        return { #proxy, table.foreachi({ 4, 5 }, function(at, item) if at == 2 then return item end end), table.foreach({ a = 1 }, tostring) }`,
        COMPAT,
      ),
    ).toEqual([3, 5, 'a']);
  });

  test('says that a name of Lua 5.1 needs compat, however it is reached', async () => {
    const uses = [
      'unpack({})',
      '_G.setfenv(1, {})',
      'local loadstring = loadstring; (function() loadstring("") end)()',
      'table.getn({})',
      '("a"):gfind("a")',
      'module("m")',
      'bit.band(1, 2)',
      'require("bit")',
      'error(select(2, pcall(function() getfenv() end)) .. ", while loading")',
    ];
    for (const code of uses) expect((await failure(run(code))).message, code).toContain('compat = "5.1"');
  });

  test('does not send the author to compat when that would not help', async () => {
    expect((await failure(run('local module; return module.x'))).message).not.toContain('compat');
    expect((await failure(run('local unpack; unpack()', COMPAT))).message).not.toContain('compat');
  });
});

test.each([undefined, 'worker'] as const)(
  'a host turns compat on for all plugins, with isolation %s',
  async (isolation) => {
    const loader = new SimpleLoader({ isolation });
    onTestFinished(() => loader.stop());
    loader.context((context) => context.registerManager(new LuaManager({ compat: '5.1' })));
    const bundle = await loader.loadPluginNow(
      createHost().write('old', { lua: 'function run() return unpack({ 7 }) end' }),
    );
    expect(await loader.getPluginByBundle(bundle).callFunctionAsync('run')).toBe(7);
  },
);

test('a rewind puts back open files, environments and the parts of the prelude that were loaded since', async () => {
  const { loader, load } = createHost(LUA);
  const plugin = await load({
    files,
    toml: COMPAT,
    lua: `local file, lines = io.open("data.txt"), io.lines("data.txt") file:read()
      local function where() return place end setfenv(where, { place = "first" })
      function run()
        local seen = { file:read(), lines(), where(), math.pow(2, 3), require("old.mod").name() }
        file:close() setfenv(where, {})
        return seen
      end`,
  });
  const checkpoint = loader.checkpoint();
  for (let round = 0; round < 2; round++) {
    expect(plugin.callFunction('run')).toEqual(['two', 'one', 'first', 8, 'old.mod']);
    expect((await failure(() => plugin.callFunction('run'))).message).toContain('closed file');
    loader.rewind(checkpoint);
  }
});

test("an error that a module blames on its caller shows no line of plugbay's", async () => {
  const plugin = await createHost(LUA).load({
    files: { 'picky.lua': 'error("no", 2)' },
    lua: 'function run() return select(2, pcall(require, "picky")) end',
  });
  expect(plugin.callFunction('run')).toBe('no');
});

test('refuses another compat', async () => {
  expect(await codeOf(() => new LuaManager({ compat: 5.1 as never }))).toBe('BAD_CONFIG');
  expect(await codeOf(createHost().load({ lua: '', toml: '[plugbay]\ncompat = 5.1' }))).toBe('BAD_MANIFEST');
});
