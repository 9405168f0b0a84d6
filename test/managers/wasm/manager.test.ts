import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import createExtismPlugin from '@extism/extism';
import asc from 'assemblyscript/asc';
import fc from 'fast-check';
import { dictionary, list, oneOf, optional, record } from 'plugbay';
import { describe, expect, onTestFinished, test } from 'vitest';
import loadWabt from 'wabt';
import { AMPLE_MS, manualClock } from '../../support/clocks.js';
import { ROOT } from '../../support/command.js';
import { codeOf, createHost, failure, sleep, temporaryFolder, writeFiles } from '../../support/host.js';
import { ON_WORKER, WASM } from '../../support/wasi.js';
import { createWorld, Vec2 } from '../../support/world.js';

const fixture = (name) => fileURLToPath(new URL(`../../fixtures/wasm/${name}`, import.meta.url));
const wabt = await loadWabt();
const wat = (body) => ({
  files: {
    'main.wasm': wabt
      .parseWat('test.wat', `(module ${body})`, { exceptions: true })
      .toBinary({ write_debug_names: true }).buffer,
  },
});

async function compileAssemblyScript(source, ...flags) {
  const written = new Map();
  const { error, stderr } = await asc.main(['plugin.ts', '--outFile', 'out.wasm', '-O1', ...flags], {
    readFile: (name, folder) =>
      name === 'plugin.ts' ? source : existsSync(join(folder, name)) ? readFileSync(join(folder, name), 'utf8') : null,
    writeFile: (name, content) => void written.set(name, content),
  });
  if (error) throw new Error(stderr.toString());
  return written.get('out.wasm');
}

const KIT = await compileAssemblyScript(readFileSync(fixture('plugin.as'), 'utf8'), '--use', 'abort=plugin/fail');
const shout = (text) => text.toUpperCase();
const loadKit = (host, toml) => host.load({ files: { 'main.wasm': KIT }, toml });

describe.each([WASM, ON_WORKER])('an Extism plugin, as $name', (target) => {
  test('gives what it gives in the reference host', async () => {
    const config = { greeting: 'Héllo' };
    const host = createHost(target, { functions: { shout }, plugins: { test: { config } } });
    const plugin = await loadKit(host);
    const logger = Object.fromEntries(['info', 'warn', 'debug', 'error'].map((level) => [level, () => {}]));
    const functions = {
      'extism:host/user': { shout: (context, offset) => context.store(shout(context.read(offset).text())) },
    };
    const reference = await createExtismPlugin({ wasm: [{ data: KIT }] }, { config, functions, logger });
    onTestFinished(() => reference.close());
    const calls = [
      ['echo', 'a\0é'],
      ['echo', 'x'.repeat(70_001)],
      ['echo', new Uint8Array([255, 0, 1])],
      ['greet', 'Zoë'],
      ['count', ''],
      ['count', ''],
      ['shout', 'quiet'],
      ['head', 'abcdef'],
    ];
    for (const [name, input] of calls) {
      expect(Buffer.from(await plugin.callFunctionAsync(name, [input]))).toEqual(
        Buffer.from((await reference.call(name, input)).bytes()).subarray(0, name === 'head' ? 2 : undefined),
      );
    }
    expect(host.messages('warn')).toEqual(['greeting']);
  });

  test('emits events and contributes to extension points', async () => {
    const host = createHost(target);
    const heard = [];
    host.loader.context((context) => context.registerExtensionPoint('7'));
    host.loader.on('event', ({ event, data }) => heard.push([event, data]));
    const plugin = await host.load(
      wat(`(import "extism:host/env" "alloc" (func $alloc (param i64) (result i64)))
        (import "extism:host/env" "store_u8" (func $store (param i64 i32)))
        (import "extism:host/user" "plugbay_emit" (func $emit (param i64 i64)))
        (import "extism:host/user" "plugbay_contribute" (func $contribute (param i64 i64)))
        (func $seven (result i64) (local $block i64)
          (call $store (local.tee $block (call $alloc (i64.const 1))) (i32.const 55)) (local.get $block))
        (func (export "go") (call $emit (call $seven) (call $seven)) (call $contribute (call $seven) (call $seven)))`),
    );
    await plugin.callFunctionAsync('go');
    expect(heard).toEqual([['7', 7]]);
    expect(host.loader.extensions('7')).toEqual([{ plugin, item: 7 }]);
  });

  test('takes other values as JSON, and gives JSON for a declared type', async () => {
    const host = createHost(target, { functions: { shout: [(a, b) => ({ sum: a + b }), { inputs: ['i32', 'i32'] }] } });
    host.loader.context((context) => {
      context.registerRequest('echo', { output: 'any' });
      context.registerRequest('shout', { output: 'map' });
    });
    const plugin = await loadKit(host);
    const value = { n: [1.5, -0, null, true], big: 2n ** 64n - 1n, text: '12345678901234567890":', 'a"b': 'n1' };
    expect(await plugin.callRequestAsync('echo', [value])).toEqual(value);
    expect([
      await plugin.callFunctionAsync('echo', [1, 'a']),
      await plugin.callFunctionAsync('echo'),
      await plugin.callRequestAsync('shout', [1, 2]),
    ]).toEqual(['[1,"a"]', '', { sum: 3 }]);
    for (const wrong of ['{', [Number.NaN], { a: new Uint8Array(1) }, new Date(), '\ud800'])
      expect(await codeOf(plugin.callRequestAsync('echo', [wrong]))).toBe('BAD_VALUE');
  });

  test('passes lists and records as JSON, and a choice of strings as text', async () => {
    const Order = record({ items: list(oneOf('pie', 'axe')), prices: optional(dictionary('string', 'u64')) });
    const choice = oneOf('up', 'UP');
    const host = createHost(target, { functions: { shout: [shout, { inputs: [choice], output: choice }] } });
    host.loader.context((context) => {
      context.registerRequest('echo', { output: Order });
      context.registerRequest('shout', { inputs: [choice], output: choice });
    });
    const plugin = await loadKit(host);
    const order = { items: ['pie'], prices: { pie: 2n } };
    expect(await plugin.callRequestAsync('echo', [order])).toEqual(order);
    expect(await plugin.callRequestAsync('shout', ['up'])).toBe('UP');
    expect((await failure(plugin.callRequestAsync('echo', [{ items: ['pi'] }]))).message).toContain('at items[0]');
  });

  test('gets a by-value class as its fields, and no object or function', async () => {
    const world = createWorld(target, (context) => {
      context.registerFunction('shout', shout);
      context.registerRequest('echo', { output: Vec2, functions: 'keep' });
    });
    const { plugin } = await world.load({ files: { 'main.wasm': KIT } });
    expect(await plugin.callRequestAsync('echo', [new Vec2(1, 2)])).toStrictEqual(new Vec2(1, 2));
    for (const wrong of [world.spawn('orc'), { run() {} }])
      expect(await failure(plugin.callRequestAsync('echo', [wrong]))).toMatchObject({
        code: 'BAD_VALUE',
        message: expect.stringContaining('which a WebAssembly plugin cannot hold'),
      });
  });

  test("fails by its message, by its return code alone, or by a host function's error, and goes on", async () => {
    const thrown = new Error('hoarse');
    const plugin = await loadKit(
      createHost(target, {
        functions: {
          shout: () => {
            throw thrown;
          },
        },
      }),
    );
    expect(await failure(plugin.callFunctionAsync('refuse'))).toMatchObject({
      code: 'SCRIPT_ERROR',
      message: expect.stringContaining('no mana'),
    });
    expect((await failure(plugin.callFunctionAsync('silent'))).message).toContain('the code 7');
    expect((await failure(plugin.callFunctionAsync('shout', ['x']))).cause).toBe(thrown);
    expect(await plugin.callFunctionAsync('count')).toBe('1');
  });

  test('hands its state over in a reload', async () => {
    const host = createHost(target, { functions: { shout } });
    const plugin = await loadKit(host);
    await plugin.callFunctionAsync('count');
    await host.loader.reloadPlugin('test');
    expect(await plugin.callFunctionAsync('count')).toBe('2');
  });

  test('waits for HTTP and host functions on a worker, and is told so elsewhere', async () => {
    const server = createServer((_, response) => response.end('served'));
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void server.close().closeAllConnections());
    const address = `127.0.0.1:${server.address().port}`;
    async function later(text) {
      await sleep(1);
      return this.plugin.callFunctionAsync('echo', [`${text}!`]);
    }
    const options = {
      functions: { shout: [later, { async: true }] },
      plugins: { test: { grants: [`net:${address}`] } },
    };
    const plugin = await loadKit(createHost(target, options), `permissions = ["net:${address}"]`);
    const calls = [
      () => plugin.callFunctionAsync('get', [`http://${address}/`]),
      () => plugin.callFunctionAsync('shout', ['a']),
    ];
    if (target.isolation) {
      expect(await Promise.all(calls.map((call) => call()))).toEqual(['served', 'a!']);
      expect(
        await codeOf((await loadKit(createHost(target, options))).callFunctionAsync('get', [`http://${address}/`])),
      ).toBe('PERMISSION_DENIED');
    } else
      for (const call of calls)
        expect(await failure(call)).toMatchObject({
          code: 'ASYNC_REQUIRED',
          message: expect.stringContaining("isolation: 'worker'"),
        });
  });
});

test('calls are synchronous, may come back in, and leave nothing behind', async () => {
  function again(text) {
    return this.plugin.callFunction('echo', [`<${text}>`]);
  }
  const plugin = await loadKit(createHost(WASM, { functions: { shout: again } }));
  const churn = () => {
    for (let n = 0; n < 20_000; n++) plugin.callFunction('shout', [`text ${n}`]);
    return plugin.stats().memoryBytes;
  };
  expect(plugin.callFunction('shout', ['a'])).toBe('<a>');
  expect(churn()).toBe(churn());
});

test('a worker that is blocked on the host can be called back through another, and be aborted', async () => {
  const back = () => sleep(1).then(() => host.loader.getPlugin('test').callFunctionAsync('echo', ['back']));
  const control = new AbortController();
  const onward = (text) =>
    text === 'hang'
      ? new Promise(() => setImmediate(() => control.abort()))
      : host.loader.getPlugin('other').callFunctionAsync('run');
  const host = createHost(ON_WORKER, { functions: { shout: onward, back } });
  await host.load({ format: 'lua', lua: 'function run() return back() end' }, 'other');
  const plugin = await loadKit(host);
  expect(await codeOf(plugin.callFunctionAsync('shout', ['hang'], { signal: control.signal }))).toBe('ABORTED');
  expect(await plugin.callFunctionAsync('shout', ['x'])).toBe('back');
});

test('JSON is read as JSON.parse reads it, within the limits and the deadline', async () => {
  const host = createHost(WASM, { functions: { shout } });
  host.loader.context((context) => context.registerRequest('echo', { output: 'any' }));
  const plugin = await loadKit(host);
  const outcome = (read) => {
    try {
      return read();
    } catch (error) {
      return error.code ?? 'BAD_VALUE';
    }
  };
  const asFloats = (value) => JSON.stringify(value, (_, part) => (typeof part === 'bigint' ? Number(part) : part));
  fc.assert(
    fc.property(fc.jsonValue(), fc.nat(), fc.constantFrom('', '', ' ', ',', '"', '\\', '0', ']'), (value, at, slip) => {
      const whole = JSON.stringify(value, null, at % 3);
      const text = (whole.slice(0, at % whole.length) + slip + whole.slice(at % whole.length)).toWellFormed();
      expect(asFloats(outcome(() => plugin.callRequest('echo', [text])))).toBe(
        asFloats(outcome(() => JSON.parse(text))),
      );
    }),
    { seed: 10, numRuns: 1000 },
  );
  expect(await codeOf(() => plugin.callRequest('echo', ['['.repeat(1e5)]))).toBe('LIMIT_EXCEEDED');
  expect(await codeOf(() => plugin.callRequest('echo', [`[${'{},'.repeat(1.9e6)}1]`], { timeoutMs: 150 }))).toBe(
    'TIMEOUT',
  );
});

describe('a plain module', () => {
  test('takes and gives numbers, through its exports and its env imports', async () => {
    const host = createHost(WASM, { functions: { twice: (n) => n * 2n } });
    host.loader.context((context) => context.registerRequest('same', { inputs: ['u32'], output: 'u32' }));
    const plugin = await host.load(
      wat(`(import "env" "twice" (func $twice (param i64) (result i64))) (func (export "same") (param i32) (result i32) (local.get 0))
        (func (export "mix") (param i64 f64) (result i64 f64) (call $twice (local.get 0)) (f64.neg (local.get 1)))`),
    );
    expect([plugin.callFunction('mix', [2 ** 40, 0.5]), plugin.callRequest('same', [2 ** 32 - 1])]).toEqual([
      [2n ** 41n, -0.5],
      2 ** 32 - 1,
    ]);
    for (const args of [['1'], [1.5], [2 ** 32], [], [1, 2]])
      expect(await codeOf(() => plugin.callFunction('same', args))).toBe('BAD_VALUE');
  });

  test('from AssemblyScript reports its own file and line, logs, and tells the time', async () => {
    const binary = await compileAssemblyScript(`export let gold = 1000;
      export function check(n: i32): i32 { gold -= 4; assert(n > 0, "too small"); return gold; }
      export function tell(): f64 {
        console.log("héllo"); console.warn("careful"); console.assert(gold < 0, "rich"); trace("at", 2, 1.5, 2, 3);
        return f64(Date.now()) + performance.now();
      }`);
    const clock = manualClock();
    const { load, logs } = createHost(WASM, { clock });
    const plugin = await load({ files: { 'main.wasm': binary } });
    expect((await failure(() => plugin.callFunction('check', [0]))).message).toContain('plugin.ts:2: too small');
    expect([plugin.callFunction('check', [2]), plugin.callFunction('tell')]).toEqual([992, clock.now()]);
    expect(logs.map(({ level, message }) => `${level} ${message}`)).toEqual([
      'info héllo',
      'warn careful',
      'error Assertion failed: rich',
      'info at 1.5 2',
    ]);
  });

  test("the manual's example prints what its comment says", async () => {
    const page = readFileSync(join(ROOT, 'docs/guides/webassembly.md'), 'utf8');
    const [source, , host] = Array.from(page.matchAll(/```\w+\n(.*?)```/gs), ([, code]) => code);
    const app = writeFiles(temporaryFolder(), {
      'host.mjs': host,
      'damage-v1.0.0.wasm': await compileAssemblyScript(source),
    });
    mkdirSync(join(app, 'node_modules'));
    symlinkSync(ROOT, join(app, 'node_modules/plugbay'), 'junction');
    expect(host).toContain(
      `; // ${execFileSync(process.execPath, ['host.mjs'], { cwd: app, encoding: 'utf8' }).trim()}\n`,
    );
  });

  test('gets back the stack pointer that its name section names', async () => {
    const plugin = await createHost(WASM).load(
      wat(`(global $__stack_pointer (mut i32) (i32.const 1024)) (func (export "get") (result i32) (global.get 0))
        (func (export "crash") (global.set 0 (i32.const 1000)) unreachable)`),
    );
    expect([await codeOf(() => plugin.callFunction('crash')), plugin.callFunction('get')]).toEqual([
      'SCRIPT_ERROR',
      1024,
    ]);
  });

  test('goes on after a trap or deep recursion, which are named', async () => {
    const plugin = await createHost(WASM).load(
      wat(
        '(func $divide (export "divide") (param i32) (result i32) (i32.div_s (i32.const 6) (local.get 0))) (func $deep (export "deep") (call $deep))',
      ),
    );
    expect(await failure(() => plugin.callFunction('divide', [0]))).toMatchObject({
      code: 'SCRIPT_ERROR',
      message: expect.stringContaining('divide by zero'),
      guestStack: expect.stringContaining('divide'),
    });
    expect((await failure(() => plugin.callFunction('deep'))).message).toContain('stack overflow');
    expect(plugin.callFunction('divide', [3])).toBe(2);
  });

  test('is set up by its start section, _initialize and hs_init, in that order', async () => {
    const step = (digit) => `(global.set $n (i32.add (i32.mul (global.get $n) (i32.const 10)) (i32.const ${digit})))`;
    const plugin = await createHost(WASM).load(
      wat(`(global $n (mut i32) (i32.const 0)) (func (export "hs_init") (param i32 i32) ${step(3)}) (func (export "_initialize") ${step(2)})
        (func (export "__wasm_call_ctors") ${step(9)}) (func $start ${step(1)}) (start $start) (func (export "get") (result i32) (global.get $n))`),
    );
    expect([plugin.callFunction('get'), plugin.implements('_initialize')]).toEqual([123, false]);
  });

  test.each([
    [
      '(import "env" "missing" (func)) (import "other" "thing" (global i32))',
      'UNKNOWN_FUNCTION',
      'env.missing, other.thing',
    ],
    [
      '(import "extism:host/env" "constructor" (func)) (import "wasi_snapshot_preview1" "nonsense" (func))',
      'UNKNOWN_FUNCTION',
      'constructor, wasi_snapshot_preview1.nonsense',
    ],
    ['(func $f (loop (br 0))) (start $f)', 'TIMEOUT', 'did not finish'],
    ['(func (export "_initialize") (loop (br 0)))', 'TIMEOUT', 'did not finish'],
    ['(memory 200)', 'OUT_OF_MEMORY', '8 MB'],
    ['(table 2000000 funcref)', 'BAD_ARCHIVE', 'tables of more than'],
    ['(func (export "plugbay:host"))', 'BAD_ARCHIVE', 'cannot be compiled'],
  ])('is refused at load: %s', async (body, code, text) => {
    const limits = { timeoutMs: code === 'TIMEOUT' ? 100 : AMPLE_MS, memoryMb: 8 };
    expect(await failure(createHost(WASM, { limits }).load(wat(body)))).toMatchObject({
      code,
      bundle: { id: 'test' },
      message: expect.stringContaining(text),
    });
  });

  test('with GC types is refused by name', async () => {
    const emptyStruct = Buffer.from('0061736d010000000103015f00', 'hex');
    expect((await failure(createHost(WASM).load({ files: { 'main.wasm': emptyStruct } }))).message).toContain(
      'GC types',
    );
  });
});

const ALLOC = '(import "extism:host/env" "alloc" (func $alloc (param i64) (result i64)))';
const block = (size) => `(call $alloc (i64.const ${size}))`;

test.each([
  ['its own memory', 'OUT_OF_MEMORY', '(memory 1)', '(drop (memory.grow (i32.const 1)))'],
  [
    'its memory, catching all',
    'OUT_OF_MEMORY',
    '(memory 1)',
    '(try (do (drop (memory.grow (i32.const 1)))) (catch_all))',
  ],
  ['blocks', 'OUT_OF_MEMORY', ALLOC, `(drop ${block(1)})`],
  ['one block', 'OUT_OF_MEMORY', ALLOC, `(drop ${block(-1)})`],
  ['blocks and memory together', 'OUT_OF_MEMORY', `${ALLOC} (memory 80)`, `(drop ${block(5e6)}) (return)`],
  [
    'vars',
    'OUT_OF_MEMORY',
    `${ALLOC} (import "extism:host/env" "var_set" (func $set (param i64 i64))) (import "extism:host/env" "free" (func $free (param i64))) (global $n (mut i64) (i64.const 0)) (global $at (mut i64) (i64.const 0))`,
    '(global.set $at (call $alloc (global.get $n))) (call $set (global.get $at) (global.get $at)) (call $free (global.get $at)) (global.set $n (i64.add (global.get $n) (i64.const 1)))',
  ],
  [
    'blocks that it frees',
    'TIMEOUT',
    `${ALLOC} (import "extism:host/env" "free" (func $free (param i64)))`,
    `(call $free ${block(1e6)})`,
  ],
  [
    'one var, whose blocks the host frees',
    'TIMEOUT',
    `${ALLOC} (import "extism:host/env" "var_set" (func $set (param i64 i64)))`,
    `(call $set ${block(1)} ${block(2e6)})`,
  ],
  [
    'host calls, catching all',
    'TIMEOUT',
    '(import "env" "nothing" (func $nothing))',
    '(try (do (call $nothing)) (catch_all))',
  ],
  [
    'random bytes',
    'TIMEOUT',
    '(import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32))) (memory 100)',
    '(drop (call $random (i32.const 0) (i32.const 6000000)))',
  ],
])('a loop over %s ends in %s', async (_, code, head, step) => {
  const host = createHost(WASM, { limits: { memoryMb: 8 }, functions: { nothing() {} } });
  const plugin = await host.load(wat(`${head} (func (export "run") (loop ${step} (br 0)))`));
  expect([
    await codeOf(() => plugin.callFunction('run', [], { timeoutMs: code === 'TIMEOUT' ? 40 : 20_000 })),
    plugin.state,
  ]).toEqual([code, 'failed']);
});

describe.skipIf(!(existsSync('/usr/bin/clang') && existsSync('/usr/lib/wasm32-wasi')) && !process.env.CI)(
  'C with wasi-libc',
  { tags: 'system' },
  () => {
    const binaries = new Map();
    function compile(flags = '-O2') {
      const out = join(temporaryFolder(), 'out.wasm');
      if (!binaries.has(flags))
        execFileSync('clang', [
          '--target=wasm32-wasi',
          '-mexec-model=reactor',
          ...flags.split(' '),
          '-o',
          out,
          fixture('reactor.c'),
        ]);
      return binaries.set(flags, binaries.get(flags) ?? readFileSync(out)).get(flags);
    }

    test.each([
      '-O0',
      '-O3 -msimd128 -mbulk-memory -mnontrapping-fptoint -msign-ext -mtail-call -ftls-model=local-exec',
    ])('agrees with the reference host when built with %s', async (flags) => {
      const plugin = await createHost(WASM).load({ files: { 'main.wasm': compile(flags) } });
      const reference = await createExtismPlugin(
        { wasm: [{ data: new Uint8Array(compile(flags)) }] },
        { useWasi: true },
      );
      onTestFinished(() => reference.close());
      expect(plugin.callFunction('sort', ['the quick brown fox'])).toBe(
        (await reference.call('sort', 'the quick brown fox')).text(),
      );
    });

    test('has constructors, clocks, random numbers and output, and no environment', async () => {
      const { load, logs } = createHost(WASM, { limits: { memoryMb: 8 } });
      const start = (id) => load({ files: { 'main.wasm': compile() } }, id);
      const plugin = await start();
      expect([plugin.callFunction('facts'), logs.map(({ level, message }) => `${level} ${message}`)]).toEqual([
        '1 1 1',
        ['info out 1', 'warn err'],
      ]);
      expect(await failure(() => plugin.callFunction('quit'))).toMatchObject({
        code: 'SCRIPT_ERROR',
        message: expect.stringContaining('exited with code 3'),
      });
      expect(await codeOf(() => plugin.callFunction('nap', [], { timeoutMs: 30 }))).toBe('TIMEOUT');
      expect(await codeOf(async () => (await start('other')).callFunction('hoard'))).toBe('OUT_OF_MEMORY');
    });

    test.each(['-O2', '-O0', '-O0 -s', '-O2 -s'])(
      'gets its stack back after each trap, built with %s',
      async (flags) => {
        const plugin = await createHost(WASM).load({ files: { 'main.wasm': compile(flags) } });
        for (let round = 0; round < 100; round++)
          expect((await failure(() => plugin.callFunction('crash'))).message).toContain('unreachable');
        expect(plugin.callFunction('sort', ['ba'])).toBe('ab');
      },
    );

    test.each([WASM, ON_WORKER])('reaches folders only through its permissions, as $name', async (target) => {
      const root = writeFiles(temporaryFolder(), {
        'saves/log': 'old\n',
        'data/fixed': 'read only',
        secret: 'not for plugins',
      });
      const grants = [`fs.read:saves=${root}/saves`, `fs.write:saves=${root}/saves`, `fs.read:data=${root}/data`];
      const { load, messages } = createHost(target, { plugins: { test: { grants } } });
      const plugin = await load({
        files: { 'main.wasm': compile() },
        toml: 'permissions = ["fs.read:saves", "fs.write:saves", "fs.read:data"]',
      });
      const call = (name, path) => plugin.callFunctionAsync(name, [path]);
      for (const path of ['/saves/log', 'saves/new']) await call('append', path);
      expect([
        await call('tail', '/saves/log'),
        await call('tail', '/data/fixed'),
        await call('list', '/saves'),
      ]).toEqual(['d\nline\n', 'ad only', 'log;new;']);
      expect([await call('twice', '/saves/deep'), await call('list', '/saves/deep')]).toEqual(['4', 'both;']);
      expect([await call('replace', '/saves/deep/both'), await call('list', '/saves')]).toEqual(['', 'log;new;']);
      for (const [name, path] of [
        ['append', '/data/fixed'],
        ['tail', '/saves/../secret'],
        ['tail', join(root, 'secret')],
        ['tail', '/saves/none'],
      ]) {
        expect(await codeOf(call(name, path))).toBe('SCRIPT_ERROR');
      }
      expect([readFileSync(join(root, 'data/fixed'), 'utf8'), messages('warn')[0]]).toEqual([
        'read only',
        expect.stringContaining('fs.write:data'),
      ]);
    });
  },
);
