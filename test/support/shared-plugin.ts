import { afterAll, test } from 'vitest';
import { createHost } from './host.js';

/**
 * Lets the tests of a `describe` share one loaded plugin, since each load on a worker starts a thread. Each test brings
 * its own part of the source, and the parts are joined. It is for tests that leave the plugin loaded and sound.
 */
export function sharePlugin(target, options = {}) {
  const parts = [];
  const cleanUps = [];
  let loading = null;
  afterAll(async () => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
    loading = null;
  });

  async function load() {
    const host = createHost(target, { ...options, whenDone: (cleanUp) => cleanUps.push(cleanUp) });
    const joined = (key) => parts.map((part) => part[key] ?? '').join('\n');
    const files = Object.assign({}, ...parts.map((part) => part.files));
    return host.load({ lua: joined('lua'), js: joined('js'), files });
  }

  return function testWith(name, part, run) {
    parts.push(part);
    test(name, async () => {
      loading ??= load();
      await run(await loading);
    });
  };
}
