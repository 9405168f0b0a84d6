import { cp, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';

const folder = await mkdtemp(join(tmpdir(), 'plugbay-example-'));
await cp(new URL('counter-v1.0.0.lua', import.meta.url), join(folder, 'counter-v1.0.0.lua'), { recursive: true });
const main = join(folder, 'counter-v1.0.0.lua/main.lua');
const original = await readFile(main, 'utf8');

const loader = new SimpleLoader({ log() {} });
loader.context((ctx) => ctx.registerManager(new LuaManager()));
await loader.watch(folder);

// The same Plugin object keeps working across reloads.
const counter = loader.getPlugin('counter');
const countTwice = () => console.log(`  count: ${counter.callFunction('count')}, ${counter.callFunction('count')}`);

let tell;
loader.on('reload', () => tell('reloaded'));
loader.on('fail', ({ error }) => tell(`refused with ${error.code}`));

console.log('STEP = 1');
countTwice();
for (const step of ['100', '(oops', '-1']) {
  const outcome = new Promise((resolve) => {
    tell = resolve;
  });
  await writeFile(main, original.replace('STEP = 1', `STEP = ${step}`));
  console.log(`STEP = ${step}: ${await outcome}`);
  countTwice();
}

await loader.stop();
await rm(folder, { recursive: true });
