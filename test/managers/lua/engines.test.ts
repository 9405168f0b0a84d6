import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createHost, FENGARI, LUA } from '../../support/host.js';

const SOURCE = `
  function format(...) return { string.format(...):byte(1, -1) } end
  function float(form, value) return string.format(form, value * 1.0) end
  function date(form, time) return os.date(form, time) end
  function time(fields) local ok, time = pcall(os.time, fields) return { ok and time, fields } end
  function run(code) return load("return " .. code)() end`;

async function engines() {
  const plugins = await Promise.all([LUA, FENGARI].map((target) => createHost(target).load({ lua: SOURCE })));
  return (name, ...args) => {
    const [expected, actual] = plugins.map((plugin) => plugin.callFunction(name, args));
    expect(actual).toEqual(expected);
  };
}

const conversion = (flags, letters, hasPrecision = true) =>
  fc
    .tuple(
      fc.subarray([...flags]),
      fc.constantFrom('', '1', '9', '30'),
      hasPrecision ? fc.constantFrom('', '.', '.0', '.1', '.3', '.14', '.17', '.60') : fc.constant(''),
      fc.constantFrom(...letters),
    )
    .map(([chosen, ...rest]) => `%${chosen.join('')}${rest.join('')}`);

describe('fengari agrees with Lua 5.4', () => {
  test('on string.format', async () => {
    const agree = await engines();
    const floats = fc.oneof(
      fc.double({ noNaN: true }),
      fc.integer({ min: -9999, max: 9999 }).map((n) => n / 8),
    );
    const cases = fc.oneof(
      fc.tuple(fc.constant('float'), fc.oneof(conversion('-+ #0', 'eEfgG'), conversion('-+ #0', 'aA', false)), floats),
      fc.tuple(fc.constant('format'), conversion('-+ 0', 'di'), fc.maxSafeInteger()),
      fc.tuple(fc.constant('format'), conversion('-#0', 'oxX'), fc.oneof(fc.nat(2), fc.maxSafeNat())),
      fc.tuple(fc.constant('format'), conversion('-', 's'), fc.constantFrom('', 'né', 'a text', 7, true)),
      fc.tuple(fc.constant('format'), conversion('-', 'c', false), fc.nat(255)),
      fc.tuple(fc.constant('format'), fc.constant('%q'), fc.oneof(fc.string(), fc.constantFrom(0.1, Infinity, 3))),
    );
    fc.assert(
      fc.property(cases, (args) => agree(...args)),
      { numRuns: 3000 },
    );
  });

  test.each(['UTC', 'America/New_York', 'Australia/Lord_Howe'])('on os.date and os.time in %s', async (zone) => {
    vi.stubEnv('TZ', zone);
    onTestFinished(() => void vi.unstubAllEnvs());
    const agree = await engines();
    const forms = fc.constantFrom('*t', ...[...'aAbBcCdDeFgGhHIjmMnprRStTuUVwWxXyYzZ%'].map((letter) => `%${letter}`));
    const times = fc.integer({ min: -2e9, max: 9e9 });
    const near = fc.integer({ min: -40, max: 70 });
    const fields = fc.record(
      {
        year: fc.integer({ min: 1950, max: 2200 }),
        month: near,
        day: near,
        hour: near,
        min: near,
        isdst: fc.boolean(),
      },
      { requiredKeys: ['year', 'month', 'day'] },
    );
    fc.assert(
      fc.property(fc.constantFrom('', '!'), forms, times, fields, (mark, form, time, date) => {
        agree('date', mark + form, time);
        agree('time', { ...date });
      }),
      { numRuns: 300 },
    );
  });
});

test.each([LUA, FENGARI])('$name prints numbers as C does, and knows dates past 2038', async (target) => {
  const plugin = await createHost(target).load({ lua: SOURCE });
  const run = (code) => plugin.callFunction('run', [code]);
  expect(run('("%g %e %g %#.0f"):format(0.00001, 12.5, 1/0, 3)')).toBe('1e-05 1.250000e+01 inf 3.');
  expect(run('os.date("%F", os.time { year = 2040, month = 6, day = 1 })')).toBe('2040-06-01');
  expect(run('os.date("!*t", 0).isdst')).toBe(false);
  for (const call of ['string.format, "%y", 1', 'string.format, "%", 1', 'os.date, "%Q"', 'os.time, {}'])
    expect(run(`(pcall(${call}))`)).toBe(false);
});
