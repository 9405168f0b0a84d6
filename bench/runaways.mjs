// How long after its deadline each runaway in the tests' table is stopped.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLoader, ENGINES, median, printMachine, writeBundle } from './support.mjs';

const TIMEOUT_MS = 100;
const ROUNDS = 5;
const HOST_CALL_MS = 150;

const runaways = JSON.parse(readFileSync(new URL('../test/sandbox/runaways.json', import.meta.url), 'utf8'));
runaways.push({
  name: 'a loop after a late host function',
  lua: 'block() while true do end',
  js: 'block(); for (;;);',
});

let returnedAt = 0;
function block() {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, HOST_CALL_MS);
  returnedAt = performance.now();
}

printMachine();
const rows = {};
for (const { name, format, engine } of ENGINES) {
  const loader = createLoader({
    engine,
    functions: { block, sleep: (ms) => sleep(ms), never: () => new Promise(() => {}) },
  });
  for (const runaway of runaways.filter((each) => each[format] && !(engine === 'fengari' && each.beyondHooks))) {
    const source = format === 'lua' ? `function run() ${runaway.lua} end` : `export function run() { ${runaway.js} }`;
    const path = writeBundle('runaway', format, source, {
      'config.toml': 'optional_depends.none = "1"',
      ...runaway.files,
    });
    const late = [];
    for (let round = 0; round < ROUNDS; round++) {
      const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
      const deadline = performance.now() + TIMEOUT_MS;
      const error = await plugin.callFunctionAsync('run', [], { timeoutMs: TIMEOUT_MS }).catch((thrown) => thrown);
      late.push(performance.now() - Math.max(deadline, returnedAt));
      if (error?.code !== 'TIMEOUT') throw new Error(`${runaway.name} in ${name} ended with ${error}`);
    }
    rows[runaway.name] = {
      ...rows[runaway.name],
      [name]: `${median(late).toFixed(1)} / ${Math.max(...late).toFixed(1)}`,
    };
  }
  await loader.stop();
}
console.log(`Milliseconds past the deadline, median / worst of ${ROUNDS}:`);
console.table(rows);
