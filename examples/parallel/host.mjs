import { setTimeout as sleep } from 'node:timers/promises';
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';

const onWorker = { isolation: 'worker' };
const loader = new SimpleLoader({ plugins: { 'primes-lua': onWorker, 'primes-js': onWorker } });

// Stands for a slow service, and notes how many requests it has at once.
let waiting = 0;
let mostAtOnce = 0;
async function measure(city) {
  mostAtOnce = Math.max(mostAtOnce, ++waiting);
  await sleep(200);
  waiting--;
  return city.length * 3;
}

loader.context((ctx) => {
  ctx.registerManager(new LuaManager());
  ctx.registerManager(new JsManager());
  ctx.registerFunction('measure', measure, { inputs: ['string'], output: 'i32', async: true });
  ctx.registerRequest('report', { output: 'string', optional: true });
  ctx.registerRequest('primes', { inputs: ['i32'], output: 'i32', optional: true });
});

async function timed(label, work) {
  const start = performance.now();
  mostAtOnce = 0;
  const result = await work();
  console.log(`${label}: ${Math.round(performance.now() - start)} ms, ${mostAtOnce} waiting at once`);
  return result;
}

await timed('Loading', () => loader.loadDirectory(new URL('stations', import.meta.url)));
await timed('In turn', () => loader.callRequestAsync('report'));
for (const answer of await timed('All at once', () => loader.parCallRequest('report')))
  console.log(`  ${answer.value}`);

await loader.loadDirectory(new URL('crunchers', import.meta.url));
let beats = 0;
const heart = setInterval(() => beats++, 5);
for (const { bundle, value } of await loader.parCallRequest('primes', [300_000]))
  console.log(`${bundle.id} counted ${value} primes`);
clearInterval(heart);
console.log(`Meanwhile the host's timer fired ${beats} times.`);

await loader.stop();
