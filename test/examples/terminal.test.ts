import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import loadWabt from 'wabt';
import { finish, ROOT, STEADY_CLOCK, start } from '../support/command.js';
import { serve } from '../support/servers.js';

async function outputOf(program, args, env) {
  const { code, stdout, stderr } = await finish(start(program, args, { cwd: ROOT, env }));
  expect([code, stderr]).toEqual([0, '']);
  return stdout;
}

const example = (...args) => outputOf(process.execPath, ['scripts/example.mjs', ...args]);
const onSteadyClock = (speed, ...args) =>
  outputOf(process.execPath, [...STEADY_CLOCK, 'scripts/example.mjs', ...args], { CLOCK_SPEED: `${speed}` });

test('basic calls a plugin of each kind', async () => {
  expect(await outputOf('npm', ['run', '--silent', 'example', '--', 'basic'])).toMatch(
    /from a zip: 1 \+ 2 = 3\nLua: 4 \+ 6 = 10.*\nNode, on \w+: 20 \+ 22 = 42/,
  );
});

test('parallel overlaps the waits, and keeps the host free', async () => {
  const output = await onSteadyClock(1, 'parallel');
  expect(output).toMatch(
    /^Loading: \d+ ms, [2-4] waiting at once\nIn turn: \d+ ms, 1 waiting at once\nAll at once: \d+ ms, 4 waiting at once\n {2}cairo: 15/,
  );
  expect(output).toMatch(/primes-js counted 25997 primes\nprimes-lua counted 25997 primes\n.* fired [1-9]\d* times/);
});

test('tenants wakes each tenant from its save, and stops only the one that hangs', async () => {
  const output = await example('tenants', '20');
  expect(output).toMatch(
    /^20 tenants on 1 thread.*\n60 calls and 40 wakes from a save.*\nAn idle tenant takes \d\d?\.\d KB\n/,
  );
  expect(output.match(/Tenant .*/g)).toEqual(['Tenant 7 was stopped with TIMEOUT, and keeps its last save']);
});

test('dependencies gives each dependent its version', async () => {
  expect((await example('dependencies')).split('\n').map((line) => line.replace(/^([A-Z_]+:).*/, '$1'))).toEqual([
    'Loaded, in order: shapes-v1.4.0.lua, paint-v1.0.0.js, shapes-v2.0.0.js, poster-v1.0.0.lua',
    'MISSING_DEPENDENCY:',
    'paint: a circle of radius 3, without glitter',
    'poster: a red circle of radius 5',
    'IN_USE:',
    'unloaded paint-v1.0.0.js',
    'unloaded shapes-v1.4.0.lua',
    '',
  ]);
});

test('hot-reload keeps the count through good and bad edits', async () => {
  expect(await example('hot-reload')).toBe(`STEP = 1
  count: 1, 2
STEP = 100: reloaded
  count: 102, 202
STEP = (oops: refused with SCRIPT_ERROR
  count: 302, 402
STEP = -1: refused with UNHEALTHY
  count: 502, 602
`);
});

test('benchmark times its own plugins, or the one that is named', async () => {
  const rows = (output) =>
    Array.from(output.matchAll(/(in-\w+)\S* +│ +(\d+) +(?:│ +[\d.]+ +){5}│/g), ([, id, result]) => `${id} ${result}`);
  expect(rows(await onSteadyClock(10, 'benchmark'))).toEqual(['in-js 610', 'in-lua 610', 'in-wasm 610']);
  expect(
    rows(await onSteadyClock(10, 'benchmark', 'examples/benchmark/plugins/in-lua-v1.0.0.lua', 'fibonacci', '[10]')),
  ).toEqual(['in-lua 55']);
});

test('zipped loads the signed zip, and refuses the others', async () => {
  expect(await example('zipped')).toMatch(
    /plugbay\.sig\nWell met, traveller!\nBAD_SIGNATURE: .* was changed.*\nBAD_SIGNATURE: .* not trusted.*\nBAD_SIGNATURE: admin.*\nWell met, again!\n$/,
  );
});

test('custom-manager runs its format, which passes the conformance suite', async () => {
  expect(await example('custom-manager')).toMatch(
    /drops 12[1-6] gold\.\nSCRIPT_ERROR: .*main\.stack:7: plus is not defined.*\nTIMEOUT: /,
  );
  const args = ['--test', '--test-reporter=tap', 'examples/custom-manager/conformance.test.mjs'];
  expect((await finish(start(process.execPath, args, { cwd: ROOT }))).stdout).toMatch(
    /# pass 23\n# fail 0\n# cancelled 0\n# skipped 19\n/,
  );
});

test('cli lists by category, and runs commands and tools', async () => {
  expect(await example('cli')).toMatch(
    /^Numbers\n {2}sum .*\n {2}tool convert .*\nText\n {2}title .*\n {2}tool count .*\n$/,
  );
  expect(await example('cli', 'title', 'the', 'quiet', 'river')).toBe('The Quiet River\n');
  expect(await example('cli', 'tool', 'convert', '{"value": 26.2, "from": "mi", "to": "km"}')).toBe(
    '{"value":42.165,"unit":"km"}\n',
  );
});

test.each([
  [['game'], 'Set PORT'],
  [['gui'], 'Set PORT'],
  [['web-server'], 'Set PORT'],
  [['cli', 'titel'], 'Did you mean title?'],
  [['benchmark', 'absent-v1.0.0.lua'], 'absent-v1.0.0.lua'],
])('%j says what is wrong, without a stack', async (args, message) => {
  const env = { PORT: String((await serve(() => {})).port) };
  const { code, stderr } = await finish(start(process.execPath, ['scripts/example.mjs', ...args], { cwd: ROOT, env }));
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test('each example has a README, and each WebAssembly module is what its source says', async () => {
  const wabt = await loadWabt();
  const read = (path) => readFileSync(join(ROOT, 'examples', path));
  for (const name of readdirSync(join(ROOT, 'examples')))
    expect(String(read(`${name}/README.md`))).toContain(`npm run example ${name}`);
  const sources = readdirSync(join(ROOT, 'examples'), { recursive: true }).filter((path) => path.endsWith('.wat'));
  expect(sources).toHaveLength(3);
  for (const path of sources)
    expect(read(path.replace(/wat$/, 'wasm'))).toEqual(
      Buffer.from(wabt.parseWat(path, String(read(path))).toBinary({}).buffer),
    );
});
