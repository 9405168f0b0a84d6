const DAY_MS = 86_400_000;
/** The calendar repeats after this many years. */
const CYCLE_YEARS = 400;

function offsetAtInstant(time: number): number {
  const date = new Date(time);
  const timeOfDay = Date.UTC(1970, 0, 1, date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
  // `getTimezoneOffset` may drop the seconds, so it only picks the day.
  return time - timeOfDay - Math.round((time - timeOfDay - date.getTimezoneOffset() * 60_000) / DAY_MS) * DAY_MS;
}

function offsetAtLocalTime(time: number): number {
  const wall = new Date(time);
  const year = wall.getUTCFullYear();
  // `Date` takes the years 0 to 99 for 1900 to 1999.
  if (year >= 0 && year < 100) wall.setUTCFullYear(year + CYCLE_YEARS);
  const instant = new Date(
    wall.getUTCFullYear(),
    wall.getUTCMonth(),
    wall.getUTCDate(),
    wall.getUTCHours(),
    wall.getUTCMinutes(),
    wall.getUTCSeconds(),
    wall.getUTCMilliseconds(),
  );
  return instant.getTime() - wall.getTime();
}

/**
 * How many milliseconds the host's local time is behind UTC. The question is twice a time in milliseconds,
 * plus 1 if that is a local time, as managers/js/quickjs/patches/local-time-offsets.mjs has QuickJS ask it.
 */
export function offsetFor(question: bigint): number {
  const time = Number(question >> 1n);
  return (question & 1n ? offsetAtLocalTime(time) : offsetAtInstant(time)) || 0;
}
