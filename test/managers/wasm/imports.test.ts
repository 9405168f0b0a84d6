import { createServer } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, createHost, failure } from '../../support/host.js';
import { ON_WORKER, WASM } from '../../support/wasi.js';
import { watPlugin } from '../../support/wat.js';

const KERNEL = Object.entries({
  alloc: '(param i64) (result i64)',
  length: '(param i64) (result i64)',
  store_u8: '(param i64 i32)',
  input_offset: '(result i64)',
  output_set: '(param i64 i64)',
  var_get: '(param i64) (result i64)',
  var_set: '(param i64 i64)',
  http_request: '(param i64 i64) (result i64)',
}).map(([name, type]) => `(import "extism:host/env" "${name}" (func $${name} ${type}))`);

const extism = (imports, body) =>
  watPlugin(`(module ${KERNEL.join(' ')} ${imports} (memory 1)
    (func $give (param i64) (call $output_set (local.get 0) (call $length (local.get 0))))
    (func $put (param i64 i64 i32) (result i64) (call $store_u8 (i64.add (local.get 0) (local.get 1)) (local.get 2)) (local.get 0))
    ${body})`);

/** An expression that gives a new block with this content. */
function block(content) {
  const bytes = Buffer.from(content);
  const puts = [...bytes].map((byte, at) => `(i64.const ${at}) (i32.const ${byte}) (call $put)`);
  return `(block (result i64) (call $alloc (i64.const ${bytes.length})) ${puts.join(' ')})`;
}

const bytesOf = (array) => new Uint8Array(array.buffer);
const NUMBERS = extism(
  `(import "extism:host/user" "twice" (func $twice (param i64) (result i64)))
   (import "extism:host/user" "scale" (func $scale (param i64 i64) (result i64)))`,
  `(func (export "twice") (param i64) (result i64) (call $twice (local.get 0)))
   (func (export "scale") (call $give (call $scale ${block(bytesOf(Uint32Array.of(300)))} ${block(bytesOf(Float64Array.of(1.5)))})))
   (func (export "short") (drop (call $scale ${block([1])} ${block([1])})))
   (func (export "echo") (call $give (call $input_offset)))
   (func (export "seven") (result i32) (i32.const 7))`,
);

async function loadNumbers(target, twiceStyle, scaleStyle) {
  const given = [];
  const noting =
    (fn) =>
    (...args) =>
      given.push(args) && fn(...args);
  const functions = {
    twice: [noting((n) => n * 2n), { inputs: ['i64'], output: 'i64', extism: twiceStyle }],
    scale: [noting((n, by) => n * by), { inputs: ['u32', 'f64'], output: 'f32', extism: scaleStyle }],
  };
  const host = createHost(target, { functions });
  host.loader.context((context) => {
    context.registerRequest('scale', { output: 'bytes' });
    context.registerRequest('echo', { inputs: ['i64?'], output: 'u64?', extism: 'little-endian' });
    context.registerRequest('seven', { output: 'i32', extism: 'plain' });
  });
  return { given, plugin: await host.load(NUMBERS) };
}

describe.each([WASM, ON_WORKER])('as $name', (target) => {
  test('a signature says how an Extism plugin passes numbers', async () => {
    const { plugin, given } = await loadNumbers(target, 'plain', 'little-endian');
    expect([await plugin.callFunction('twice', [5]), await plugin.callRequest('scale'), given]).toEqual([
      10n,
      bytesOf(Float32Array.of(450)),
      [[5n], [300, 1.5]],
    ]);
    expect([
      await plugin.callRequest('echo', [-1n]),
      await plugin.callRequest('echo'),
      await plugin.callRequest('seven'),
    ]).toEqual([2n ** 64n - 1n, undefined, 7]);
    expect((await failure(() => plugin.callFunction('short'))).message).toContain('is 1 bytes, but u32 has 4');
  });

  test('any other namespace is served by the host function of the whole name', async () => {
    const host = createHost(target, { functions: { 'game.spawn': (what) => what + what, spawn: () => 0 } });
    const plain = await host.load(
      watPlugin('(module (func (export "go") (import "game" "spawn") (param i32) (result i32)))'),
      'plain',
    );
    const kit = await host.load(
      extism(
        '(import "game" "spawn" (func $spawn (param i64) (result i64)))',
        '(func (export "go") (call $give (call $spawn (call $input_offset))))',
      ),
    );
    expect([await plain.callFunction('go', [4]), await kit.callFunction('go', ['orc'])]).toEqual([8, 'orcorc']);
  });
});

test('without the option, numbers are JSON, and the errors name both options', async () => {
  const { plugin } = await loadNumbers(WASM);
  for (const [name, args, cause] of [
    ['twice', [5], 'but is nothing'],
    ['twice', [5000], 'is not a block'],
    ['scale', [], 'is not JSON'],
  ])
    expect((await failure(() => plugin.callFunction(name, args))).message).toMatch(
      new RegExp(`${cause}.*extism: 'plain'.*extism: 'little-endian'`),
    );
  expect(await codeOf(loadNumbers(WASM, 'big-endian'))).toBe('BAD_CONFIG');
});

/** A plugin that posts `hello`, and the address of a server that answers with what `reply` gives. */
async function loadPoster(reply) {
  const server = createServer(async (request, response) => response.end(await reply(request)));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  const address = `127.0.0.1:${server.address().port}`;
  const plugin = await createHost(ON_WORKER, { plugins: { test: { grants: [`net:${address}`] } } }).load({
    ...extism('', `(func (export "post") (call $give (call $http_request (call $input_offset) ${block('hello')})))`),
    toml: `permissions = ["net:${address}"]`,
  });
  return { plugin, url: `http://${address}/` };
}

test('an HTTP response reaches the module as its exact bytes', async () => {
  const body = Uint8Array.of(0xef, 0xbb, 0xbf, 0xff, 0);
  const { plugin, url } = await loadPoster(() => body);
  expect(await plugin.callFunction('post', [{ url, method: 'POST' }])).toEqual(body);
});

test("an HTTP request may give a Content-Length, and is sent with its body's", async () => {
  const { plugin, url } = await loadPoster(
    async (request) => `${request.headers['content-length']} ${request.headers.key} ${await readText(request)}`,
  );
  for (const length of ['5', '2']) {
    const request = { url, method: 'POST', headers: { 'Content-Length': length, key: 'k' } };
    expect(await plugin.callFunction('post', [request])).toBe('5 k hello');
  }
});

test("a rewind puts back an Extism plugin's vars and memory use, after a fault too", async () => {
  const { loader, load } = createHost(WASM, { limits: { memoryMb: 1 } });
  const plugin = await load(
    extism(
      '',
      `(func (export "set") (call $var_set ${block('k')} (call $input_offset)))
       (func (export "get") (call $give (call $var_get ${block('k')})))
       (func (export "hoard") (loop (drop (call $alloc (i64.const 1000))) (br 0)))`,
    ),
  );
  plugin.callFunction('set', ['first']);
  const early = loader.checkpoint();
  const memory = plugin.stats().memoryBytes;
  plugin.callFunction('set', ['the second']);
  const late = loader.checkpoint();
  expect(await codeOf(() => plugin.callFunction('hoard'))).toBe('OUT_OF_MEMORY');
  loader.rewind(early);
  expect([loader.checkpoint().digest(), plugin.stats().memoryBytes, plugin.callFunction('get')]).toEqual([
    early.digest(),
    memory,
    'first',
  ]);
  loader.rewind(late);
  expect([plugin.callFunction('get'), late.digest() === early.digest()]).toEqual(['the second', false]);
});

describe('the stack pointer', () => {
  const lower = '(global.set $g (i32.sub (global.get $g) (i32.const 16)))';
  const moduleOf = (body) =>
    watPlugin(`(module (memory 1) (global $g (mut i32) (i32.const 1024))
      (func (export "get") (result i32) (global.get $g)) (func $trap unreachable)
      (func (export "run") (result i32) (local i32 i32 i32) ${body}))`);

  test.each([
    ['a counter', 1008, `${lower} unreachable`],
    ['a counter with a refund', 1008, `${lower} (call $trap) ${lower.replace('sub', 'add')} (i32.const 0)`],
    ['a frame that is written to', 1024, `${lower} (i32.store (global.get $g) (i32.const 0)) unreachable`],
    [
      'a frame that is made through locals',
      1024,
      `(local.set 0 (global.get $g)) (local.set 1 (i32.const 16)) (local.set 2 (i32.sub (local.get 0) (local.get 1)))
       (global.set $g (local.get 2)) (call $trap) (global.set $g (i32.add (local.get 2) (local.get 1))) (i32.const 0)`,
    ],
  ])('after a trap in %s, the global is %i', async (_, value, body) => {
    const plugin = await createHost(WASM).load(moduleOf(body));
    expect([await codeOf(() => plugin.callFunction('run')), plugin.callFunction('get')]).toEqual([
      'SCRIPT_ERROR',
      value,
    ]);
  });

  test('is left alone in a module from Go', async () => {
    const { files } = moduleOf(`${lower} (i32.store (global.get $g) (i32.const 0)) unreachable`);
    const marked = Buffer.concat([files['main.wasm'], Buffer.from('\x00\x0b\x0ago:buildid')]);
    const plugin = await createHost(WASM).load({ files: { 'main.wasm': marked } });
    expect([await codeOf(() => plugin.callFunction('run')), plugin.callFunction('get')]).toEqual([
      'SCRIPT_ERROR',
      1008,
    ]);
  });

  test('stays where an Extism export has moved it, though that returns an error', async () => {
    const plugin = await createHost(WASM).load(
      extism(
        '',
        `(global $g (export "__stack_pointer") (mut i32) (i32.const 1024))
         (func (export "run") (result i32) ${lower} (i32.const 1)) (func (export "get") (result i64) (i64.extend_i32_u (global.get $g)))`,
      ),
    );
    expect([await codeOf(() => plugin.callFunction('run')), plugin.callFunction('get')]).toEqual([
      'SCRIPT_ERROR',
      1008n,
    ]);
  });
});
