// What only the real program shows. Most other tests run the command in their own process.
import { expect, test } from 'vitest';
import { finish, workspace } from '../support/command.js';

const FILES = {
  'host.mjs': 'export default () => console.log("host");',
  'a-v1.0.0.lua': 'function main() print("hi") return 1 end function fail() error("boom") end',
  'plugins.toml': '[plugins.b]\nsource = "https://plugins.test/b-v1.0.0.lua"',
};

test.each([
  [0, ['run', 'a-v1.0.0.lua', '--host', 'host.mjs', '--json']],
  [1, ['run', 'a-v1.0.0.lua', '--host', 'host.mjs', '--call', 'fail']],
  [2, ['run', '--frobnicate']],
  [3, ['install', '--offline', '--cache-dir', 'cache']],
])('exits with %i for %j, and writes what it does in the process of a test', async (code, args) => {
  const { begin, plugbay } = workspace(FILES);
  const real = await finish(begin(...args));
  expect(real.code).toBe(code);
  expect(await plugbay(...args)).toEqual(real);
});

const LONG = { 'a-v1.0.0.lua': 'function main() return ("x"):rep(1e6) end' };

test('writes all of a long result to a pipe, and ends although the host module keeps a timer', async () => {
  const { begin } = workspace({ ...LONG, 'host.mjs': 'export default () => void setInterval(() => {}, 1000);' });
  const { code, stdout } = await finish(begin('run', 'a-v1.0.0.lua', '--host', 'host.mjs'));
  expect([code, stdout.length]).toEqual([0, 1e6 + 1]);
});

test('keeps its exit code when its reader leaves early', async () => {
  const running = workspace(LONG).begin('run', 'a-v1.0.0.lua');
  running.child.stdout.destroy();
  expect(await finish(running)).toMatchObject({ code: 0, stderr: '' });
});
