// npm run example tenants [-- count]
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';

const count = Number(process.argv[2] ?? 1000);
if (!Number.isInteger(count) || count < 1) {
  console.error('Give the number of tenants, as in `npm run example tenants -- 200`.');
  process.exit(2);
}
const threads = Math.min(availableParallelism(), Math.ceil(count / 20));
const mostAwake = Math.ceil(count / threads / 20);
const numbers = Array.from({ length: count }, (_, number) => number);

// A tenant always goes to the same thread, so no two threads hold one tenant.
async function serve(thread) {
  const workerData = { numbers: numbers.filter((number) => number % threads === thread), mostAwake };
  const [report] = await once(new Worker(new URL('thread.mjs', import.meta.url), { workerData }), 'message');
  return report;
}

const start = performance.now();
const reports = await Promise.all(Array.from({ length: threads }, (_, thread) => serve(thread)));
const seconds = (performance.now() - start) / 1000;
const figures = reports.flatMap((report) => report.figures);
const total = (name) => figures.reduce((sum, each) => sum + each[name], 0);

console.log(`${count} tenants on ${threads} thread(s), with ${mostAwake} awake on each`);
console.log(`${total('calls')} calls and ${total('wakes')} wakes from a save, in ${seconds.toFixed(1)} s`);
console.log(`An idle tenant takes ${(total('saveBytes') / count / 1024).toFixed(1)} KB`);
for (const problem of reports.flatMap((report) => report.problems)) console.log(problem);
console.log('The tenants that have used the most fuel:');
console.table(figures.sort((a, b) => b.fuel - a.fuel).slice(0, 5));
