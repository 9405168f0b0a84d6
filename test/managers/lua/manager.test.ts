import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, createHost, FENGARI, failure, LUA } from '../../support/host.js';

const evaluate = async (target, body, call = 'callFunction', files = {}) =>
  (await createHost(target).load({ lua: `function run() ${body} end`, files }))[call]('run');

describe.each([LUA, FENGARI])('$name', (target) => {
  test("runs a plugin in Plux's form, with its two dependency calls", async () => {
    const { loader, write } = createHost(target);
    const { failed } = await loader.loadPlugins([
      write('paint', {
        toml: '[depends]\ncircle = "1.0.0"\n[optional_depends]\nsquare = "1.0.0"\nstar = "1.0.0"',
        lua: `local function paint(range) return { api.call_function_depend("circle", range, "draw", 2),
          { api.call_function_optional_depend("square", "1.0.0", "draw") }, { call_function_optional_depend("star", "1.0.0", "draw") } } end
          return { { name = "paint", inputs = { "range" }, func = paint } }`,
      }),
      write('circle', {
        version: '1.4.0',
        lua: 'return { { name = "draw", inputs = { "r" }, func = function(r) return r * 2 end } }',
      }),
      write('square', { lua: 'function draw() return "square" end' }),
    ]);
    expect(failed).toEqual([]);
    expect(loader.getPlugin('paint').callFunction('paint', ['1.0.0'])).toEqual([4, [true, 'square'], [false]]);
    expect(await codeOf(() => loader.getPlugin('paint').callFunction('paint', ['2.0.0']))).toBe('MISSING_DEPENDENCY');
  });

  test('keeps its globals from dependents once it returns a table of exports', async () => {
    const { load } = createHost(target);
    await load({ lua: 'function helper() end return { open = function() end }' }, 'base');
    const plugin = await load({
      toml: 'depends.base = "1"',
      lua: 'function names() local base = api.plugin("base") return { type(base.open), type(base.helper) } end',
    });
    expect(plugin.callFunction('names')).toEqual(['function', 'nil']);
  });

  test('sends print and io.write to the log, a line at a time', async () => {
    const { load, logs } = createHost(target);
    await load({
      lua: 'print("a", 1, nil, 2.5) io.write("b", 2) io.write(" c\\n") io.stderr:write("d\\n") io.stdout:write("e"):write("f")',
    });
    expect(logs.map(({ level, message }) => `${level} ${message}`)).toEqual([
      'info a\t1\tnil\t2.5',
      'info b2 c',
      'warn d',
      'info ef',
    ]);
  });

  test('has no way to files, processes or the environment', async () => {
    const { load, folder } = createHost(target);
    const made = join(folder, 'made');
    const attempts = [
      'io.open(made, "w")',
      'io.open("/etc/passwd")',
      'io.lines("/etc/passwd")',
      'io.output(made)',
      'io.popen("id")',
      'os.execute("touch " .. made)',
      'os.getenv("PATH")',
      'os.remove(made)',
      'os.tmpname()',
      'os.exit(1)',
      'dofile("/etc/passwd")',
      'loadfile("../outside.lua")',
      'require("..outside")',
      'require("js")',
      'require("fs")',
      'require("os").getenv("PATH")',
      'package.loadlib("libc.so.6", "system")',
      'fengari',
      'debug.getregistry()._LOADED.io.open("/etc/passwd")',
    ];
    const plugin = await load({
      lua: 'function try(code, made) local ok, result = pcall(load("local made = ... return " .. code), made) return ok and result ~= nil end',
      files: { '../outside.lua': 'return 1' },
    });
    expect(attempts.filter((code) => plugin.callFunction('try', [code, made]))).toEqual([]);
    expect(plugin.callFunction('try', ['os.time()', made])).toBe(true);
    expect(existsSync(made)).toBe(false);
  });

  test('finds modules by package.path and package.preload, once each', async () => {
    const body = `package.preload.made = function(name) return name end package.path = "vendor/?.lua;" .. package.path
      return { require("made"), require("pkg") == require("pkg"), (require("deep")), dofile("vendor/deep.lua"), package.config:sub(1, 1) }`;
    expect(
      await evaluate(target, body, 'callFunction', { 'pkg/init.lua': 'return {}', 'vendor/deep.lua': 'return 7' }),
    ).toEqual(['made', true, 7, 7, '/']);
  });

  test('explains a module that differs in case, and modules that require each other', async () => {
    expect((await failure(evaluate(target, 'require("util")', 'callFunction', { 'Util.lua': '' }))).message).toContain(
      'there is "Util.lua"',
    );
    expect(
      (
        await failure(
          evaluate(target, 'require("a")', 'callFunction', { 'a.lua': 'require("b")', 'b.lua': 'require("a")' }),
        )
      ).message,
    ).toContain('in a circle');
  });

  test('runs source in a legacy encoding as its bytes', async () => {
    const plugin = await createHost(target).load({ lua: Buffer.from('function get() return "caf\xe9" end', 'latin1') });
    expect(plugin.callFunction('get')).toEqual(new Uint8Array([99, 97, 102, 0xe9]));
  });

  test('waits inside pcall, require, iterators and its own coroutines', async () => {
    const body = `local out = { select(2, pcall(sleep, 1, "pcall")), (require("slow")) }
      local outer = coroutine.wrap(function()
        for value in coroutine.wrap(function() coroutine.yield(sleep(1, "a")) coroutine.yield(sleep(1, "b")) end) do coroutine.yield(value) end
      end)
      out[3], out[4] = outer(), outer()
      local co = coroutine.create(function(x) error(sleep(1, x), 0) end)
      out[5] = { coroutine.resume(co, "late") }
      return out`;
    expect(await evaluate(target, body, 'callFunctionAsync', { 'slow.lua': 'return sleep(1, "module")' })).toEqual([
      'pcall',
      'module',
      'a',
      'b',
      [false, 'late'],
    ]);
  });

  test.each(['sleep(1)', 'coroutine.wrap(function() sleep(1) end)()'])(
    'cannot wait in a sort comparator: %s',
    async (wait) => {
      const error = await failure(
        evaluate(target, `table.sort({ 2, 1 }, function() ${wait} end)`, 'callFunctionAsync'),
      );
      expect([error.code, error.message]).toEqual(['ASYNC_REQUIRED', expect.stringContaining('sort comparator')]);
    },
  );

  test.each(['callFunction', 'callFunctionAsync'])('looks like the main thread in %s', async (call) => {
    const body = `local main, is_main = coroutine.running()
      local inside = coroutine.wrap(function() return { coroutine.status(main), (coroutine.resume(main)), coroutine.isyieldable() } end)()
      return { is_main, coroutine.isyieldable(), coroutine.status(main), (pcall(coroutine.yield)), inside }`;
    expect(await evaluate(target, body, call)).toEqual([true, false, 'running', false, ['normal', false, true]]);
  });

  test('does not let one call resume a coroutine that another is waiting in', async () => {
    const plugin = await createHost(target).load({
      lua: 'local co = coroutine.create(function() return sleep(20, "mine") end) function run() return { coroutine.resume(co) } end',
    });
    expect(await Promise.all([plugin.callFunctionAsync('run'), plugin.callFunctionAsync('run')])).toEqual([
      [true, 'mine'],
      [false, 'cannot resume non-suspended coroutine'],
    ]);
  });

  test("follows the rules for Lua's fewer types", async () => {
    const { loader, load } = createHost(target);
    loader.context((context) => context.registerRequest('float', { inputs: ['f64'] }));
    const plugin = await load({
      lua: `function float(x) return math.type(x) end function kind(x) return math.type(x) end function echo(x) return x end
        function nulls(t) return { t.a == nil, t.list[1] == api.null, #t.list } end function clear(t) for k in pairs(t) do t[k] = nil end return t end
        function make(code) return load("return " .. code)() end`,
    });
    expect([
      plugin.callRequest('float', [2]),
      plugin.callFunction('kind', [2]),
      plugin.callFunction('kind', [2.5]),
    ]).toEqual(['float', 'integer', 'float']);
    expect(plugin.callFunction('nulls', [{ a: null, list: [null, 1] }])).toEqual([true, true, 2]);
    expect([plugin.callFunction('clear', [{ a: 1 }]), plugin.callFunction('clear', [[1]])]).toStrictEqual([{}, []]);
    expect([null, 5n, new Uint8Array([104, 105])].map((value) => plugin.callFunction('echo', [value]))).toEqual([
      undefined,
      5,
      'hi',
    ]);
    const make = (code) => plugin.callFunction('make', [code]);
    expect(
      ['{}', '{ [3] = "c", [1] = "a", [2] = "b" }', '{ 1, nil, 3 }', '{ 1, x = 2 }', '{ [0] = 1, [1.5] = 2 }'].map(
        make,
      ),
    ).toStrictEqual([[], ['a', 'b', 'c'], { 1: 1, 3: 3 }, { 1: 1, x: 2 }, { 0: 1, 1.5: 2 }]);
    for (const code of ['{ [true] = 1 }', '{ 1, ["1"] = 2 }', '{ ["\\xff"] = 1 }', 'coroutine.running()'])
      expect(await codeOf(() => make(code))).toBe('BAD_VALUE');
    for (const value of ['\ud800', 2n ** 63n])
      expect(await codeOf(() => plugin.callFunction('echo', [value]))).toBe('BAD_VALUE');
  });

  test('keeps number keys and floats in the state that a reload hands over', async () => {
    const { loader, load } = createHost(target);
    const plugin = await load({
      lua: `local s = { [10] = "ten", speed = 2.0, list = { 1.0, 2 } } function on_save() return s end function on_load(_, old) s = old or s end
        function get() return { s[10], math.type(s.speed), math.type(s.list[1]), math.type(s.list[2]) } end`,
    });
    await loader.reloadPlugin('test');
    expect(plugin.callFunction('get')).toEqual(['ten', 'float', 'float', 'integer']);
  });

  test('describes errors that are not strings', async () => {
    expect((await failure(evaluate(target, 'error({ message = "typed" })'))).message).toContain('typed');
    expect(
      (await failure(evaluate(target, 'error(setmetatable({}, { __tostring = function() return "custom" end }))')))
        .message,
    ).toContain('custom');
  });

  test('lists every global that a host function could shadow', async () => {
    const globals = await evaluate(
      target,
      'local names = {} for name in pairs(_G) do names[#names + 1] = name end return names',
    );
    expect(globals.filter((name) => !new LuaManager().globals.includes(name)).sort()).toEqual(['run', 'sleep']);
  });

  test('gives each plugin its own globals and random numbers', async () => {
    const { load } = createHost(target);
    const lua = 'seen = string.mark string.mark = 1 function get() return { math.random(1 << 30), seen } end';
    const a = (await load({ lua }, 'a')).callFunction('get');
    const b = (await load({ lua }, 'b')).callFunction('get');
    expect([a.length, b.length]).toEqual([1, 1]);
    expect(a).not.toEqual(b);
  });
});

describe('Lua 5.4', () => {
  const FORMATS =
    '%a %A %b %B %c %C %d %D %e %F %g %G %h %H %I %j %m %M %n %p %r %R %S %t %T %u %U %V %w %W %x %X %y %Y %z %% %Ey %Od';
  const DATES = `local out = {} for _, t in ipairs({ 0, 951782400, 1104537599, 1230768000, 1593561600, 4102444800, -86400 }) do
      out[#out + 1] = os.date("${FORMATS}", t) .. os.date("!${FORMATS}", t) .. os.time(os.date("*t", t))
    end
    out[#out + 1] = os.time({ year = 2020, month = 14, day = -3, hour = 25 })
    return table.concat(out, "|")`;
  const hasLua = existsSync('/usr/bin/lua5.4');

  test.skipIf(!hasLua && !process.env.CI).each(['UTC', 'America/New_York', 'Asia/Kolkata'])(
    'formats dates as real Lua does, in %s',
    { tags: 'system' },
    async (zone) => {
      const before = process.env.TZ;
      onTestFinished(
        () => void (before === undefined ? delete process.env.TZ : Object.assign(process.env, { TZ: before })),
      );
      process.env.TZ = zone;
      expect(await evaluate(LUA, DATES)).toBe(
        execFileSync('lua5.4', ['-e', `io.write((function() ${DATES} end)())`], { encoding: 'utf8' }),
      );
    },
  );

  test('has the rest of the standard library', async () => {
    const body = `local closed = false
      do local guard <close> = setmetatable({}, { __close = function() closed = true end }) end
      local hooked = 0 debug.sethook(function() hooked = hooked + 1 end, "", 10) for i = 1, 1000 do end debug.sethook()
      collectgarbage("generational") collectgarbage()
      return { _VERSION, closed, hooked > 10, utf8.char(233), load(string.dump(function() return 3 end), "d", "b")(), collectgarbage("count") > 0,
        debug.getinfo(1, "S").short_src, 86400 * 1000 * 30, string.unpack("<i2", string.pack("<i2", -2)), os.clock() >= 0, os.date("!%F", 0) }`;
    expect(await evaluate(LUA, body)).toEqual([
      'Lua 5.4',
      true,
      true,
      'é',
      3,
      true,
      'main.lua',
      2592000000,
      -2,
      true,
      '1970-01-01',
    ]);
  });

  test('keeps the kind of an empty table through collections, in both modes', async () => {
    const plugin = await createHost(LUA).load({
      lua: 'function churn(t, mode) collectgarbage(mode) for i = 1, 3 do t[1].x = 1 t[1].x = nil collectgarbage() end return t end',
    });
    for (const mode of ['incremental', 'generational'])
      expect(plugin.callFunction('churn', [[{}, []], mode])).toStrictEqual([{}, []]);
  });

  test('closes the variables of a call that fails or is cancelled', async () => {
    const { load, messages } = createHost(LUA);
    const plugin = await load({
      lua: 'function run(ms) local guard <close> = setmetatable({}, { __close = function() print("closed") end }) sleep(ms) error("x") end',
    });
    await failure(plugin.callFunctionAsync('run', [1]));
    const control = new AbortController();
    const call = failure(plugin.callFunctionAsync('run', [60_000], { signal: control.signal }));
    control.abort();
    await call;
    await expect.poll(messages).toEqual(['closed', 'closed']);
  });

  const PENLIGHT = '/usr/share/lua/5.1/pl';
  test.skipIf(!existsSync(PENLIGHT) && !process.env.CI)(
    'runs Penlight, copied into a bundle',
    { tags: 'system' },
    async () => {
      const { loader, write } = createHost(LUA);
      const path = write('test', {
        lua: `local List, class, pretty, stringx, Date = require "pl.List", require "pl.class", require "pl.pretty", require "pl.stringx", require "pl.Date"
        local template, seq, xml, lexer = require "pl.template", require "pl.seq", require "pl.xml", require "pl.lexer"
        local Dog = class() function Dog:_init(name) self.name = name end
        function run() return { List({ 3, 1, 2 }):sort():map("*", 2):join(","), Dog("Rex").name, pretty.read(pretty.write({ a = { 1 } })).a[1], stringx.title("ab cd"),
          Date.Format("yyyy-mm-dd"):tostring(Date({ year = 2020, month = 2, day = 29 })), (template.substitute("$(x)!", { x = 1 })), (seq.sum(seq.range(1, 4))),
          xml.parse("<a b='c'/>").attr.b, (lexer.lua("local x")()) } end`,
      });
      cpSync(PENLIGHT, join(path, 'pl'), { recursive: true, dereference: true });
      const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
      expect(plugin.callFunction('run')).toEqual(['2,4,6', 'Rex', 1, 'Ab Cd', '2020-02-29', '1!', 10, 'c', 'keyword']);
    },
  );
});

describe('fengari', () => {
  test('carries an integer past 32 bits as an exact float, or refuses it', async () => {
    const plugin = await createHost(FENGARI).load({ lua: 'function look(x) return { x, math.type(x) } end' });
    expect([2 ** 31, 2n ** 53n, -(2 ** 31)].map((value) => plugin.callFunction('look', [value]))).toEqual([
      [2 ** 31, 'float'],
      [2 ** 53, 'float'],
      [-(2 ** 31), 'integer'],
    ]);
    expect(await codeOf(() => plugin.callFunction('look', [2n ** 53n + 1n]))).toBe('BAD_VALUE');
  });

  test('loads no binary chunk, and has no debug.sethook to turn its limit off with', async () => {
    expect(
      await evaluate(
        FENGARI,
        'return { load(string.dump(function() end)) == nil, debug.sethook == nil, load("return x", "c", "t", { x = 1 })() }',
      ),
    ).toEqual([true, true, 1]);
  });

  test('can be chosen for each bundle, by the host', async () => {
    const { write } = createHost();
    await using loader = new SimpleLoader();
    loader.context((context) =>
      context.registerManager(new LuaManager({ engine: ({ id }) => (id === 'old' ? 'fengari' : 'lua54') })),
    );
    loader.configurePlugin('new', { limits: { memoryMb: 8 } });
    await loader.loadPlugins(['new', 'old'].map((id) => write(id, { lua: 'function version() return _VERSION end' })));
    expect(loader.plugins.map((plugin) => [plugin.callFunction('version'), plugin.info.enforces])).toEqual([
      ['Lua 5.4', ['sandbox', 'time', 'memory']],
      ['Lua 5.3', ['sandbox', 'time']],
    ]);
  });
});
