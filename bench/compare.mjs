// Runs each race in a process of its own, with its runners interleaved. Arguments pick the races whose names,
// or whose tables' names, hold any of them: `npm run bench -- n-body "call Lua"`. On a busy machine, `--cpu`
// measures the process's own time, except where a runner starts another process.
import { deepStrictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { RACES } from './races.mjs';
import { median, printMachine } from './support.mjs';

const BATCH_MS = 20;
const WARM_UP_MS = 200;
const IDLE_MS = 50;
/** A slow race has fewer rounds, so that all of them take a few minutes. */
const RACE_MS = 1200;
const LEAST_ROUNDS = 3;

const flags = process.argv.slice(2).filter((word) => word === '--cpu');
const words = process.argv.slice(2).filter((word) => word !== '--cpu');
let now = () => performance.now();

function cpuTime() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** V8 optimizes an interpreter on another thread, which can take a second. */
async function untilCompiled() {
  for (let before = -Infinity; cpuTime() - before > IDLE_MS / 20; ) {
    before = cpuTime();
    await sleep(IDLE_MS);
  }
}

/** Milliseconds for one run, from a batch of `count`. */
async function time(run, count) {
  const start = now();
  for (let left = count; left > 0; left--) {
    const result = run();
    if (result instanceof Promise) await result;
  }
  return (now() - start) / count;
}

const show = (ms) => (ms < 1 ? `${(ms * 1000).toPrecision(3)} µs` : `${Number(ms.toPrecision(3))} ms`);

async function runRace({ name, target, runners, per = 1, rounds = 21, startsProcess }) {
  if (flags.length > 0 && !startsProcess) now = cpuTime;
  const entrants = [];
  let expected;
  for (const [label, run] of Object.entries(await runners())) {
    const result = await run();
    expected ??= result;
    deepStrictEqual(result, expected, `${label} gives another result in "${name}"`);
    let count = 1;
    for (const end = now() + WARM_UP_MS; now() < end; ) count = Math.ceil(BATCH_MS / (await time(run, count)));
    entrants.push({ label, run, count, times: [] });
  }
  await untilCompiled();
  const end = now() + RACE_MS;
  for (let round = 0; round < LEAST_ROUNDS || (round < rounds && now() < end); round++)
    for (const { run, count, times } of entrants) times.push((await time(run, count)) / per);
  const [ours, ...peers] = entrants;
  const ratios = peers[0].times.map((ms, round) => ms / ours.times[round]);
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  const others = peers.map(({ label, times }) => `${label} ${show(median(times))}`).join('; ');
  const verdict = target ? `${target.toFixed(2)}×${median(ratios) < target ? ', missed' : ''}` : 'none';
  console.log(
    `| ${name} | ${show(median(ours.times))} | ${others} | ${median(ratios).toFixed(2)}× (${spread}) | ${verdict} |`,
  );
}

function runAll(words) {
  const isPicked = ({ name, table }) => words.length === 0 || words.some((word) => `${table}: ${name}`.includes(word));
  if (!RACES.some(isPicked))
    throw new Error(`No race has such a name. They are:\n${RACES.map(({ name }) => name).join('\n')}`);
  printMachine();
  let heading;
  for (const race of RACES.filter(isPicked)) {
    if (race.table !== heading)
      console.log(
        `${heading ? '\n' : ''}## ${race.table}\n\n| work | plugbay | peers | first peer's time over plugbay's | target |\n|---|---|---|---|---|`,
      );
    heading = race.table;
    // isolated-vm needs --no-node-snapshot.
    const options = ['--no-warnings', ...(race.table === 'Other kinds of engine' ? ['--no-node-snapshot'] : [])];
    if (race.skip) console.log(`| ${race.name} | | the peer is not installed | | |`);
    else
      execFileSync(process.execPath, [...options, fileURLToPath(import.meta.url), '--race', race.name, ...flags], {
        stdio: 'inherit',
      });
  }
}

if (words[0] === '--race') {
  await runRace(RACES.find(({ name }) => name === words[1]));
  // A plugin on a worker would keep the process alive.
  process.exit();
} else runAll(words);
