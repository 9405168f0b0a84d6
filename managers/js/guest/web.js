// The web's globals that QuickJS lacks, and console's formatting. Compiled in a plugin when it first needs one.
(host, { isHostObject }) => {
  /** The names that have a legacy code, which is their place from 1, and the constant for it. */
  const CODES = `IndexSize:INDEX_SIZE :DOMSTRING_SIZE HierarchyRequest:HIERARCHY_REQUEST WrongDocument:WRONG_DOCUMENT
    InvalidCharacter:INVALID_CHARACTER :NO_DATA_ALLOWED NoModificationAllowed:NO_MODIFICATION_ALLOWED NotFound:NOT_FOUND
    NotSupported:NOT_SUPPORTED InUseAttribute:INUSE_ATTRIBUTE InvalidState:INVALID_STATE Syntax:SYNTAX
    InvalidModification:INVALID_MODIFICATION Namespace:NAMESPACE InvalidAccess:INVALID_ACCESS :VALIDATION
    TypeMismatch:TYPE_MISMATCH Security:SECURITY Network:NETWORK Abort:ABORT URLMismatch:URL_MISMATCH
    QuotaExceeded:QUOTA_EXCEEDED Timeout:TIMEOUT InvalidNodeType:INVALID_NODE_TYPE DataClone:DATA_CLONE`
    .split(/\s+/)
    .map((pair) => pair.split(':'));

  class DOMException extends Error {
    constructor(message = '', options = 'Error') {
      const hasOptions = Object(options) === options;
      super(message, hasOptions ? options : undefined);
      const value = `${hasOptions ? (options.name ?? 'Error') : options}`;
      Object.defineProperty(this, 'name', { value, writable: true, configurable: true });
    }

    get code() {
      return CODES.findIndex(([name]) => name && `${name}Error` === this.name) + 1;
    }

    get [Symbol.toStringTag]() {
      return 'DOMException';
    }
  }
  for (const [index, [, constant]] of CODES.entries())
    for (const owner of [DOMException, DOMException.prototype])
      Object.defineProperty(owner, `${constant}_ERR`, { value: index + 1 });

  class TextEncoder {
    get encoding() {
      return 'utf-8';
    }

    encode(text = '') {
      return host.encodeText(`${text}`);
    }

    encodeInto(text, target) {
      let read = 0;
      let written = 0;
      for (const character of text) {
        const code = character.codePointAt(0);
        const size = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
        if (written + size > target.length) break;
        read += character.length;
        written += size;
      }
      target.set(this.encode(text.slice(0, read)));
      return { read, written };
    }
  }

  const ENCODINGS = {
    'utf-8': /^(unicode-1-1-)?utf-?8$/,
    'utf-16le': /^(utf-16(le)?|ucs-2)$/,
    latin1: /^(latin1|l1|(us-)?ascii|iso-?8859-1|(windows-|cp)1252)$/,
  };

  /** How many bytes at the end are the start of a character that is not whole yet. */
  const unfinished = (bytes, encoding) => {
    if (encoding === 'utf-16le') {
      const odd = bytes.length % 2;
      return odd + ((bytes[bytes.length - odd - 1] & 0xfc) === 0xd8 ? 2 : 0);
    }
    for (let back = 1; encoding === 'utf-8' && back <= 3; back++) {
      const byte = bytes[bytes.length - back];
      if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? back : 0;
      if (!(byte >= 0x80)) break;
    }
    return 0;
  };

  class TextDecoder {
    #encoding;
    #held = new Uint8Array();
    #atStart = true;

    constructor(label = 'utf-8', { fatal = false, ignoreBOM = false } = {}) {
      this.#encoding = Object.keys(ENCODINGS).find((name) => ENCODINGS[name].test(`${label}`.trim().toLowerCase()));
      if (!this.#encoding) throw new RangeError(`The sandbox decodes utf-8, utf-16le and latin1, but not ${label}`);
      this.fatal = Boolean(fatal);
      this.ignoreBOM = Boolean(ignoreBOM);
    }

    get encoding() {
      return this.#encoding === 'latin1' ? 'windows-1252' : this.#encoding;
    }

    decode(input = new Uint8Array(), { stream = false } = {}) {
      if (!ArrayBuffer.isView(input) && !(input instanceof ArrayBuffer))
        throw new TypeError('decode takes an ArrayBuffer or a view of one');
      let bytes = ArrayBuffer.isView(input)
        ? new Uint8Array(input.buffer, input.byteOffset, input.byteLength)
        : new Uint8Array(input);
      if (this.#held.length > 0) {
        const joined = new Uint8Array(this.#held.length + bytes.length);
        joined.set(this.#held);
        joined.set(bytes, this.#held.length);
        bytes = joined;
      }
      const end = bytes.length - (stream ? unfinished(bytes, this.#encoding) : 0);
      this.#held = bytes.slice(end);
      const text = host.decodeText(bytes.subarray(0, end), this.#encoding, this.fatal);
      if (text === undefined) throw new TypeError(`The data is not valid ${this.encoding}`);
      const hasMark = this.#atStart && !this.ignoreBOM && text[0] === '\ufeff';
      this.#atStart = !stream || (this.#atStart && text === '');
      return hasMark ? text.slice(1) : text;
    }
  }

  const base64 = (convert) => (text) => {
    const result = convert(`${text}`);
    if (result === undefined) throw new DOMException('Invalid character', 'InvalidCharacterError');
    return result;
  };

  const ERRORS = { EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError };
  const BOXES = [Boolean, Number, String, BigInt];
  const UNCLONABLE = [Promise, WeakMap, WeakSet, WeakRef, Symbol];

  const clone = (value, copies) => {
    if (typeof value === 'function' || typeof value === 'symbol' || UNCLONABLE.some((type) => value instanceof type)) {
      throw new DOMException(`${inspect(value)} could not be cloned`, 'DataCloneError');
    }
    if (typeof value !== 'object' || value === null || isHostObject(value)) return value;
    if (copies.has(value)) return copies.get(value);
    const keep = (copy) => copies.set(value, copy).get(value);
    if (value instanceof Date) return keep(new Date(value.getTime()));
    if (value instanceof RegExp) return keep(new RegExp(value.source, value.flags));
    if (value instanceof ArrayBuffer) return keep(value.slice(0));
    if (BOXES.some((type) => value instanceof type)) return keep(Object(value.valueOf()));
    if (ArrayBuffer.isView(value)) {
      const View = globalThis[value[Symbol.toStringTag]];
      return keep(new View(clone(value.buffer, copies), value.byteOffset, value.length ?? value.byteLength));
    }
    if (value instanceof Error) {
      const error = keep(
        Object.assign(new (Object.hasOwn(ERRORS, value.name) ? ERRORS[value.name] : Error)(value.message), {
          stack: value.stack,
        }),
      );
      if ('cause' in value) error.cause = clone(value.cause, copies);
      return error;
    }
    if (value instanceof Map) {
      const map = keep(new Map());
      for (const [key, member] of [...value]) map.set(clone(key, copies), clone(member, copies));
      return map;
    }
    if (value instanceof Set) {
      const set = keep(new Set());
      for (const member of [...value]) set.add(clone(member, copies));
      return set;
    }
    const copy = keep(Array.isArray(value) ? [] : {});
    for (const key of Object.keys(value)) {
      Object.defineProperty(copy, key, {
        value: clone(value[key], copies),
        writable: true,
        enumerable: true,
        configurable: true,
      });
    }
    if (Array.isArray(value)) copy.length = value.length;
    return copy;
  };

  const MAX_SHOWN = 100;
  const MAX_SHOWN_DEPTH = 3;

  const inspect = (value, parents = []) => {
    if (typeof value === 'string')
      return parents.length > 0 ? `'${JSON.stringify(value).slice(1, -1).replaceAll('\\"', '"')}'` : value;
    if (typeof value === 'bigint') return `${value}n`;
    if (typeof value === 'function') return value.name ? `[Function: ${value.name}]` : '[Function (anonymous)]';
    if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value);
    if (isHostObject(value)) return `[${value[Symbol.toStringTag]}]`;
    if (value instanceof Error) return parents.length > 0 ? `[${value}]` : `${value}\n${value.stack ?? ''}`.trimEnd();
    if (value instanceof RegExp) return String(value);
    if (['URL', 'URLSearchParams'].includes(value[Symbol.toStringTag]))
      return `${value[Symbol.toStringTag]} { ${value} }`;
    if (value instanceof Date) return value.toJSON() ?? 'Invalid Date';
    if (parents.includes(value)) return '[Circular]';
    const name = Object.getPrototypeOf(value)?.constructor?.name ?? 'Object';
    if (parents.length >= MAX_SHOWN_DEPTH) return `[${name}]`;
    const show = (member) => inspect(member, [...parents, value]);
    const list = (label, [open, close], members, count, describe) => {
      const shown = [];
      for (const member of members) if (shown.push(describe(member)) === MAX_SHOWN) break;
      if (count > shown.length) shown.push(`... ${count - shown.length} more`);
      return `${label}${open}${count > 0 ? ` ${shown.join(', ')} ` : ''}${close}`;
    };
    if (Array.isArray(value)) return list('', '[]', value, value.length, show);
    if (ArrayBuffer.isView(value) && 'length' in value)
      return list(`${name}(${value.length}) `, '[]', value, value.length, show);
    if (value instanceof Set) return list(`${name}(${value.size}) `, '{}', value, value.size, show);
    if (value instanceof Map)
      return list(
        `${name}(${value.size}) `,
        '{}',
        value,
        value.size,
        ([key, member]) => `${show(key)} => ${show(member)}`,
      );
    const keys = Object.keys(value);
    const describe = (key) => `${/^[A-Za-z_$][\w$]*$/.test(key) ? key : show(key)}: ${show(value[key])}`;
    return list(name === 'Object' ? '' : `${name} `, '{}', keys, keys.length, describe);
  };

  const PLACEHOLDERS = {
    s: inspect,
    d: (value) => inspect(typeof value === 'bigint' ? value : Number(value)),
    i: (value) => inspect(typeof value === 'bigint' ? value : Number.parseInt(value, 10)),
    f: (value) => inspect(Number.parseFloat(value)),
    j: (value) => JSON.stringify(value),
    o: inspect,
    O: inspect,
    c: () => '',
  };

  const format = (args) => {
    let used = 1;
    const fill = (whole, letter) =>
      letter === '%' ? '%' : used < args.length ? PLACEHOLDERS[letter](args[used++]) : whole;
    const first = typeof args[0] === 'string' && args.length > 1 ? args[0].replace(/%([sdifjoOc%])/g, fill) : args[0];
    return args.length === 0 ? '' : [first, ...args.slice(used)].map((value) => inspect(value)).join(' ');
  };

  /** Log fields with whatever cannot cross to the host written out as text. */
  const loggable = (value, depth = 0) => {
    if (value === null || ['string', 'number', 'boolean', 'undefined'].includes(typeof value)) return value;
    const isPlain = typeof value === 'object' && [Object.prototype, null].includes(Object.getPrototypeOf(value));
    if (!isPlain || depth === MAX_SHOWN_DEPTH) return inspect(value);
    return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, loggable(member, depth + 1)]));
  };

  return {
    loggable,
    DOMException,
    TextEncoder,
    TextDecoder,
    atob: base64(host.atob),
    btoa: base64(host.btoa),
    structuredClone: (value) => clone(value, new Map()),
    format,
  };
};
