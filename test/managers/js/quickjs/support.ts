import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { afterAll, beforeAll } from 'vitest';

const AsyncFunction = (async () => {}).constructor;

export const inNode = (body) => new AsyncFunction(body)();

/** Gives a function that runs the body of an async function in one plugin, which the file's tests share. */
export function sharedSandbox() {
  const loader = new SimpleLoader({ log() {}, limits: { timeoutMs: 60_000, memoryMb: 32 } });
  beforeAll(async () => {
    loader.context((context) => context.registerManager(new JsManager()));
    const files = { 'main.js': 'export const run = (body) => new (async () => {}).constructor(body)();' };
    await loader.loadPluginNow({ name: 'test-v1.0.0.js', files });
  });
  afterAll(() => loader.stop());
  return (body) => loader.getPlugin('test').callFunctionAsync('run', [body]);
}
