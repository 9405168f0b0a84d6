// Races of a plugin with a debugger attached, and a breakpoint that it never reaches, against one without.
import { join } from 'node:path';
import { DebugClient } from '@vscode/debugadapter-testsupport';
import { startDebugServer } from 'plugbay/debug';
import { createLoader, writeBundle } from './support.mjs';

const SOURCES = {
  lua: `local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end
    function compute() return fib(22) end
    function unused()
      return 1
    end`,
  js: `const fib = (n) => (n < 2 ? n : fib(n - 1) + fib(n - 2));
    export const compute = () => fib(22);
    export function unused() {
      return 1;
    }`,
};
const UNUSED_LINE = 4;

async function load(format) {
  const loader = createLoader({});
  const path = writeBundle('debugged', format, SOURCES[format]);
  return { loader, path, plugin: loader.getPluginByBundle(await loader.loadPluginNow(path)) };
}

async function runners(format) {
  const [attached, plain] = [await load(format), await load(format)];
  const { port, token } = await startDebugServer(attached.loader);
  const client = new DebugClient('node', '', 'plugbay');
  await client.start(port);
  await client.attachRequest({ token });
  const source = { path: join(attached.path, `main.${format}`) };
  const { body } = await client.setBreakpointsRequest({ source, breakpoints: [{ line: UNUSED_LINE }] });
  if (!body.breakpoints[0].verified) throw new Error(body.breakpoints[0].message);
  client._socket.unref();
  return {
    plugbay: () => attached.plugin.callFunction('compute'),
    'no debugger': () => plain.plugin.callFunction('compute'),
  };
}

export const DEBUG_RACES = [
  { name: 'Lua computes, with a debugger', target: 1 / 8, per: 1, runners: () => runners('lua') },
  { name: 'JS computes, with a debugger', target: 1 / 1.1, per: 1, runners: () => runners('js') },
];
