/** The fields of C's `struct tm`, in words. */
export const Tm = {
  second: 0,
  minute: 1,
  hour: 2,
  day: 3,
  month: 4,
  year: 5,
  weekday: 6,
  yearDay: 7,
  isDst: 8,
  offset: 9,
} as const;

const DAY_MS = 86_400_000;

/** How far standard time is behind UTC in the year of `date`, in minutes. */
export function standardOffset(date: Date): number {
  const inMonth = (month: number): number => new Date(new Date(date).setMonth(month, 1)).getTimezoneOffset();
  return Math.max(inMonth(0), inMonth(6));
}

/** Fills in the `struct tm` at `pointer`, in the host's time zone or in UTC. */
export function writeTm(words: Int32Array, pointer: number, date: Date, local: boolean): void {
  const behind = local ? date.getTimezoneOffset() : 0;
  const wall = new Date(date.getTime() - behind * 60_000);
  const newYear = new Date(wall).setUTCMonth(0, 1);
  words.set(
    [
      wall.getUTCSeconds(),
      wall.getUTCMinutes(),
      wall.getUTCHours(),
      wall.getUTCDate(),
      wall.getUTCMonth(),
      wall.getUTCFullYear() - 1900,
      wall.getUTCDay(),
      Math.round((wall.getTime() - newYear) / DAY_MS),
      Number(local && behind < standardOffset(date)),
      -behind * 60,
    ],
    pointer >>> 2,
  );
}
