import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { createHost, failure, JS, WORKERS } from '../../support/host.js';

const chainOf = (error) => (error ? [error, ...chainOf(error.cause)] : []);

describe.each([JS, WORKERS[2]])('an error in $name', (target) => {
  const hosts = new Error('disk full');
  const functions = { fail: [() => Promise.reject(hosts), { async: true }] };
  async function raise(body, options, toml) {
    const plugin = await createHost(target, { functions, ...options }).load({
      toml,
      js: `export async function run() {\n${body}\n}`,
    });
    return failure(plugin.callFunctionAsync('run'));
  }

  test("keeps its cause, down to the host's own error", async () => {
    const error = await raise(
      'try { await fail(); } catch (cause) { throw new TypeError("outer", { cause: new Error("inner", { cause }) }); }',
    );
    const chain = chainOf(error.cause);
    expect(chain.map(String)).toEqual(['TypeError: outer', 'Error: inner', 'Error: disk full']);
    expect([error.code, chain[2] === hosts]).toEqual(['SCRIPT_ERROR', true]);
  });

  test('shows a thrown value that is not an error, and has a copy of it if it is data', async () => {
    expect(await raise('throw { code: 404 };')).toMatchObject({
      message: expect.stringContaining('404'),
      thrown: { code: 404 },
    });
    for (const value of ['{ run() {} }', 'new Error("real")'])
      expect((await raise(`throw ${value};`)).thrown).toBeUndefined();
  });

  test('keeps the errors that it gathers', async () => {
    const { cause } = await raise('await Promise.any([Promise.reject(new RangeError("one")), fail()]);');
    expect([cause.name, String(cause.errors[0]), cause.errors[1] === hosts]).toEqual([
      'AggregateError',
      'RangeError: one',
      true,
    ]);
  });

  test('has a chain that ends, even if it is its own cause', async () => {
    const error = await raise(
      'const error = new AggregateError([]); error.errors.push(error, error); throw Object.assign(error, { cause: error });',
    );
    expect(chainOf(error).length).toBeLessThan(20);
  });

  test('hides a secret that is deep in its chain', async () => {
    const body =
      'let error = new Error(api.config.token); for (let n = 0; n < 6; n++) error = new Error("more", { cause: error }); throw error;';
    const toml = '[config]\nproperties.token = { type = "string", writeOnly = true }';
    const error = await raise(body, { plugins: { test: { config: { token: 'hunter2' } } } }, toml);
    expect(inspect(error, { depth: 20 })).toMatch(/^(?!.*hunter2).*\[hidden\]/s);
  });

  test('made deep in recursion lists only the innermost calls', async () => {
    const body = 'const dive = (n) => (n ? dive(n - 1) + "" : new Error().stack); throw { size: dive(400).length };';
    expect((await raise(body)).thrown.size).toSatisfy((size) => size > 8000 && size < 8400);
  });

  test('from an awaited host function names the line of the call', async () => {
    const error = await raise('const a = 1;\nawait fail();');
    expect([error.cause === hosts, error.guestStack]).toEqual([true, expect.stringContaining('main.js:3')]);
  });
});

test.each([
  'const { x } = undefined;',
  'const [x] = object.none;',
  'const { none: { x } } = object;',
  'for (const { x } of [null]);',
  'let x; ({ x } = null);',
])('a failed destructuring is reported at its own line: %s', async (line) => {
  const js = `export function run() {\nconst object = Object();\n\n${line}\nreturn String(1);\n}`;
  const plugin = await createHost(JS).load({ js });
  expect((await failure(() => plugin.callFunction('run'))).guestStack).toMatch(/^at run \(main\.js:4:/);
});
