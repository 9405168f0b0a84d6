import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { DebugClient } from '@vscode/debugadapter-testsupport';
import { transformSync } from 'esbuild';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { sleep, temporaryFolder, writeFiles } from '../support/host.js';
import { makeZip } from '../support/zip.js';

const worker = new Worker(new URL('host.mjs', import.meta.url));
const replies = new Map();
worker.on('message', ({ id, value }) => replies.get(id)(value));
afterAll(() => worker.terminate());
const host = (name, ...args) =>
  new Promise((resolve) => {
    worker.postMessage({ id: replies.size, name, args });
    replies.set(replies.size, resolve);
  });

function helpersFor(client) {
  const debug = {
    output: [],
    breakAt: async (source, ...wanted) =>
      (
        await client.setBreakpointsRequest({
          source: typeof source === 'string' ? { path: source } : source,
          breakpoints: wanted.map((each) => (typeof each === 'number' ? { line: each } : each)),
        })
      ).body.breakpoints,
    /** Runs `action`, and gives the place of the stop that follows. */
    async stopAfter(action) {
      const stopped = client.waitForEvent('stopped', 20_000);
      debug.result = action();
      debug.stop = (await stopped).body;
      debug.frames = (await client.stackTraceRequest({ threadId: debug.stop.threadId })).body.stackFrames;
      return `${debug.frames[0].source.name}:${debug.frames[0].line}`;
    },
    async step(command) {
      const { result } = debug;
      const place = await debug.stopAfter(() => client.send(command, { threadId: debug.stop.threadId }));
      debug.result = result;
      return place;
    },
    async finish() {
      await client.continueRequest({ threadId: debug.stop.threadId });
      return debug.result;
    },
    scope: async (index, frame = 0) =>
      (await client.scopesRequest({ frameId: debug.frames[frame].id })).body.scopes[index].variablesReference,
    async members(variablesReference) {
      const { variables } = (await client.variablesRequest({ variablesReference })).body;
      return Object.fromEntries(variables.map((each) => [each.name, each]));
    },
    evaluate: async (expression, frame = 0) =>
      (await client.evaluateRequest({ expression, frameId: debug.frames[frame].id })).body.result,
  };
  client.on('output', ({ body }) => debug.output.push(body.output));
  return debug;
}

async function attach(options = {}) {
  const folder = temporaryFolder();
  const { port, token } = await host('start', options, folder);
  const client = new DebugClient('node', '', 'plugbay');
  await client.start(port);
  onTestFinished(() => client._socket?.destroy());
  await client.initializeRequest();
  await client.attachRequest({ token });
  const write = (name, files) => writeFiles(join(folder, name), files);
  return { client, port, token, write, debug: helpersFor(client) };
}

// The two have the same lines.
const LUA = `local total = 0
local function double(n)
  local twice = n * 2
  return twice
end
function main(n)
  local data = { entity = spawn() }
  local value = double(n)
  api.sleep(1)
  total = total + value
  return total
end
function loop()
  for i = 1, 5 do
    total = total + i
  end
  print("done")
end
function fail(n)
  pcall(error, "caught")
  error("broken")
end
function spin(n)
  while n > 0 do n = n + 1 end
end
function busy(n)
  while n > 0 do total = total + 1 end
end`;
const TS = `let total: number = 0;
function double(n: number) {
  const twice = n * 2;
  return twice;
}
export async function main(n: number) {
  const data = { entity: spawn() };
  let value = double(n);
  await api.sleep(1);
  total = total + value;
  return total;
}
export function loop() {
  for (let i = 1; i <= 5; i++) {
    total = total + i;
  }
  console.log("done");
}
export function fail(n) {
  try { throw new Error("caught"); } catch {}
  throw new Error("broken");
}
export function spin(n) {
  while (n > 0) n++;
}
export function busy(n) {
  while (n > 0) total++;
}`;

describe.each([
  { format: 'lua', file: 'main.lua', code: LUA },
  { format: 'js', file: 'main.ts', code: TS },
])('debugging $file', ({ format, file, code }) => {
  async function start(options) {
    const all = await attach(options);
    const bundle = all.write(`mod-v1.0.0.${format}`, { [file]: code });
    await host('load', bundle);
    return { ...all, path: join(bundle, file) };
  }

  test('stops, shows and sets variables, and steps, also across a wait, at no cost in time', async () => {
    const { client, debug, path } = await start({ limits: { timeoutMs: 400, loadMs: 20_000 } });
    expect(await debug.breakAt(path, 8)).toMatchObject([{ verified: true }]);
    expect(await debug.stopAfter(() => host('call', 'mod', 'main', 4))).toBe(`${file}:8`);
    const locals = await debug.members(await debug.scope(0));
    expect(Object.keys(locals)).toEqual(['n', 'data']);
    const { entity } = await debug.members(locals.data.variablesReference);
    expect((await debug.members(entity.variablesReference)).hp.value).toBe('7');
    expect((await debug.members(await debug.scope(1))).total.value).toBe('0');
    expect(await debug.step('stepIn')).toBe(`${file}:3`);
    expect(debug.frames.map(({ name }) => name)).toEqual(['double', 'main']);
    expect(await debug.evaluate('data.entity.hp + n', 1)).toBe('11');
    await client.setVariableRequest({ variablesReference: await debug.scope(0), name: 'n', value: 'n + 1' });
    expect(await debug.step('next')).toBe(`${file}:4`);
    await expect(debug.evaluate(format === 'lua' ? 'while true do end' : 'for (;;) {}')).rejects.toThrow('undone');
    expect(await debug.step('stepOut')).toBe(`${file}:9`);
    expect(await debug.step('next')).toBe(`${file}:10`);
    expect(await debug.finish()).toBe(10);
  });

  test('has conditions, hit counts and log messages, and shows the log', async () => {
    const { debug, path } = await start();
    await debug.breakAt(
      path,
      { line: 15, condition: 'i > 1', hitCondition: '3' },
      { line: 17, logMessage: 'sum {total}' },
    );
    await debug.stopAfter(() => host('call', 'mod', 'loop'));
    expect(await debug.evaluate('i')).toBe('4');
    await debug.finish();
    await expect.poll(() => debug.output).toEqual(['sum 15\n', 'mod: done\n']);
  });

  test('stops where an uncaught error or a timeout has struck', async () => {
    const { client, debug } = await start({ limits: { fuel: 1e6 } });
    await client.setExceptionBreakpointsRequest({ filters: ['error', 'timeout'] });
    expect(await debug.stopAfter(() => host('call', 'mod', 'fail', 3))).toBe(`${file}:21`);
    expect(await debug.evaluate('n')).toBe('3');
    expect(await debug.finish()).toMatchObject({ code: 'SCRIPT_ERROR' });
    expect(await debug.stopAfter(() => host('call', 'mod', 'spin', 1))).toBe(`${file}:24`);
    expect(await debug.evaluate('n > 1000')).toBe('true');
    expect(await debug.finish()).toMatchObject({ code: 'TIMEOUT' });
  });

  test('pauses a loop', async () => {
    const { client, debug } = await start({ limits: { timeoutMs: 20_000 } });
    // A pause can fall between the read and the write of `n++`, so this loop does not write `n`.
    const running = host('call', 'mod', 'busy', 1);
    await sleep(50);
    expect(await debug.stopAfter(() => client.pauseRequest({ threadId: 1 }))).toBe(`${file}:27`);
    await debug.evaluate('n = -5');
    await debug.finish();
    expect(await running).toBeUndefined();
  });

  test('keeps its breakpoints across a reload and a rewind, and lets go when the client vanishes', async () => {
    const { client, debug, path } = await start();
    await debug.breakAt(path, 1, 10);
    expect(await debug.stopAfter(() => host('reload', 'mod'))).toBe(`${file}:1`);
    await debug.finish();
    await host('checkpoint');
    await host('rewind');
    expect(await debug.stopAfter(() => host('call', 'mod', 'main', 1))).toBe(`${file}:10`);
    client._socket.destroy();
    expect(await debug.result).toBe(2);
    await host('rewind');
    expect(await host('call', 'mod', 'main', 2)).toBe(4);
  });

  test('an exact save holds no trap, and breakpoints bind in what it restores', async () => {
    const { debug, path } = await start({ exactSaves: true });
    await debug.breakAt(path, 3);
    await debug.stopAfter(() => host('call', 'mod', 'main', 1));
    await debug.finish();
    const bytes = await host('save');
    expect(await host('restore', bytes)).toBe(1);
    expect(await debug.stopAfter(() => host('call', 'mod', 'main', 1))).toBe(`${file}:3`);
    expect(await debug.finish()).toBe(4);
    await start({ exactSaves: true });
    expect(await host('restore', bytes)).toBe(1);
    expect(await host('call', 'mod', 'main', 2)).toBe(6);
  });

  test.each(['files in memory', 'a zip'])('gives the source of %s by reference', async (form) => {
    const { client, debug } = await attach();
    const name = `mod-v1.0.0.${format}`;
    const zip = join(temporaryFolder(), `${name}.zip`);
    writeFileSync(zip, makeZip([[file, code]]));
    expect(await host('load', form === 'a zip' ? zip : { name, files: { [file]: code } })).toBeUndefined();
    const [source] = (await client.send('loadedSources')).body.sources;
    expect((await client.sourceRequest({ sourceReference: source.sourceReference })).body.content).toBe(code);
    await debug.breakAt(source, 3);
    expect(await debug.stopAfter(() => host('call', 'mod', 'main', 1))).toBe(`${file}:3`);
    expect(await debug.finish()).toBe(2);
  });
});

test.each([
  ['js', 'main.ts', TS],
  ['lua', 'main.lua', LUA],
])('looking at a stopped %s plugin leaves its digest as it would be', async (format, file, code) => {
  const runs = [];
  for (const isDebugged of [false, true]) {
    const { client, debug, write } = await attach({ deterministic: { seed: 'a' }, limits: { fuel: 1e7 } });
    const bundle = write(`mod-v1.0.0.${format}`, { [file]: code });
    if (!isDebugged) await client.disconnectRequest();
    await host('load', bundle);
    if (isDebugged) {
      await debug.breakAt(join(bundle, file), { line: 15, hitCondition: '2' });
      await debug.stopAfter(() => host('call', 'mod', 'loop'));
      await debug.members(await debug.scope(0));
      await debug.step('next');
      await debug.finish();
    } else await host('call', 'mod', 'loop');
    runs.push({ digest: await host('checkpoint'), fuel: await host('fuel', 'mod') });
  }
  expect(runs[0].digest).toMatch(/^[0-9a-f]+$/);
  expect(runs[1].digest).toBe(runs[0].digest);
  expect(runs[0].fuel).toBeGreaterThan(0);
  if (format === 'lua') expect(runs[1].fuel).toBe(runs[0].fuel);
});

test("a Lua plugin's own hook sees nothing of the debugger, which stops in the plugin's coroutines too", async () => {
  const lua = `local seen = {}
local function count(...)
  local n = select("#", ...)
  coroutine.yield(n)
  return n + 1
end
function main()
  seen = { tostring(debug.gethook()) }
  debug.sethook(debug.gethook())
  debug.sethook(function(event, line) seen[#seen + 1] = line or event end, "crl")
  local resume = coroutine.wrap(count)
  local sum = resume(7, 8) + resume()
  debug.sethook()
  return sum .. " " .. table.concat(seen, " ")
end`;
  const { debug, write } = await attach();
  const bundle = write('mod-v1.0.0.lua', { 'main.lua': lua });
  await host('load', bundle);
  const plain = await host('call', 'mod', 'main');
  expect(plain).toMatch(/^5 nil return 11 call return 12 /);
  await debug.breakAt(join(bundle, 'main.lua'), 3, 12);
  expect(await debug.stopAfter(() => host('call', 'mod', 'main'))).toBe('main.lua:12');
  expect(await debug.evaluate('#seen')).toBe('6');
  expect(await debug.step('continue')).toBe('main.lua:3');
  expect(debug.frames.map(({ line }) => line)).toEqual([3, 12]);
  expect(await debug.step('next')).toBe('main.lua:4');
  expect(await debug.step('next')).toBe('main.lua:5');
  expect(await debug.evaluate('n')).toBe('2');
  expect(await debug.finish()).toBe(plain);
});

test.each([
  {
    format: 'lua',
    code: `local function ran() print("ran") return "ran" end
      function main()
        local odd = setmetatable({ hp = 1 }, { __tostring = ran, __pairs = ran, __index = ran, __len = ran })
        local data = { odd = odd, [odd] = true }
        return data
      end`,
    shown: '{ hp = 1 }',
  },
  {
    format: 'js',
    code: `const ran = () => console.log('ran'); Object.defineProperty(globalThis, 'odd', { get: ran, enumerable: true });
      class Odd { hp = 1; static get name() { ran(); } get [Symbol.toStringTag]() { ran(); } }
      export function main() { const odd = Object.defineProperty(new Odd(), 'mp', { get: ran, enumerable: true });
        const data = { odd, error: Object.assign(new Error(), { toString: ran }), map: new Map([[1, odd]]), big: new Uint8Array(2e7) };
        return 1;
      }`,
    shown: '{ hp: 1, mp: [Getter/Setter] }',
  },
])("viewing variables runs none of a $format plugin's code", async ({ format, code, shown }) => {
  const { debug, write } = await attach();
  const bundle = write(`mod-v1.0.0.${format}`, { [`main.${format}`]: code });
  await host('load', bundle);
  await debug.breakAt(join(bundle, `main.${format}`), 5);
  await debug.stopAfter(() => host('call', 'mod', 'main'));
  const { odd, data } = await debug.members(await debug.scope(0));
  expect(odd.value).toBe(shown);
  expect((await debug.members(odd.variablesReference)).hp.value).toBe('1');
  const members = await debug.members(data.variablesReference);
  expect(members.odd.value).toBe(shown);
  if (format === 'js') expect(members.big.value).toMatch(/^Uint8Array \[ 0, 0, .* \.\.\. \]$/);
  if (format === 'js') expect([members.error.value, members.map.value]).toEqual(['[Error: ]', 'Map { 1 => [Object] }']);
  expect(await debug.members(await debug.scope(2))).toHaveProperty(format === 'js' ? 'odd' : 'main');
  expect(debug.output).toEqual([]);
  await debug.finish();
});

test("reads a JavaScript file's .map", async () => {
  const { debug, write } = await attach();
  const { code, map } = transformSync(`\n\n${TS}`, { loader: 'ts', sourcemap: true, sourcefile: 'src/game.ts' });
  const bundle = write('mod-v1.0.0.js', { 'main.js': `${code}//# sourceMappingURL=main.js.map`, 'main.js.map': map });
  await host('load', bundle);
  await debug.breakAt(join(bundle, 'src/game.ts'), 5);
  expect(await debug.stopAfter(() => host('call', 'mod', 'main', 1))).toBe('game.ts:5');
  expect(await debug.step('next')).toBe('game.ts:6');
  expect(await debug.finish()).toBe(2);
});

test('steps from one plugin into another and back, and stops at debugger; with the innermost of two names', async () => {
  const { debug, write } = await attach();
  const js =
    'export function add(a) {\n  if (a > 5) debugger;\n  const x = 1;\n  {\n    const x = 2;\n    debugger;\n    a += x;\n  }\n  return a + x;\n}';
  await host('load', write('lib-v1.0.0.js', { 'main.js': js }));
  const lua = 'function main()\n  local sum = api.plugin("lib").add(1)\n  return sum\nend';
  const bundle = write('mod-v1.0.0.lua', { 'main.lua': lua, 'config.toml': '[depends]\nlib = "*"' });
  expect(await debug.breakAt(join(bundle, 'main.lua'), 2)).toMatchObject([{ verified: false }]);
  expect(await host('load', bundle)).toBeUndefined();
  await debug.stopAfter(() => host('call', 'mod', 'main'));
  expect(await debug.step('stepIn')).toBe('main.js:2');
  expect(await debug.step('continue')).toBe('main.js:6');
  expect(await debug.evaluate('x')).toBe('2');
  await debug.step('next');
  expect(await debug.step('next')).toBe('main.js:9');
  expect(await debug.evaluate('x')).toBe('1');
  expect(await debug.step('stepOut')).toBe('main.lua:3');
  expect(await debug.finish()).toBe(4);
});

test("reads Lua's source maps, for breakpoints and errors", async () => {
  const { debug, write } = await attach();
  const map = { version: 3, sources: ['src/main.ts'], mappings: 'AAAA;EAIA;EACA' };
  const lua = 'function main()\n  local n = 1\n  error("broken")\nend';
  const bundle = write('mod-v1.0.0.lua', { 'main.lua': lua, 'main.lua.map': JSON.stringify(map) });
  await host('load', bundle);
  await debug.breakAt(join(bundle, 'src/main.ts'), 5);
  expect(await debug.stopAfter(() => host('call', 'mod', 'main'))).toBe('main.ts:5');
  expect((await debug.finish()).message).toContain('src/main.ts:6: broken');
});

test('a loop of errors reaches its deadline while the client waits for an uncaught one', async () => {
  const { client, write } = await attach({ limits: { timeoutMs: 50, loadMs: 20_000 } });
  const code = 'const big = new Uint8Array(2e7);\nexport function main() { for (;;) try { big.no.field; } catch {} }';
  await host('load', write('mod-v1.0.0.js', { 'main.js': code }));
  await client.setExceptionBreakpointsRequest({ filters: ['error'] });
  expect(await host('call', 'mod', 'main')).toMatchObject({ code: 'TIMEOUT' });
});

test('a loop with a conditional breakpoint reaches its deadline once the client has gone', async () => {
  const { client, debug, write } = await attach({ limits: { timeoutMs: 200, loadMs: 20_000 } });
  const code = 'big = ("x"):rep(1e7)\nfunction main()\n  while true do\n    x = 1\n  end\nend';
  const bundle = write('mod-v1.0.0.lua', { 'main.lua': code });
  await host('load', bundle);
  await debug.breakAt(join(bundle, 'main.lua'), { line: 4, condition: 'x', logMessage: 'again' });
  const logged = client.waitForEvent('output', 20_000);
  const running = host('call', 'mod', 'main');
  await logged;
  client._socket.destroy();
  expect(await running).toMatchObject({ code: 'TIMEOUT' });
});

test('an attach that follows a disconnect on one connection leaves no debugger behind', async () => {
  const { client, token, write } = await attach();
  await host('load', write('mod-v1.0.0.js', { 'main.js': 'export function main() { debugger; return 1; }' }));
  const framed = ['disconnect', 'attach'].map((command) => {
    const text = JSON.stringify({ seq: 99, type: 'request', command, arguments: { token } });
    return `Content-Length: ${text.length}\r\n\r\n${text}`;
  });
  client._socket.write(framed.join(''));
  await once(client._socket, 'close');
  expect(await host('call', 'mod', 'main')).toBe(1);
});

test('stops in a file whose name begins with plugbay', async () => {
  const { debug, write } = await attach();
  const files = {
    'main.js': "export { main } from './plugbay-glue.js';",
    'plugbay-glue.js': 'export function main(n) {\n  return n + 1;\n}',
  };
  const bundle = write('mod-v1.0.0.js', files);
  await host('load', bundle);
  await debug.breakAt(join(bundle, 'plugbay-glue.js'), 2);
  expect(await debug.stopAfter(() => host('call', 'mod', 'main', 1))).toBe('plugbay-glue.js:2');
  expect(await debug.finish()).toBe(2);
});

test('says why a plugin cannot be debugged', async () => {
  const { debug, write } = await attach();
  const bundle = write('mod-v1.0.0.node', { 'main.js': 'export function main() {}' });
  await host('load', bundle);
  const [breakpoint] = await debug.breakAt(join(bundle, 'main.js'), 1);
  expect(breakpoint).toMatchObject({ verified: false, message: expect.stringContaining('--inspect') });
});

test('closes a connection that is not the protocol, and refuses a wrong token or request', async () => {
  const { client, port } = await attach();
  for (const text of ['GET / HTTP/1.1\r\n', 'Content-Length: 2\r\n\r\n{]', 'Content-Length: 99999999999\r\n\r\n']) {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    socket.write(text);
    await once(socket, 'close');
    expect(socket.bytesRead).toBe(0);
  }
  const stranger = new DebugClient('node', '', 'plugbay');
  await stranger.start(port);
  await expect(stranger.attachRequest({ token: 'guess' })).rejects.toThrow('token is wrong');
  await expect(client.send('setBreakpoints', { breakpoints: [null] })).rejects.toThrow('no line');
  await expect(client.send('variables')).rejects.toThrow('No plugin is stopped');
});

test('plugbay debug launches a bundle', async () => {
  const bundle = writeFiles(join(temporaryFolder(), 'mod-v1.0.0.lua'), {
    'main.lua': 'function add(a, b)\n  return a + b\nend',
  });
  const client = new DebugClient('dist/cli.js', 'debug', 'plugbay');
  const debug = helpersFor(client);
  await client.start();
  onTestFinished(() => client.stop());
  await client.initializeRequest();
  await client.launchRequest({ bundle, call: 'add', args: [1, 2] });
  await debug.breakAt(join(bundle, 'main.lua'), 2);
  expect(await debug.stopAfter(() => client.configurationDoneRequest())).toBe('main.lua:2');
  await Promise.all([client.waitForEvent('terminated', 20_000), debug.finish()]);
  expect(debug.output).toEqual(['3\n']);
});

test('plugbay debug attaches to a host, which runs on when it leaves', async () => {
  const { port, token } = await host('start', {}, temporaryFolder());
  const bundle = writeFiles(join(temporaryFolder(), 'mod-v1.0.0.lua'), { 'main.lua': LUA });
  await host('load', bundle);
  const client = new DebugClient('dist/cli.js', 'debug', 'plugbay');
  const debug = helpersFor(client);
  await client.start();
  onTestFinished(() => client._adapterProcess?.kill());
  await client.initializeRequest();
  await client.attachRequest({ port, token });
  await debug.breakAt(join(bundle, 'main.lua'), 3);
  expect(await debug.stopAfter(() => host('call', 'mod', 'main', 2))).toBe('main.lua:3');
  await client.disconnectRequest();
  expect(await debug.result).toBe(4);
});

test('plugbay debug announces the threads of a running host, and terminate lets that host run on', async () => {
  const folder = temporaryFolder();
  const { port, token } = await host('start', {}, folder);
  const bundle = writeFiles(join(folder, 'mod-v1.0.0.lua'), { 'main.lua': 'function one()\n  return 1\nend' });
  await host('load', bundle);
  const client = new DebugClient('dist/cli.js', 'debug', 'plugbay');
  const debug = helpersFor(client);
  await client.start();
  onTestFinished(() => client.stop());
  await client.initializeRequest();
  const [thread] = await Promise.all([client.waitForEvent('thread', 20_000), client.attachRequest({ port, token })]);
  await debug.breakAt(join(bundle, 'main.lua'), 2);
  await debug.stopAfter(() => host('call', 'mod', 'one'));
  expect(thread.body).toEqual({ reason: 'started', threadId: debug.stop.threadId });
  await Promise.all([client.waitForEvent('terminated', 20_000), client.terminateRequest()]);
  expect(await debug.result).toBe(1);
});
