// What differs when a worker is a child process. The conformance suite covers what does not.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { finish, lacks, ROOT, start } from '../support/command.js';
import { WASM } from '../support/conformance-wasm.js';
import { codeOf, createHost, failure, TARGETS, temporaryFolder, writeFiles } from '../support/host.js';

const [LUA, FENGARI, JS, NODE] = TARGETS.map((target) => ({ ...target, isolation: 'process' }));
const limits = { timeoutMs: 60_000 };
const small = { limits, plugins: { test: { limits: { memoryMb: 16 } } } };

function isRunning(pid) {
  try {
    process.kill(pid, 0);
    // An orphan stays listed until something reaps it, which a container may never do.
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** A host whose format `txt` has this module as its manager on a worker. */
function hostWith(source, setup = {}) {
  const host = createHost(NODE, { limits });
  const module = pathToFileURL(join(writeFiles(host.folder, { 'manager.mjs': source }), 'manager.mjs'));
  const manager = { format: 'txt', loadPlugin: () => expect.unreachable(), worker: () => ({ module, ...setup }) };
  host.loader.context((context) => context.registerManager(manager));
  return { ...host, load: () => host.loader.loadPluginNow({ name: 'a-v1.0.0.txt', files: { 'main.txt': '' } }) };
}

test.each([LUA, FENGARI, JS])('$name runs there, and calls back while the host blocks', async (target) => {
  const each = [(list, fn) => list.map((item) => fn(item).length), { functions: 'borrow' }];
  const plugin = await createHost(target, { limits, functions: { each } }).load({
    lua: 'function run(list) return each(list, function(text) return text .. text end) end',
    js: 'export const run = (list) => api.host.each(list, (text) => text + text);',
  });
  // The second is far larger than a pipe.
  expect(await plugin.callFunctionAsync('run', [['a', 'b'.repeat(1e6)]])).toEqual([2, 2e6]);
  expect(plugin.info.enforces).toEqual(['sandbox', 'time', 'memory']);
});

test.each([process.platform, 'win32'])(
  'on %s, a child that dies in a callback frees the host at once',
  async (platform) => {
    // Only the choice of the relay thread reads this so late.
    const pretence = vi.spyOn(process, 'platform', 'get').mockReturnValue(platform);
    onTestFinished(() => pretence.mockRestore());
    const apply = [(fn, text) => fn(text), { functions: 'borrow' }];
    const plugin = await createHost(NODE, { ...small, functions: { apply } }).load({
      js: `export const echo = (text) => api.host.apply((given) => given, text).length;
      export const hoard = () => api.host.apply(() => { for (const all = []; ; ) all.push(1.5); });`,
    });
    pretence.mockRestore();
    expect(await plugin.callFunctionAsync('echo', ['a'.repeat(1e6)])).toBe(1e6);
    expect(await codeOf(plugin.callFunctionAsync('hoard'))).toBe('OUT_OF_MEMORY');
  },
);

test('WebAssembly is compiled there, and a bad module keeps its error', async () => {
  const { loader } = createHost(NODE, { limits });
  await loader.loadPluginNow({ name: 'a-v1.0.0.wasm', bytes: WASM.echo });
  expect(await loader.getPlugin('a').callFunctionAsync('echo', ['hi'])).toBe('hi');
  const bytes = Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0, 99);
  expect(await codeOf(loader.loadPluginNow({ name: 'b-v1.0.0.wasm', bytes }))).toBe('BAD_ARCHIVE');
});

test('a call that is aborted before its turn does not run', async () => {
  let isOpen = false;
  const plugin = await createHost(LUA, { limits, functions: { open: () => isOpen } }).load({
    lua: 'local n = 0 function busy() repeat until open() end function add() n = n + 1 return n end',
  });
  const busy = plugin.callFunctionAsync('busy');
  const control = new AbortController();
  const aborted = codeOf(plugin.callFunctionAsync('add', [], { signal: control.signal }));
  const wanted = plugin.callFunctionAsync('add', [], { signal: new AbortController().signal });
  control.abort();
  isOpen = true;
  expect(await Promise.all([busy, aborted, wanted])).toEqual([undefined, 'ABORTED', 1]);
});

test("the abort of a Node plugin's first call spares a wait that another call shares", async () => {
  const waits = [];
  function connect() {
    return new Promise((resolve) => waits.push({ resolve, signal: this.signal }));
  }
  const plugin = await createHost(NODE, { limits, functions: { connect: [connect, { async: true }] } }).load({
    js: 'let ready; export const use = async () => await (ready ??= api.host.connect()); export function ping() {}',
  });
  const control = new AbortController();
  const first = codeOf(plugin.callFunctionAsync('use', [], { signal: control.signal }));
  const second = plugin.callFunctionAsync('use');
  await plugin.callFunctionAsync('ping');
  control.abort();
  await plugin.callFunctionAsync('ping');
  waits[0].resolve('connection');
  expect([await first, await second, waits[0].signal.aborted]).toEqual(['ABORTED', 'connection', false]);
});

describe('only the plugin ends', () => {
  const frame = (body) =>
    `const body = ${body}; const head = Buffer.alloc(8); head.writeUInt32BE(0xb1a9f4a3); head.writeUInt32BE(body.length, 4); writeSync(5, Buffer.concat([head, body]))`;

  test.each([
    ['an exit', 'process.exit(3)', 'CRASHED', 'exited with code 3'],
    ['a kill', 'process.kill(process.pid, "SIGKILL")', 'CRASHED', 'SIGKILL'],
    ['an uncaught exception', 'setTimeout(() => { throw new Error("stray"); })', 'CRASHED', 'stray'],
    ['an array without end', 'for (const all = []; ; ) all.push(1.5)', 'OUT_OF_MEMORY', '16 MB'],
    ['blank buffers', 'for (const all = []; ; ) all.push(Buffer.alloc(1e7))', 'OUT_OF_MEMORY', '16 MB'],
    ['one buffer that is kept', 'globalThis.kept = Buffer.alloc(5e7, 1); return', 'OUT_OF_MEMORY', '16 MB'],
    ['bytes that are no message', 'writeSync(5, "Hello, host")', 'CRASHED', 'cannot be read'],
    [
      'half a message',
      frame('serialize({ kind: "ask", id: 1, call: 3, label: 1, args: 1 }).subarray(0, 9)'),
      'CRASHED',
      'cannot be read',
    ],
    ['a message of no kind', frame('serialize({ kind: "other" })'), 'CRASHED', 'cannot be read'],
    ['a message that lacks a part', frame('serialize({ kind: "fault" })'), 'CRASHED', 'cannot be read'],
  ])('after %s', async (_, js, code, text) => {
    const { loader, load, events } = createHost(NODE, small);
    const plugin = await load({
      js: `import { writeSync } from 'node:fs'; import { serialize } from 'node:v8'; export const pid = () => process.pid;
        export const hang = () => new Promise(() => {}); export function die() { ${js}; return hang(); }`,
    });
    const pid = await plugin.callFunctionAsync('pid');
    const errors = await Promise.all(['hang', 'die'].map((name) => failure(plugin.callFunctionAsync(name))));
    expect(errors).toMatchObject(
      Array(2).fill({ code, bundle: { id: 'test' }, message: expect.stringContaining(text) }),
    );
    await loader.stop();
    expect([events, isRunning(pid)]).toEqual([['load test', 'fail test'], false]);
  });

  test.skipIf(lacks('gcc'))('after an addon crashes, or takes memory of its own', { tags: 'system' }, async () => {
    const { loader, write } = createHost(NODE, small);
    const folder = write('test', {
      js: `import { createRequire } from 'node:module';
        export const { crash, leak } = createRequire(import.meta.url)('./addon.node');`,
      files: {
        'addon.c': `#include <node_api.h>
          #include <stdlib.h>
          #include <string.h>
          static napi_value crash(napi_env env, napi_callback_info info) { return *(napi_value volatile *) 0; }
          static napi_value leak(napi_env env, napi_callback_info info) { for (;;) memset(malloc(1 << 20), 1, 1 << 20); }
          NAPI_MODULE_INIT() {
            napi_property_descriptor all[] = { { "crash", 0, crash }, { "leak", 0, leak } };
            napi_define_properties(env, exports, 2, all);
            return exports;
          }`,
      },
    });
    const headers = [join(dirname(process.execPath), '../include/node'), '/usr/include/node'].filter(existsSync);
    const flags = ['-shared', '-fPIC', ...headers.map((each) => `-I${each}`)];
    execFileSync('gcc', [...flags, 'addon.c', '-o', 'addon.node'], { cwd: folder });
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow(folder));
    expect(await failure(plugin.callFunctionAsync('crash'))).toMatchObject({
      code: 'CRASHED',
      message: expect.stringContaining('SIGSEGV'),
    });
    await loader.reloadPlugin('test');
    expect(await codeOf(plugin.callFunctionAsync('leak'))).toBe('OUT_OF_MEMORY');
  });
});

test('neither garbage nor the copies of a result count against memoryMb', async () => {
  const plugin = await createHost(NODE, small).load({
    js: `const kept = Buffer.alloc(14e6, 1); export const get = () => kept;
      export function churn() { for (const size of [1e6, 2e4]) for (let n = 0; n < 2e8; n += size) Buffer.alloc(size, 1); return kept.length; }`,
  });
  expect(await plugin.callFunctionAsync('churn')).toBe(14e6);
  expect(await plugin.callFunctionAsync('get')).toHaveLength(14e6);
});

describe('a child that does not start', () => {
  test.each([
    ['process.exit(9)', 'exited with code 9'],
    ['throw new Error("no engine")', 'no engine'],
    ['(await import("node:fs")).writeSync(5, "Hello, host")', 'cannot be read'],
  ])('fails the load after %s', async (source, text) => {
    const dispose = vi.fn();
    const { load, loader } = hostWith(source, { dispose });
    expect(await failure(load())).toMatchObject({ code: 'CRASHED', message: expect.stringContaining(text) });
    await loader.stop();
    expect(dispose).toHaveBeenCalledOnce();
  });

  test('is killed if it hangs', async () => {
    const note = join(temporaryFolder(), 'pid');
    const { load, loader } = hostWith(
      `(await import('node:fs')).writeFileSync(${JSON.stringify(note)}, String(process.pid)); for (;;);`,
    );
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const failed = failure(load());
    await expect.poll(() => Number(readFileSync(note, 'utf8'))).toBeGreaterThan(0);
    await vi.advanceTimersByTimeAsync(65_000);
    expect(await failed).toMatchObject({ code: 'TIMEOUT', message: expect.stringContaining('in its process') });
    await loader.stop();
    expect(isRunning(Number(readFileSync(note, 'utf8')))).toBe(false);
  });

  test('is killed at once by a stop', async () => {
    const note = join(temporaryFolder(), 'pid');
    const { load, loader } = hostWith(
      `(await import('node:fs')).writeFileSync(${JSON.stringify(note)}, String(process.pid)); for (;;);`,
    );
    const failed = codeOf(load());
    await expect.poll(() => Number(readFileSync(note, 'utf8')), { timeout: 10_000 }).toBeGreaterThan(0);
    await loader.stop();
    expect([await failed, isRunning(Number(readFileSync(note, 'utf8')))]).toEqual(['ABORTED', false]);
  });

  test('because its data holds a compiled module says what to leave out', async () => {
    const data = { compiled: new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0)) };
    const dispose = vi.fn();
    const { load, loader } = hostWith('', { data, dispose });
    expect(await failure(load())).toMatchObject({ code: 'BAD_CONFIG', message: expect.stringContaining('compiled') });
    await loader.stop();
    expect(dispose).toHaveBeenCalledOnce();
  });
});

describe('a host of its own', () => {
  const host = (main, last) => {
    const script = `import { SimpleLoader } from 'plugbay'; import { NodeManager } from 'plugbay/node';
      const loader = new SimpleLoader({ isolation: 'process', limits: { timeoutMs: 60000 } });
      loader.context((context) => {
        context.registerManager(new NodeManager({ trust: true }));
        context.registerFunction('say', (text) => console.log(text));
      });
      await loader.loadPluginNow({ name: 'a-v1.0.0.node', files: { 'main.js': ${JSON.stringify(main)} } });
      await loader.getPlugin('a').callFunctionAsync('run'); ${last}`;
    const env = { TMPDIR: temporaryFolder() };
    return start(process.execPath, ['--input-type=module', '--eval', script], { cwd: ROOT, env });
  };

  test('that is killed leaves neither its child that spins, nor what that has started', async () => {
    const running = host(
      `import { spawn } from 'node:child_process'; let api; export const onLoad = (given) => { api = given; };
      export function run() { api.host.say(process.pid + ' ' + spawn(process.execPath, ['-e', 'setTimeout(() => {}, 60000)']).pid); for (;;); }`,
      '',
    );
    await expect.poll(() => running.stdout).toMatch(/^\d+ \d+\n/);
    const pids = running.stdout.split(' ').map(Number);
    expect(pids.map(isRunning)).toEqual([true, true]);
    running.child.kill('SIGKILL');
    await expect.poll(() => pids.map(isRunning)).toEqual([false, false]);
  });

  test("prints the child's output, and exits once its loader has stopped", async () => {
    const main = 'export function run() { console.log("out"); } export function onUnload() { console.error("last"); }';
    expect(await finish(host(main, 'await loader.stop();'))).toEqual({ code: 0, stdout: 'out\n', stderr: 'last\n' });
  });
});
