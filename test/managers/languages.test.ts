import { join } from 'node:path';
import { Plugin, packBundle } from 'plugbay';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { codeOf, createHost, failure, NODE, sleep, TARGETS, WORKERS, writeFiles } from '../support/host.js';
import { sharePlugin } from '../support/shared-plugin.js';

const ECHO = { lua: 'return { echo = function(x) return x end }', js: 'export const echo = (x) => x;' };

describe.each([...TARGETS, ...WORKERS])('$name', (target) => {
  const isLua = target.format === 'lua';
  const main = isLua ? 'main.lua' : 'main.js';
  const thrown = new RangeError('no mana');
  const replies = [];
  function cast() {
    throw thrown;
  }
  function back(n) {
    return this.plugin.callFunction('down', [n]);
  }
  const testShared = sharePlugin(target, {
    functions: { cast, back, later: async () => cast(), ask: () => new Promise((reply) => replies.push(reply)) },
  });

  test('runs a request that calls a host function, which knows its caller', async () => {
    let caller: unknown;
    function add(a, b) {
      caller = this.plugin;
      return a + b;
    }
    const { loader, load } = createHost(target, {
      functions: { add: [add, { inputs: ['i32', 'i32'], output: 'i32' }] },
    });
    loader.context((context) => context.registerRequest('main', { inputs: ['i32'], output: 'i32' }));
    const plugin = await load({
      lua: 'function main(n) return api.host.add(n, 6) end',
      js: 'export const main = (n) => api.host.add(n, 6);',
    });
    expect(await plugin.callRequest('main', [4])).toBe(10);
    expect(await plugin.callRequestAsync('main', [5])).toBe(11);
    expect(caller).toBe(plugin);
  });

  test('loads from a zip, with helper modules and files', async () => {
    const { loader, write, folder } = createHost(target);
    const path = write('zipped', {
      lua: 'local util = require("lib.util") function facts() return { util.name, api.read_text("a/é.txt"), #api.read_file("a/é.txt"), tostring(api.bundle), api.bundle.version } end',
      js: 'import { name } from "./lib/util.js"; export const facts = () => [name, api.readText("a/é.txt"), api.readFile("a/é.txt").length, String(api.bundle), api.bundle.version];',
      files: {
        'lib/util.lua': 'return { name = "util" }',
        'lib/util.js': 'export const name = "util";',
        'a/é.txt': 'Zoë',
      },
    });
    const zip = join(folder, 'zips', `zipped-v1.0.0.${target.format}.zip`);
    await packBundle(path, zip);
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow(zip));
    expect(await plugin.callFunction('facts')).toEqual(['util', 'Zoë', 4, `zipped-v1.0.0.${target.format}`, '1.0.0']);
  });

  test.each([
    ['a #! line', (source) => `#!/usr/bin/env run\n${source}`],
    ['a byte-order mark and CRLF', (source) => `\ufeff\r\n${source}\r\n`],
    ['UTF-16', (source) => Buffer.from(`\ufeff\n${source}`, 'utf16le')],
    ['big-endian UTF-16', (source) => Buffer.from(`\ufeff\n${source}`, 'utf16le').swap16()],
  ])('runs source with %s, keeping its line numbers', async (_, save) => {
    const source = isLua ? 'function fail() error("é") end' : 'export function fail() { throw new Error("é"); }';
    const plugin = await createHost(target).load({ files: { [main]: save(source) } });
    const error = await failure(() => plugin.callFunction('fail'));
    expect(error.message).toContain('é');
    expect(error.guestStack).toContain(`${main}:2`);
  });

  test('runs a single source file', async () => {
    const { loader, folder } = createHost(target);
    writeFiles(folder, { [`one-v1.0.0.${target.format}`]: isLua ? ECHO.lua : ECHO.js });
    const bundle = await loader.loadPluginNow(join(folder, `one-v1.0.0.${target.format}`));
    expect(await loader.getPluginByBundle(bundle).callFunction('echo', [1])).toBe(1);
  });

  test('calls the hooks, and no one else can', async () => {
    const { loader, load, messages } = createHost(target);
    const plugin = await load({
      lua: 'function on_load(given) given.log.info("load") end function on_unload() sleep(1) api.log.warn("unload", { n = 1 }) end',
      js: 'let api; export function onLoad(given) { api = given; api.log.info("load"); } export async function onUnload() { await api.host.sleep(1); api.log.warn("unload", { n: 1 }); }',
    });
    for (const name of ['onLoad', 'on_load', 'onUnload', 'constructor', '__proto__', 'print', 'sleep']) {
      expect(await codeOf(() => plugin.callFunction(name))).toBe('UNKNOWN_FUNCTION');
    }
    await loader.unloadPlugin('test');
    expect(messages()).toEqual(['load', 'unload']);
    expect(await codeOf(() => plugin.callFunction('anything'))).toBe('NOT_LOADED');
  });

  test('is not taken to implement a request by a host function or built-in of that name', async () => {
    const { loader, load } = createHost(target, { functions: { tick: () => 1 } });
    loader.context((context) => {
      context.registerRequest('tick');
      context.registerRequest('print');
      context.registerRequest('toString');
    });
    const error = await failure(load(ECHO));
    expect([error.code, error.message]).toEqual([
      'MISSING_REQUEST',
      expect.stringContaining('tick, print and toString'),
    ]);
  });

  test('runs the new code, helpers included, when loaded again', async () => {
    const { loader, load } = createHost(target);
    const version = (n) => ({
      lua: 'function get() return require("helper") end',
      js: 'import n from "./helper.js"; export const get = () => n;',
      files: { 'helper.lua': `return ${n}`, 'helper.js': `export default ${n};` },
    });
    expect(await (await load(version(1))).callFunction('get')).toBe(1);
    await loader.unloadPlugin('test');
    expect(await (await load(version(2))).callFunction('get')).toBe(2);
  });

  testShared('carries values exactly', { ...ECHO, lua: 'function echo(x) return x end' }, async (plugin) => {
    const values = [
      undefined,
      true,
      false,
      0,
      -0,
      -1,
      0.1,
      2 ** 31,
      -(2 ** 53),
      1e300,
      Number.NaN,
      Infinity,
      -Infinity,
      '',
      'a\0b',
      '\ufeff日本😀',
      'é'.repeat(5000),
      [],
      {},
      [[], {}],
      [1, null, 3],
      { 1: 'a', 5: 'b' },
      JSON.parse('{"__proto__":{"x":1}}'),
      new Uint8Array([255, 0]),
      ...(target.engine === 'fengari' ? [] : [2n ** 63n - 1n, -(2n ** 63n), 2n ** 53n + 1n]),
    ];
    for (const value of values) expect(await plugin.callFunction('echo', [value])).toStrictEqual(value);
    expect({}.x).toBeUndefined();
  });

  test('checks and settles declared types in both directions', async () => {
    const { loader, load } = createHost(target, {
      functions: { half: [(n) => n / 2, { inputs: ['u8'], output: 'i32' }] },
    });
    const types = {
      big: 'i64',
      raw: 'bytes',
      table: 'map',
      shaped: z.object({ hp: z.number().default(3) }),
      maybe: 'char?',
    };
    loader.context((context) => {
      for (const [name, type] of Object.entries(types))
        context.registerRequest(name, { inputs: [name === 'maybe' ? type : 'any?'], output: type });
    });
    const plugin = await load({
      lua: 'local function id(x) return x end local function new() return {} end return { big = id, raw = id, maybe = id, table = new, shaped = new, half = function(n) return half(n) end }',
      js: 'const id = (x) => x; const make = () => ({}); export { id as big, id as raw, id as maybe, make as table, make as shaped }; export const half = (n) => api.host.half(n);',
    });
    expect(await plugin.callRequest('big', [5])).toBe(5n);
    expect(await plugin.callRequest('raw', [new Uint8Array([97])])).toEqual(new Uint8Array([97]));
    expect(await plugin.callRequest('table')).toStrictEqual({});
    expect(await plugin.callRequest('shaped')).toEqual({ hp: 3 });
    expect([await plugin.callRequest('maybe'), await plugin.callRequest('maybe', ['😀'])]).toEqual([undefined, '😀']);
    const problems = [
      [() => plugin.callRequest('maybe', ['ab']), 'argument 1 of maybe must be char?'],
      [() => plugin.callRequest('maybe', ['a', 'b']), 'takes 1 argument'],
      [() => plugin.callRequest('big', [0.5]), 'the result of big must be i64'],
      [() => plugin.callFunction('half', [256]), 'argument 1 of half must be u8'],
      [() => plugin.callFunction('half', [3]), 'the result of half must be i32'],
    ];
    for (const [call, text] of problems) {
      expect(await failure(call)).toMatchObject({
        code: 'BAD_VALUE',
        bundle: plugin.info.bundle,
        message: expect.stringContaining(text),
      });
    }
  });

  if (target !== NODE)
    testShared(
      'refuses what cannot cross, with the path to it, and goes on',
      {
        lua: `function fn() return { a = { 1, print } } end function cycle() local t = {} t.self = t return t end`,
        js: `export const fn = () => ({ a: [1, () => {}] }); export function cycle() { const t = {}; t.self = t; return t; }`,
      },
      async (plugin) => {
        const cycle = { list: [] };
        cycle.list.push(cycle);
        const cases = [
          ['echo', [{ a: [/a/] }], 'at a[0], is an instance of RegExp'],
          ['echo', [{ 'b c': Symbol() }], 'at ["b c"], is a symbol'],
          ['echo', [new (class Hero {})()], 'an instance of Hero'],
          ['echo', [2n ** 64n], 'more than 64 bits'],
          ['echo', [cycle], 'at list[0], is a cycle'],
          ['fn', [], 'at a[1], is a function'],
          ['cycle', [], 'at self, is a cycle'],
        ];
        for (const [name, args, text] of cases) {
          for (const call of ['callFunction', 'callFunctionAsync']) {
            expect(await failure(() => plugin[call](name, args))).toMatchObject({
              code: 'BAD_VALUE',
              message: expect.stringContaining(text),
            });
          }
        }
        expect(await plugin.callFunction('echo', [1])).toBe(1);
      },
    );

  test('reports an error with the file and line of the plugin, and goes on', async () => {
    const { load, folder } = createHost(target);
    const plugin = await load({
      lua: 'local util = require("lib.util")\nfunction fail() util.fail() end',
      js: 'import * as util from "./lib/util.js";\nexport function fail() { util.fail(); }',
      files: {
        'lib/util.lua': '\n\nreturn { fail = function() error("boom") end }',
        'lib/util.js': '\n\nexport function fail() { throw new Error("boom"); }',
      },
    });
    for (const call of ['callFunction', 'callFunctionAsync']) {
      const error = await failure(() => plugin[call]('fail'));
      expect(error).toMatchObject({ code: 'SCRIPT_ERROR', bundle: plugin.info.bundle });
      expect(error.message).toMatch(/^test-v1\.0\.0\.\w+ failed in fail: .*boom/);
      expect(error.message).toMatch(/lib\/util\.\w+:3/);
      expect(error.guestStack).toMatch(/lib\/util\.\w+:3[\s\S]*main\.\w+:2/);
      expect(error.guestStack).not.toMatch(new RegExp(`plugbay|${folder}`));
    }
    expect(plugin.state).toBe('loaded');
  });

  test('reports a syntax error with its file and line', async () => {
    const error = await failure(
      createHost(target).load({
        lua: 'require("bad")',
        js: 'import "./bad.js";',
        files: { 'bad.lua': '\nlocal = 1', 'bad.js': '\nexport let = = 1' },
      }),
    );
    expect(error.code).toBe('SCRIPT_ERROR');
    expect(error.message).toMatch(/bad\.\w+:2/);
    expect(error.guestStack).toMatch(/bad\.\w+:2/);
  });

  testShared(
    "lets a plugin catch a host function's error, and gives it as the cause if it does not",
    {
      lua: `function caught() return select(2, pcall(cast)) end function now() cast() end function waits() later() end
        function again() local _, e = pcall(cast) error(e) end function other() pcall(cast) error("mine") end`,
      js: `export function caught() { try { api.host.cast(); } catch (e) { return e.message; } } export function now() { api.host.cast(); }
        export async function waits() { await api.host.later(); } export function again() { try { now(); } catch (e) { throw e; } }
        export function other() { caught(); throw new Error("mine"); }`,
    },
    async (plugin) => {
      expect(await plugin.callFunction('caught')).toBe('no mana');
      for (const name of ['now', 'waits', 'again']) {
        const error = await failure(plugin.callFunctionAsync(name));
        expect(error.code).toBe('SCRIPT_ERROR');
        expect(error.cause).toBe(thrown);
      }
      expect((await failure(() => plugin.callFunction('other'))).cause).not.toBe(thrown);
    },
  );

  testShared(
    'waits for host functions, many calls at once, and at top level',
    {
      lua: 'local base = sleep(1, 100) function slow(ms, n) return base + sleep(ms, n) end',
      js: 'const base = await new Promise((resolve) => setTimeout(resolve, 1, 100)); export const slow = async (ms, n) => base + (await api.host.sleep(ms, n));',
    },
    async (plugin) => {
      expect(await Promise.all([20, 1, 10].map((ms, n) => plugin.callFunctionAsync('slow', [ms, n])))).toEqual([
        100, 101, 102,
      ]);
      const error = await failure(() => Plugin.prototype.callFunction.call(plugin, 'slow', [1, 1]));
      expect([error.code, error.message]).toEqual(['ASYNC_REQUIRED', expect.stringContaining('callFunctionAsync')]);
      expect(await plugin.callFunctionAsync('slow', [1, 1])).toBe(101);
    },
  );

  testShared(
    'cancels a waiting call by its signal',
    {
      lua: 'local n = 0 function asking() ask() n = n + 1 end function count() return n end',
      js: 'let n = 0; export async function asking() { await api.host.ask(); n++; } export const count = () => n;',
    },
    async (plugin) => {
      const control = new AbortController();
      const call = plugin.callFunctionAsync('asking', [], { signal: control.signal });
      await expect.poll(() => replies.length).toBe(1);
      control.abort('bored');
      expect(await failure(call)).toMatchObject({ code: 'ABORTED', cause: 'bored' });
      expect(await codeOf(() => plugin.callFunction('count', [], { signal: control.signal }))).toBe('ABORTED');
      replies[0]();
      await sleep(20);
      // Native code cannot be kept from its own promise.
      expect(await plugin.callFunction('count')).toBe(target.format === 'node' ? 1 : 0);
    },
  );

  testShared(
    'can be called again from inside a host function',
    {
      lua: 'function down(n) if n == 0 then return {} end return { n, back(n - 1) } end',
      js: `export const down = ${target.isolation ? 'async (n) => (n === 0 ? [] : [n, await' : '(n) => (n === 0 ? [] : [n,'} api.host.back(n - 1)]);`,
    },
    async (plugin) => {
      expect(await plugin.callFunction('down', [2])).toEqual([2, [1, []]]);
      expect(await plugin.callFunctionAsync('down', [2])).toEqual([2, [1, []]]);
    },
  );

  test.each(['now', 'later'])('finishes a call during which it is unloaded (%s)', async (name) => {
    let unloading: unknown;
    const quit = () => {
      unloading = host.loader.unloadPlugin('test');
      return name === 'later' ? unloading : undefined;
    };
    const host = createHost(target, { functions: { quit } });
    const plugin = await host.load({
      lua: 'function now() quit() return 1 end function later() quit() return sleep(5, 1) end function on_unload() print("bye") end',
      js: 'export function now() { api.host.quit(); return 1; } export async function later() { await api.host.quit(); return api.host.sleep(5, 1); } export function onUnload() { api.log.info("bye"); }',
    });
    expect(await plugin.callFunctionAsync(name)).toBe(1);
    await unloading;
    expect(plugin.state).toBe('registered');
    await host.loader.stop();
    expect(host.messages()).toEqual(['bye']);
  });

  test.each(['lua', 'js', 'node'])('calls a dependency in %s', async (format) => {
    const { loader, write, load } = createHost(target);
    await loader.registerPlugin(
      write('shapes', {
        format,
        lua: 'return { area = function(s) return s.w * s.h end, slow = function() return sleep(1, "late") end, fail = function() error("odd") end }',
        js: 'export const area = (s) => s.w * s.h; export const slow = () => api.host.sleep(1, "late"); export function fail() { throw new Error("odd"); }',
      }),
    );
    const plugin = await load({
      toml: '[depends]\nshapes = "1"\n[optional_depends]\nextra = "1"',
      lua: `local shapes = api.plugin("shapes") function area() return { shapes.area({ w = 2, h = 3 }), api.plugin("extra") == nil, shapes.none == nil } end
        function slow() return shapes.slow() .. "!" end function fail() shapes.fail() end function stranger() api.plugin("other") end`,
      js: `export const area = () => [api.plugin("shapes").area({ w: 2, h: 3 }), api.plugin("extra") === undefined, api.plugin("shapes").none === undefined];
        export const slow = async () => (await api.plugin("shapes").slow()) + "!"; export const fail = () => api.plugin("shapes").fail(); export const stranger = () => api.plugin("other");`,
    });
    expect(await plugin.callFunction('area')).toEqual([6, true, true]);
    expect(await plugin.callFunctionAsync('slow')).toBe('late!');
    expect(await codeOf(() => Plugin.prototype.callFunction.call(plugin, 'slow'))).toBe('ASYNC_REQUIRED');
    expect(await failure(() => plugin.callFunction('fail'))).toMatchObject({
      code: 'SCRIPT_ERROR',
      bundle: { id: 'test' },
      cause: { bundle: { id: 'shapes' } },
    });
    expect(await codeOf(() => plugin.callFunction('stranger'))).toBe('MISSING_DEPENDENCY');
  });

  testShared(
    'reads no file outside its bundle, and is told of a near miss',
    {
      lua: 'function read(path) return api.read_text(path) end',
      js: 'export const read = (path) => api.readText(path);',
      files: { 'Data.txt': 'x', 'old.txt': Buffer.from('caf\xe9', 'latin1'), '../secret.txt': 'secret' },
    },
    async (plugin) => {
      for (const path of ['../secret.txt', '/etc/passwd', 'a/../../secret.txt', '..\\secret.txt', 'C:\\x']) {
        expect(await codeOf(() => plugin.callFunction('read', [path]))).toBe('PERMISSION_DENIED');
      }
      expect(await failure(() => plugin.callFunction('read', ['data.txt']))).toMatchObject({
        code: 'NOT_FOUND',
        message: expect.stringContaining('"Data.txt"'),
      });
      expect((await failure(() => plugin.callFunction('read', ['old.txt']))).message).toMatch(
        /old\.txt is encoded as .*1252/,
      );
    },
  );
});
