// What a child process costs over a thread.
import { createLoader, writeBundle } from './support.mjs';

async function emptyCalls() {
  const path = writeBundle('far', 'lua', 'function nothing() end');
  const runners = {};
  for (const isolation of ['process', 'worker']) {
    const loader = createLoader({ isolation });
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
    runners[`on a ${isolation}`] = () => plugin.callFunctionAsync('nothing');
  }
  return runners;
}

export const PROCESS_RACES = [
  { name: 'an empty call to a process', target: 1 / 3, runners: emptyCalls, startsProcess: true },
];
