import { afterEach, expect, test, vi } from 'vitest';
import { createHost, JS } from '../../support/host.js';

afterEach(() => vi.unstubAllEnvs());

const HOUR = 3_600_000;

/** Every way between a local time and an instant. `time` is read as both. */
const CONVERT = `(time) => {
  const at = new Date(time);
  const day = [at.getUTCFullYear(), at.getUTCMonth(), at.getUTCDate()];
  const clock = [at.getUTCHours(), at.getUTCMinutes(), at.getUTCSeconds(), at.getUTCMilliseconds()];
  return [
    new Date(...day, ...clock).getTime(), Date.parse(at.toISOString().slice(0, -1)),
    new Date(time).setHours(...clock), new Date(time).setMinutes(90), new Date(time).setSeconds(61),
    new Date(time).setMilliseconds(1000), new Date(time).setDate(day[2]), new Date(time).setMonth(day[1]),
    new Date(time).setFullYear(...day), at.getDate(), at.getHours(), at.getMinutes(), at.getSeconds(),
    Math.trunc(at.getTimezoneOffset()) + 0,
  ].join();
}`;

function daysOfChange(year) {
  const days = Array.from({ length: 366 }, (_, day) => Date.UTC(year, 0, day + 1));
  return days.filter((day) => new Date(day).getTimezoneOffset() !== new Date(day + 24 * HOUR).getTimezoneOffset());
}

test.each([
  ['America/New_York', [1883, 1965, 2024]],
  ['Europe/Berlin', [1945, 2024]],
  ['Australia/Lord_Howe', [2024]],
  ['America/Sao_Paulo', [2018]],
  ['Pacific/Apia', [2011]],
  ['Africa/Monrovia', [1972]],
])('agrees with Node around the changes of the clocks in %s', async (zone, years) => {
  vi.stubEnv('TZ', zone);
  const days = years.flatMap(daysOfChange);
  expect(days.length).toBeGreaterThanOrEqual(years.length);
  const halfHours = days.flatMap((day) => Array.from({ length: 112 }, (_, step) => day + (step / 2 - 14) * HOUR));
  const times = [...halfHours.flatMap((time) => [time - 1, time]), Date.parse('0050-06-01T00:00Z'), 8e15, -8e15];
  const plugin = await createHost(JS, { limits: { timeoutMs: 60_000 } }).load({
    js: `export const run = (times) => times.map(${CONVERT});
      export const zone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;`,
  });
  expect(plugin.callFunction('run', [times])).toEqual(times.map(new Function(`return ${CONVERT}`)()));
  expect(plugin.callFunction('zone')).toBe(zone);
});

test('Intl follows the host to another zone, even one with the same offsets', async () => {
  const plugin = await createHost(JS).load({
    js: 'export const zone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;',
  });
  for (const zone of ['Europe/Paris', 'Europe/Berlin']) {
    vi.stubEnv('TZ', zone);
    expect(plugin.callFunction('zone')).toBe(zone);
  }
});
