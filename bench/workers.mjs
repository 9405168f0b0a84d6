// What worker threads gain: the same work in turn and all at once, interleaved.
import { createLoader, median, printMachine, writeBundle } from './support.mjs';

const ROUNDS = 9;
const WORK =
  'local function fib(n) return n < 2 and n or fib(n - 1) + fib(n - 2) end function work() return fib(32) end';

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function compare(label, inTurn, atOnce) {
  const slow = [];
  const fast = [];
  for (let round = 0; round < ROUNDS; round++) {
    slow.push(await inTurn());
    fast.push(await atOnce());
  }
  const ratios = slow.map((ms, round) => ms / fast[round]);
  const spread = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  console.log(
    `${label}: ${median(slow).toFixed(0)} ms in turn, ${median(fast).toFixed(0)} ms at once, ${median(ratios).toFixed(2)}× (${spread})`,
  );
}

function check(answers) {
  if (answers.length !== 2 || answers.some(({ value }) => value !== 2178309))
    throw new Error('A plugin gave a wrong answer');
}

printMachine();
const loader = createLoader({ isolation: 'worker' });
loader.context((context) => context.registerRequest('work'));
const paths = ['a', 'b'].map((id) => writeBundle(id, 'lua', `${WORK} work()`));
await loader.loadPlugins(paths);

await compare(
  'Two CPU-bound Lua plugins, calls',
  () => timed(async () => check(await loader.callRequestAsync('work'))),
  () => timed(async () => check(await loader.parCallRequest('work'))),
);

const afterUnloading = (load) => async () => {
  for (const id of ['a', 'b']) await loader.unloadPlugin(id);
  return timed(load);
};
await compare(
  'Two CPU-bound Lua plugins, loads',
  afterUnloading(async () => {
    for (const path of paths) await loader.loadPluginNow(path);
  }),
  afterUnloading(() => loader.loadPlugins(paths)),
);

await loader.stop();
