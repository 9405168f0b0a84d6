import { describe, expect, test } from 'vitest';
import { createHost, FENGARI, failure, LUA, WORKERS } from '../../support/host.js';

describe.each([LUA, FENGARI, WORKERS[0]])('$name', (target) => {
  const raise = async (value) => {
    const plugin = await createHost(target).load({ lua: `function run() error(${value}) end` });
    return failure(plugin.callFunctionAsync('run'));
  };

  test('shows a raised table in the message, and gives a copy', async () => {
    const error = await raise('{ code = 404 }');
    expect(error.message).toContain('it raised { code = 404 }');
    expect(error.thrown).toEqual({ code: 404 });
  });

  test('gives any raised value but a string', async () => {
    expect((await raise('false')).thrown).toBe(false);
    expect((await raise('{ message = "gone", code = 1 }')).thrown).toEqual({ message: 'gone', code: 1 });
    expect(await raise('"text"')).not.toHaveProperty('thrown');
  });

  test('shows what it cannot copy', async () => {
    const error = await raise('{ print, ("x"):rep(999) }');
    expect(error.message).toContain('{ <function>, <999 bytes> }');
    expect(error.thrown).toBeUndefined();
  });

  test('hides secrets in what was raised', async () => {
    const plugin = await createHost(target).load({
      toml: '[config.properties.key]\ntype = "string"\nwriteOnly = true\ndefault = "hunter22"',
      lua: 'function run() error({ key = api.config.key }) end',
    });
    const error = await failure(plugin.callFunctionAsync('run'));
    expect(error.message).not.toContain('hunter22');
    expect(error.thrown).toEqual({ key: '[hidden]' });
  });
});
