// `Intl` and the methods that take a locale. An object holds only its locales and options, and the host does the work.
(host, { load }) => {
  const MAX_TEXT = 16 * 1024;
  const OPTIONS = new Set(
    `localeMatcher usage sensitivity ignorePunctuation collation numeric caseFirst calendar numberingSystem hour12
    hourCycle timeZone weekday era year month day dayPeriod hour minute second fractionalSecondDigits timeZoneName
    formatMatcher dateStyle timeStyle style currency currencyDisplay currencySign unit unitDisplay notation
    compactDisplay useGrouping signDisplay minimumIntegerDigits minimumFractionDigits maximumFractionDigits
    minimumSignificantDigits maximumSignificantDigits roundingPriority roundingIncrement roundingMode
    trailingZeroDisplay type fallback languageDisplay granularity language script region firstDayOfWeek`.split(/\s+/),
  );
  const define = (object, name, value) =>
    Object.defineProperty(object, name, { value, writable: true, configurable: true });

  const ask = ([kind, settings], method, ...args) => {
    const [failure, result] = host.web('intl', kind, settings, method, ...args);
    if (failure) throw new (failure === 'TypeError' ? TypeError : RangeError)(result);
    return result;
  };

  const tagsOf = (locales) => {
    if (locales === undefined) return [];
    return typeof locales === 'string' || locales instanceof Locale ? [`${locales}`] : Array.from(locales, text);
  };
  const optionsOf = (given) => {
    if (given === null) throw new TypeError('The options are null. Pass an object, or leave them out');
    const options = {};
    if (given === undefined) return options;
    // An instance of a class may have its options as getters, and a plain object is quicker to list than to search.
    const isPlain = Object.getPrototypeOf(given) === Object.prototype;
    for (const name of isPlain ? Object.getOwnPropertyNames(given) : OPTIONS) {
      const value = OPTIONS.has(name) ? given[name] : undefined;
      if (value !== undefined)
        options[name] = value === null || typeof value === 'boolean' || Number.isFinite(value) ? value : `${value}`;
    }
    return options;
  };
  /** How the host is told which of its objects to use. */
  const recipe = (kind, locales, options) => [kind, JSON.stringify([tagsOf(locales), optionsOf(options)])];

  const text = (value) => `${value}`;
  const number = (value) => +value;
  const amount = (value) => (typeof value === 'string' || typeof value === 'bigint' ? `${value}` : Number(value));
  const instant = (value = Date.now()) => +value;
  const texts = (list = []) => [...list];

  const compare = (made, first, second) => {
    const a = `${first}`;
    const b = `${second}`;
    if (a.length <= MAX_TEXT && b.length <= MAX_TEXT) return ask(made, 'compare', a, b);
    // Long texts are compared from a little before their first difference.
    let same = 0;
    while (same < a.length && a[same] === b[same]) same++;
    const start = Math.max(0, same - 64);
    return ask(made, 'compare', a.slice(start, start + MAX_TEXT), b.slice(start, start + MAX_TEXT));
  };

  /** Asks for a window of the text at a time. Its last two segments may be cut short, so they are asked for again. */
  function* segmentsOf(made, input) {
    for (let index = 0, size = 512; index < input.length; ) {
      const isLast = index + size >= input.length;
      const found = ask(made, 'segment', input.slice(index, index + size));
      const whole = isLast ? found : found.slice(0, -2);
      size = whole.length === 0 ? size * 2 : 512;
      for (const [segment, isWordLike] of whole) {
        yield { segment, index, input, ...(typeof isWordLike === 'boolean' && { isWordLike }) };
        index += segment.length;
      }
    }
  }
  const segment = (made, given) => {
    const input = `${given}`;
    return {
      [Symbol.iterator]: () => segmentsOf(made, input),
      containing(position) {
        const at = Math.trunc(position) || 0;
        return segmentsOf(made, input).find(({ segment, index }) => index <= at && at < index + segment.length);
      },
    };
  };

  const formats = (read) => ({
    format: [read],
    formatToParts: [read],
    formatRange: [read, read],
    formatRangeToParts: [read, read],
  });
  /** For each method, how its arguments are read, or else the function that does it. */
  const SERVICES = {
    Collator: { compare },
    DateTimeFormat: formats(instant),
    DisplayNames: { of: [text] },
    ListFormat: { format: [texts], formatToParts: [texts] },
    NumberFormat: formats(amount),
    PluralRules: { select: [number], selectRange: [number, number] },
    RelativeTimeFormat: { format: [number, text], formatToParts: [number, text] },
    Segmenter: { segment },
  };
  /** These constructors work without `new`, and this method of theirs is bound. */
  const BOUND = { Collator: 'compare', DateTimeFormat: 'format', NumberFormat: 'format' };

  const newService = (kind, methods) => {
    const states = new WeakMap();
    const stateOf = (object) => {
      if (states.has(object)) return states.get(object);
      throw new TypeError(`This is not an Intl.${kind}. Call the method on one`);
    };
    function Service(locales = undefined, options = undefined) {
      if (!new.target && !BOUND[kind]) throw new TypeError(`Intl.${kind} is a constructor. Call it with new`);
      if (!new.target) return new Service(locales, options);
      const made = recipe(kind, locales, options);
      ask(made, 'check');
      states.set(this, { made });
    }
    for (const [name, how] of Object.entries({ ...methods, resolvedOptions: [] })) {
      const run = Array.isArray(how)
        ? (made, ...args) => ask(made, name, ...how.map((read, at) => read(args[at])))
        : how;
      if (name === BOUND[kind]) {
        Object.defineProperty(Service.prototype, name, {
          get() {
            const state = stateOf(this);
            state.bound ??= (...args) => run(state.made, ...args);
            return state.bound;
          },
          configurable: true,
        });
      } else {
        define(Service.prototype, name, function (...args) {
          return run(stateOf(this).made, ...args);
        });
      }
    }
    define(Service.prototype, Symbol.toStringTag, `Intl.${kind}`);
    define(Service, 'supportedLocalesOf', (locales, options) => ask(recipe(kind, locales, options), 'supported'));
    return define(Service, 'name', kind);
  };

  class Locale {
    #made;

    static {
      const show = (name, read) =>
        Object.defineProperty(Locale.prototype, name, {
          get() {
            return ask(this.#made, 'read', read);
          },
          configurable: true,
        });
      const plain = 'baseName calendar caseFirst collation hourCycle language numberingSystem numeric region script';
      for (const name of plain.split(' ')) show(name, name);
      for (const name of 'Calendars Collations HourCycles NumberingSystems TextInfo TimeZones WeekInfo'.split(' ')) {
        const property = name[0].toLowerCase() + name.slice(1);
        show(property, property);
        define(Locale.prototype, `get${name}`, function () {
          return this[property];
        });
      }
      define(Locale.prototype, Symbol.toStringTag, 'Intl.Locale');
    }

    constructor(tag, options) {
      if (typeof tag !== 'string' && Object(tag) !== tag) throw new TypeError('Intl.Locale needs a tag, such as "en"');
      this.#made = recipe('Locale', `${tag}`, options);
      ask(this.#made, 'check');
    }

    maximize() {
      return new Locale(ask(this.#made, 'maximize'));
    }

    minimize() {
      return new Locale(ask(this.#made, 'minimize'));
    }

    toString() {
      return ask(this.#made, 'toString');
    }
  }

  const namespace = {};
  for (const [kind, methods] of Object.entries(SERVICES)) define(namespace, kind, newService(kind, methods));
  define(namespace, 'Locale', Locale);
  define(namespace, 'getCanonicalLocales', (locales) => ask(recipe('Intl', locales), 'getCanonicalLocales'));
  define(namespace, 'supportedValuesOf', (key) => ask(recipe('Intl'), 'supportedValuesOf', `${key}`));
  define(namespace, Symbol.toStringTag, 'Intl');

  const DATE = { fields: ['weekday', 'year', 'month', 'day'], usual: ['year', 'month', 'day'], style: 'dateStyle' };
  const TIME = {
    fields: ['dayPeriod', 'hour', 'minute', 'second', 'fractionalSecondDigits'],
    usual: ['hour', 'minute', 'second'],
    style: 'timeStyle',
  };
  const showDate =
    (...parts) =>
    (date, locales, given) => {
      const time = Date.prototype.getTime.call(date);
      if (Number.isNaN(time)) return 'Invalid Date';
      const options = optionsOf(given);
      const stray = [DATE, TIME].find((part) => !parts.includes(part) && part.style in options);
      if (stray) throw new TypeError(`This method does not take ${stray.style}. Use toLocaleString`);
      if (!parts.some(({ fields, style }) => [...fields, style].some((name) => name in options)))
        for (const name of parts.flatMap(({ usual }) => usual)) options[name] = 'numeric';
      return ask(recipe('DateTimeFormat', locales, options), 'format', time);
    };
  const showNumber = (type) => (value, locales, options) =>
    ask(recipe('NumberFormat', locales, options), 'format', amount(type.prototype.valueOf.call(value)));
  const receiver = (value) => {
    if (value === null || value === undefined) throw new TypeError(`A string's method was called on ${value}`);
    return `${value}`;
  };
  const changeCase = (method) => (value, locales) => ask(recipe('Intl', locales), method, receiver(value));
  const usualOrder = recipe('Collator');

  for (const kind of [...Object.keys(SERVICES), 'Locale']) load('webidl').prototypes.add(namespace[kind].prototype);

  return {
    Intl: namespace,
    Number: { toLocaleString: showNumber(Number) },
    BigInt: { toLocaleString: showNumber(BigInt) },
    Date: {
      toLocaleString: showDate(DATE, TIME),
      toLocaleDateString: showDate(DATE),
      toLocaleTimeString: showDate(TIME),
    },
    String: {
      toLocaleLowerCase: changeCase('toLocaleLowerCase'),
      toLocaleUpperCase: changeCase('toLocaleUpperCase'),
      localeCompare: (value, other, locales, options) =>
        compare(
          locales === undefined && options === undefined ? usualOrder : recipe('Collator', locales, options),
          receiver(value),
          other,
        ),
    },
  };
};
