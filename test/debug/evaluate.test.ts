import { describe, expect, test } from 'vitest';
import { codeOf, createHost, failure, JS, NODE, SANDBOXES, WORKERS } from '../support/host.js';

const COUNTER = {
  lua: 'local count = 1\nfunction bump() count = count + 1 return count end',
  js: 'let count = 1;\nconst fixed = 2;\nexport function bump() { return ++count; }',
};

describe.each([...SANDBOXES, WORKERS[0], WORKERS[2]])('plugin.evaluate in $name', (target) => {
  test('reads and writes top-level variables, waits, and reports errors', async () => {
    const plugin = await createHost(target).load(COUNTER);
    const text = async (lua, js = lua) => (await plugin.evaluate(target.format === 'lua' ? lua : js)).text;
    expect(await plugin.evaluate('count + 1')).toEqual({ text: '2' });
    await text('count = 10');
    expect(await text('bump() return count', 'bump(); count')).toBe('11');
    expect(await plugin.callFunctionAsync('bump')).toBe(12);
    expect(await text('{ name = "a" }', '{ name: "a" }')).toMatch(/^\{ (name = "a"|name: 'a') \}$/);
    expect(await text('sleep(1, 5)', 'await sleep(1, 5);')).toBe('5');
    await text('fresh = 3');
    expect(await text('fresh')).toBe('3');
    expect((await failure(text('error("no")', 'throw new Error("no")'))).message).toContain('no');
    expect(await codeOf(text('1 +'))).toBe('SCRIPT_ERROR');
    expect(await codeOf(plugin.evaluate(5))).toBe('BAD_VALUE');
    expect(plugin.implements('plugbayEvaluate')).toBe(false);
  });
});

test('code that is evaluated is held to the limits', async () => {
  const plugin = await createHost(JS, { limits: { fuel: 1e6 } }).load(COUNTER);
  expect((await failure(plugin.evaluate('fixed = 3'))).message).toContain('read-only');
  expect(await codeOf(plugin.evaluate('for (;;) {}'))).toBe('TIMEOUT');
  expect(await codeOf(plugin.evaluate('1'))).toBe('NOT_LOADED');
});

test('a CommonJS file shows the variables that its functions use', async () => {
  const plugin = await createHost(JS).load({ js: 'let count = 4; exports.bump = () => ++count;' });
  expect(await plugin.evaluate('count')).toEqual({ text: '4' });
});

test('a native plugin has no console', async () => {
  const plugin = await createHost(NODE).load(COUNTER);
  expect(await codeOf(plugin.evaluate('1'))).toBe('BAD_CONFIG');
});
