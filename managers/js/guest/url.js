// `URL` and `URLSearchParams`. The host parses URLs, and keeps nothing of them.
// biome-ignore-all lint/complexity/noArguments: a rest parameter would change the function's `length`.
(host, { load }) => {
  const { defineInterfaces, requireArguments } = load('webidl');
  const wellFormed = (value) => `${value}`.toWellFormed();
  const percent = (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
  const encode = (text) =>
    encodeURIComponent(text)
      .replace(/[!'()~]/g, percent)
      .replaceAll('%20', '+');
  const decodeRun = (run) => {
    const bytes = Uint8Array.from(run.slice(1).split('%'), (digits) => Number.parseInt(digits, 16));
    return host.web('decodeText', bytes, 'utf-8', false);
  };
  const decode = (text) => text.replaceAll('+', ' ').replace(/(?:%[\da-f]{2})+/gi, decodeRun);

  const parseQuery = (query) =>
    query
      .replace(/^\?/, '')
      .split('&')
      .filter((pair) => pair !== '')
      .map((pair) => {
        const at = pair.indexOf('=');
        return at < 0 ? [decode(pair), ''] : [decode(pair.slice(0, at)), decode(pair.slice(at + 1))];
      });

  const asPair = (given) => {
    const pair = Object(given) === given ? [...given] : [];
    if (pair.length !== 2) throw new TypeError('URLSearchParams takes pairs. Pass each as [name, value]');
    return pair.map(wellFormed);
  };

  const matcher = (name, value) => {
    const wanted = [wellFormed(name), value === undefined ? undefined : wellFormed(value)];
    return (pair) => pair[0] === wanted[0] && (value === undefined || pair[1] === wanted[1]);
  };

  /** Gives `params` a URL's query, and the function to tell of its changes. */
  let follow;

  class URLSearchParams {
    #pairs;
    #changed;

    static {
      follow = (params, query, changed = params.#changed) => {
        params.#pairs = parseQuery(query);
        params.#changed = changed;
        return params;
      };
    }

    constructor(init = '') {
      if (Object(init) !== init) this.#pairs = parseQuery(wellFormed(init));
      else
        this.#pairs = init[Symbol.iterator] ? Array.from(init, asPair) : [...new Map(Object.entries(init).map(asPair))];
    }

    get size() {
      return this.#pairs.length;
    }

    append(name, value) {
      requireArguments('append', arguments.length, 2);
      this.#pairs.push(asPair([name, value]));
      this.#changed?.();
    }

    delete(name, value = undefined) {
      requireArguments('delete', arguments.length, 1);
      const matches = matcher(name, value);
      this.#pairs = this.#pairs.filter((pair) => !matches(pair));
      this.#changed?.();
    }

    get(name) {
      requireArguments('get', arguments.length, 1);
      return this.#pairs.find(matcher(name))?.[1] ?? null;
    }

    getAll(name) {
      requireArguments('getAll', arguments.length, 1);
      return this.#pairs.filter(matcher(name)).map((pair) => pair[1]);
    }

    has(name, value = undefined) {
      requireArguments('has', arguments.length, 1);
      return this.#pairs.some(matcher(name, value));
    }

    set(name, value) {
      requireArguments('set', arguments.length, 2);
      const pair = asPair([name, value]);
      const first = this.#pairs.findIndex(matcher(pair[0]));
      this.#pairs = this.#pairs.filter((other) => other[0] !== pair[0]);
      this.#pairs.splice(first < 0 ? this.#pairs.length : first, 0, pair);
      this.#changed?.();
    }

    sort() {
      this.#pairs.sort(([a], [b]) => (a < b ? -1 : +(a > b)));
      this.#changed?.();
    }

    *entries() {
      for (let index = 0; index < this.#pairs.length; index++) yield [...this.#pairs[index]];
    }

    *keys() {
      for (const [name] of this.entries()) yield name;
    }

    *values() {
      for (const [, value] of this.entries()) yield value;
    }

    [Symbol.iterator]() {
      return this.entries();
    }

    forEach(callback, self = undefined) {
      if (typeof callback !== 'function') throw new TypeError(`forEach needs a function, but got ${typeof callback}`);
      for (const [name, value] of this.entries()) callback.call(self, value, name, this);
    }

    toString() {
      return this.#pairs.map((pair) => pair.map(encode).join('=')).join('&');
    }
  }

  const parse = (url, base) => host.web('parseUrl', wellFormed(url), base === undefined ? base : wellFormed(base));

  class URL {
    #parts;
    #params;
    /** Whether the parameters have changed since the query was written. Writing it at once would make `append` slow. */
    #isStale = false;

    static {
      for (const name of 'href origin protocol username password host hostname port pathname search hash'.split(' ')) {
        Object.defineProperty(URL.prototype, name, {
          get() {
            return this.#read()[name];
          },
          set:
            name === 'origin'
              ? undefined
              : function (value) {
                  this.#write(name, wellFormed(value));
                },
          enumerable: true,
          configurable: true,
        });
      }
    }

    static canParse(url, base = undefined) {
      requireArguments('URL.canParse', arguments.length, 1);
      return parse(url, base) !== undefined;
    }

    static parse(url, base = undefined) {
      requireArguments('URL.parse', arguments.length, 1);
      return URL.canParse(url, base) ? new URL(url, base) : null;
    }

    constructor(url, base = undefined) {
      requireArguments('URL', arguments.length, 1);
      this.#parts = parse(url, base) ?? URL.#refuse(url);
    }

    static #refuse(input) {
      throw Object.assign(new TypeError('Invalid URL'), { code: 'ERR_INVALID_URL', input: `${input}` });
    }

    #read() {
      if (this.#isStale) this.#parts = host.web('changeUrl', this.#parts.href, 'search', this.#params.toString());
      this.#isStale = false;
      return this.#parts;
    }

    #write(name, value) {
      const { href } = this.#read();
      this.#parts = (name === 'href' ? parse(value) : host.web('changeUrl', href, name, value)) ?? URL.#refuse(value);
      if (this.#params && (name === 'href' || name === 'search')) follow(this.#params, this.#parts.search);
    }

    get searchParams() {
      this.#params ??= follow(new URLSearchParams(), this.#parts.search, () => {
        this.#isStale = true;
      });
      return this.#params;
    }

    toString() {
      return this.#read().href;
    }

    toJSON() {
      return this.#read().href;
    }
  }

  return defineInterfaces({ URL, URLSearchParams });
};
