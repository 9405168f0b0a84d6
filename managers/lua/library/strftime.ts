import { standardOffset, Tm } from '../../shared/calendar.js';

const DAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday'];
const MONTHS = [
  'January',
  'February',
  'March',
  'April',
  'May',
  'June',
  'July',
  'August',
  'September',
  'October',
  'November',
  'December',
];
const COMPOUND: Record<string, string> = {
  c: '%a %b %e %H:%M:%S %Y',
  D: '%m/%d/%y',
  F: '%Y-%m-%d',
  h: '%b',
  r: '%I:%M:%S %p',
  R: '%H:%M',
  T: '%H:%M:%S',
  x: '%m/%d/%y',
  X: '%H:%M:%S',
};

function pad(value: number, width = 2, fill = '0'): string {
  return String(value).padStart(width, fill);
}

/** The moment that a `struct tm` in local time stands for. Its fields may be out of range, as C allows. */
export function localDate(tm: Int32Array): Date {
  const date = new Date(2000, 0, 1, 12);
  date.setFullYear(tm[Tm.year] + 1900, tm[Tm.month], tm[Tm.day]);
  date.setHours(tm[Tm.hour], tm[Tm.minute], tm[Tm.second]);
  if (tm[Tm.isDst] < 0) return date;
  const standard = standardOffset(date);
  const summer = Math.min(...[0, 6].map((month) => new Date(date.getFullYear(), month, 1).getTimezoneOffset()));
  const meant = tm[Tm.isDst] > 0 ? summer : standard;
  return new Date(date.getTime() + (meant - date.getTimezoneOffset()) * 60_000);
}

/** The same for one in UTC. */
export function utcDate(tm: Int32Array): Date {
  const date = new Date(0);
  date.setUTCFullYear(tm[Tm.year] + 1900, tm[Tm.month], tm[Tm.day]);
  date.setUTCHours(tm[Tm.hour], tm[Tm.minute], tm[Tm.second]);
  return date;
}

/** The ISO 8601 week belongs to the year that its Thursday is in. */
function isoWeek(tm: Int32Array): { year: number; week: number } {
  const daysIn = (year: number): number => (year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 366 : 365);
  let year = tm[Tm.year] + 1900;
  let thursday = tm[Tm.yearDay] - ((tm[Tm.weekday] + 6) % 7) + 3;
  if (thursday < 0) thursday += daysIn(--year);
  else if (thursday >= daysIn(year)) thursday -= daysIn(year++);
  return { year, week: Math.floor(thursday / 7) + 1 };
}

let zoneNames: Intl.DateTimeFormat | undefined;

function zoneName(tm: Int32Array, isUtc: boolean): string {
  const date = localDate(tm);
  if (isUtc || Number.isNaN(date.getTime())) return 'GMT';
  zoneNames ??= new Intl.DateTimeFormat('en-US', { timeZoneName: 'short' });
  return zoneNames.formatToParts(date).find(({ type }) => type === 'timeZoneName')?.value ?? '';
}

/** C99's `strftime` in the "C" locale. */
export function strftime(format: string, tm: Int32Array, isUtc: boolean): string {
  const year = tm[Tm.year] + 1900;
  const hour = tm[Tm.hour];
  const weekday = tm[Tm.weekday];
  const yearDay = tm[Tm.yearDay];
  const day = DAYS[weekday] ?? '?';
  const month = MONTHS[tm[Tm.month]] ?? '?';
  const offset = Math.trunc(tm[Tm.offset] / 60);
  const fields: Record<string, () => string | number> = {
    a: () => day.slice(0, 3),
    A: () => day,
    b: () => month.slice(0, 3),
    B: () => month,
    C: () => pad(Math.floor(year / 100)),
    d: () => pad(tm[Tm.day]),
    e: () => pad(tm[Tm.day], 2, ' '),
    g: () => pad(isoWeek(tm).year % 100),
    G: () => isoWeek(tm).year,
    H: () => pad(hour),
    I: () => pad(hour % 12 || 12),
    j: () => pad(yearDay + 1, 3),
    m: () => pad(tm[Tm.month] + 1),
    M: () => pad(tm[Tm.minute]),
    n: () => '\n',
    p: () => (hour < 12 ? 'AM' : 'PM'),
    S: () => pad(tm[Tm.second]),
    t: () => '\t',
    u: () => weekday || 7,
    U: () => pad(Math.floor((yearDay + 7 - weekday) / 7)),
    V: () => pad(isoWeek(tm).week),
    w: () => weekday,
    W: () => pad(Math.floor((yearDay + 7 - ((weekday + 6) % 7)) / 7)),
    y: () => pad(year % 100),
    Y: () => year,
    z: () => `${offset < 0 ? '-' : '+'}${pad(Math.floor(Math.abs(offset) / 60))}${pad(Math.abs(offset) % 60)}`,
    Z: () => zoneName(tm, isUtc),
    '%': () => '%',
  };
  return format.replace(/%[EO]?([A-Za-z%])/g, (whole, letter: string) =>
    COMPOUND[letter] ? strftime(COMPOUND[letter], tm, isUtc) : String(fields[letter]?.() ?? whole),
  );
}
