// Runs each race in a process of its own, with its runners interleaved. An argument picks races by name.
import { deepStrictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { RACES } from './races.mjs';
import { median, printMachine } from './support.mjs';

const BATCH_MS = 20;
const WARM_UP_MS = 250;

/** Milliseconds for one run, from a batch of `count`. */
async function time(run, count) {
  const start = performance.now();
  for (let left = count; left > 0; left--) {
    const result = run();
    if (result instanceof Promise) await result;
  }
  return (performance.now() - start) / count;
}

const show = (ms) => (ms < 1 ? `${(ms * 1000).toPrecision(3)} µs` : `${Number(ms.toPrecision(3))} ms`);

async function runRace({ name, target, runners, per = 1, rounds = 21 }) {
  const entrants = [];
  let expected;
  for (const [label, run] of Object.entries(await runners())) {
    const result = await run();
    expected ??= result;
    deepStrictEqual(result, expected, `${label} gives another result in "${name}"`);
    let count = 1;
    for (const end = performance.now() + WARM_UP_MS; performance.now() < end; )
      count = Math.ceil(BATCH_MS / (await time(run, count)));
    entrants.push({ label, run, count, times: [] });
  }
  for (let round = 0; round < rounds; round++)
    for (const { run, count, times } of entrants) times.push((await time(run, count)) / per);
  const [ours, ...peers] = entrants;
  const ratios = peers[0].times.map((ms, round) => ms / ours.times[round]);
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const others = peers.map(({ label, times }) => `${label} ${show(median(times))}`).join('; ');
  console.log(
    `| ${name} | ${show(median(ours.times))} | ${others} | ${median(ratios).toFixed(2)}× (${spread}) | ${target.toFixed(2)}×${median(ratios) < target ? ', missed' : ''} |`,
  );
}

const [first = '', index] = process.argv.slice(2);
if (first === '--race') await runRace(RACES[index]);
else {
  printMachine();
  console.log("| work | plugbay | peers | first peer's time over plugbay's | target |\n|---|---|---|---|---|");
  for (const [at, { name }] of RACES.entries()) {
    if (name.includes(first))
      execFileSync(process.execPath, ['--no-warnings', fileURLToPath(import.meta.url), '--race', `${at}`], {
        stdio: 'inherit',
      });
  }
}
