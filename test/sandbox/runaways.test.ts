import { describe, expect, test } from 'vitest';
import { createHost, FENGARI, failure, SANDBOXES } from '../support/host.js';
import RUNAWAYS from './runaways.json' with { type: 'json' };

// On the real clock: only the call that must time out has a short limit.
const NEIGHBOUR = { lua: 'function ok() return 1 end', js: 'export const ok = () => 1;' };
const functions = { never: () => new Promise(() => {}) };

describe.each(SANDBOXES)('$name', (target) => {
  const applies = (runaway) => runaway[target.format] && !(target === FENGARI && runaway.beyondHooks);

  test.each(RUNAWAYS.filter(applies))('stops $name', async ({ lua, js, waits, files }) => {
    const { loader, load, events } = createHost(target, { functions });
    const neighbour = await load(NEIGHBOUR, 'neighbour');
    const plugin = await load({
      lua: `function run() ${lua} end`,
      js: `export function run() { ${js} }`,
      toml: 'optional_depends.none = "1"',
      files,
    });
    for (const call of waits ? ['callFunctionAsync'] : ['callFunction', 'callFunctionAsync']) {
      expect(await failure(() => plugin[call]('run', [], { timeoutMs: 40 }))).toMatchObject({
        code: 'TIMEOUT',
        bundle: { id: 'test' },
      });
      expect([plugin.state, events.at(-1), neighbour.callFunction('ok')]).toEqual(['failed', 'fail test', 1]);
      expect(await failure(() => plugin.callFunction('run'))).toMatchObject({
        code: 'NOT_LOADED',
        cause: { code: 'TIMEOUT' },
      });
      await loader.reloadPlugin('test');
    }
  });
});
