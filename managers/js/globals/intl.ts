// The host's `Intl`, for guest/intl.js. Each request says all that it needs, so a guest has no state here.
import { environment } from '../../../src/platform/machine.js';

const MAX_SETTINGS = 2048;
const MAX_TEXT = 16 * 1024;
const MAX_LIST = 1000;
const MAX_CACHED = 128;
/** V8 does not count a formatter's memory. A buffer beside each makes it collect those that have left the cache. */
const BALLAST_BYTES = 64 * 1024;
/** The default locale of a deterministic plugin. */
const FIXED_LOCALE = 'en-US';

const FORMATS = ['format', 'formatToParts', 'formatRange', 'formatRangeToParts'];
/** The methods that a guest may call as they are. */
const METHODS = new Map<unknown, readonly string[]>([
  ['Collator', ['compare']],
  ['DateTimeFormat', FORMATS],
  ['DisplayNames', ['of']],
  ['ListFormat', FORMATS],
  ['Locale', []],
  ['NumberFormat', FORMATS],
  ['PluralRules', ['select', 'selectRange']],
  ['RelativeTimeFormat', FORMATS],
  ['Segmenter', []],
]);
const LOCALE_PROPERTIES = (
  'baseName calendar caseFirst collation hourCycle language numberingSystem numeric region script ' +
  'calendars collations hourCycles numberingSystems textInfo timeZones weekInfo'
).split(' ');

type Service = Record<string, (...args: unknown[]) => unknown>;
interface ServiceClass {
  new (locales: string | string[], options: object): Service;
  supportedLocalesOf(locales: string[], options: object): string[];
}
const classes = Intl as unknown as Record<string, ServiceClass>;

/** Shared by all plugins, the oldest first. What it holds changes no answer. */
const cache = new Map<string, Service>();

function readSettings(settings: string): { locales: string[]; options: object } {
  const [locales, options] = JSON.parse(settings);
  return { locales: Intl.getCanonicalLocales(locales), options: { ...options } };
}

/** Tells the host's time zones apart, since a formatter keeps the one that it was made in. */
function zoneMark(): string {
  return `${environment().TZ} ${new Date(2024, 0).getTime()} ${new Date(2024, 6).getTime()}`;
}

function serviceFor(kind: string, settings: string, isFixed: boolean): Service {
  const key = `${kind} ${isFixed || (kind === 'DateTimeFormat' && zoneMark())} ${settings}`;
  const known = cache.get(key);
  if (known) return known;
  const { locales, options } = readSettings(settings);
  // The fixed locale also stands in for those that the host has no data for.
  if (isFixed) locales.push(FIXED_LOCALE);
  const made = new classes[kind](
    kind === 'Locale' ? locales[0] : locales,
    isFixed ? { timeZone: 'UTC', ...options } : options,
  );
  if (cache.size === MAX_CACHED) cache.delete(cache.keys().next().value as string);
  cache.set(key, Object.assign(made, { ballast: new ArrayBuffer(BALLAST_BYTES) }));
  return made;
}

function checkSize(value: unknown): void {
  const items = Array.isArray(value) ? value : [value];
  if (items.length > MAX_LIST) throw new RangeError(`Intl takes lists of at most ${MAX_LIST} items. Pass fewer`);
  let length = 0;
  for (const item of items) {
    if (typeof item === 'string') length += item.length;
    else if (typeof item !== 'number')
      throw new TypeError('Intl takes only strings and numbers here. Convert the value');
  }
  if (length > MAX_TEXT) throw new RangeError(`Intl takes at most ${MAX_TEXT} characters at once. Pass less`);
}

function refuse(): never {
  throw new TypeError("The host's Intl has no such method. Use another");
}

function answerWithoutService(settings: string, method: unknown, given: unknown, isFixed: boolean): unknown {
  const { locales } = readSettings(settings);
  if (method === 'getCanonicalLocales') return locales;
  if (method === 'toLocaleLowerCase' || method === 'toLocaleUpperCase')
    return String(given)[method](locales[0] ?? (isFixed ? FIXED_LOCALE : undefined));
  checkSize(given);
  return method === 'supportedValuesOf' ? Intl.supportedValuesOf(given as 'unit') : refuse();
}

function answerForLocale(locale: Service, method: string, name: string): unknown {
  if (['maximize', 'minimize', 'toString'].includes(method)) return String(locale[method]());
  if (method !== 'read' || !LOCALE_PROPERTIES.includes(name)) refuse();
  // Newer versions of Node have methods in place of some properties.
  return locale[`get${name[0].toUpperCase()}${name.slice(1)}`]?.() ?? locale[name];
}

function answer([kind, settings, method, ...args]: unknown[], isFixed: boolean): unknown {
  if (typeof kind !== 'string' || typeof settings !== 'string' || typeof method !== 'string') refuse();
  if (settings.length > MAX_SETTINGS)
    throw new RangeError(`Intl takes at most ${MAX_SETTINGS} characters of locales and options. Pass fewer`);
  if (kind === 'Intl') return answerWithoutService(settings, method, args[0], isFixed);
  const methods = METHODS.get(kind) ?? refuse();
  for (const value of args) checkSize(value);
  if (method === 'supported') {
    const { locales, options } = readSettings(settings);
    return classes[kind].supportedLocalesOf(locales, options);
  }
  const service = serviceFor(kind, settings, isFixed);
  if (method === 'check') return undefined;
  if (kind === 'Locale') return answerForLocale(service, method, String(args[0]));
  if (method === 'segment')
    return Array.from(service.segment(args[0]) as Intl.Segments, ({ segment, isWordLike }) => [segment, isWordLike]);
  return method === 'resolvedOptions' || methods.includes(method) ? service[method](...args) : refuse();
}

/** Gives `[false, result]`, or the name and message of the error that the guest should throw. */
export function serveIntl(request: unknown[], isFixed: boolean): [false, unknown] | [string, string] {
  try {
    return [false, answer(request, isFixed)];
  } catch (error) {
    return [(error as Error).name, (error as Error).message];
  }
}
