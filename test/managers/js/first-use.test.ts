import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

// A package loads once in a process, so this needs one of its own.
test('a call is not charged for the loading of a parser', () => {
  const script = `
    import Module from 'node:module';
    import { SimpleLoader } from 'plugbay';
    import { JsManager } from 'plugbay/js';
    const slowed = new Set(['whatwg-url', '@babel/parser']);
    const { require } = Module.prototype;
    Module.prototype.require = function (name) {
      if (slowed.delete(name)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100);
      return require.call(this, name);
    };
    const loader = new SimpleLoader({ deterministic: { seed: 'a' }, limits: { timeoutMs: 2000 } });
    loader.context((context) => context.registerManager(new JsManager()));
    const files = {
      'main.js': 'export const run = async () => new URL("https://a/b").host + (await import("./c.ts")).c;',
      'c.ts': 'export const c: number = 1;',
    };
    await loader.loadPluginNow({ name: 'm-v1.0.0.js', files });
    console.log(slowed.size, await loader.getPlugin('m').callFunctionAsync('run'), slowed.size);
    await loader.stop();`;
  expect(String(execFileSync(process.execPath, ['--input-type=module', '-e', script]))).toBe('2 a1 0\n');
});
