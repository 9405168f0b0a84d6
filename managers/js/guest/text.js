// `TextEncoder` and `TextDecoder`. The host converts whole characters, and a stream's state stays here.
(host, { load }) => {
  const { builtIn, defineInterfaces, readOptions, readView, typedArrayName } = load('webidl');

  class TextEncoder {
    get encoding() {
      return 'utf-8';
    }

    encode(text = '') {
      return host.web('encodeText', `${text}`);
    }

    encodeInto(source, target) {
      const text = `${source}`;
      if (typedArrayName(target) !== 'Uint8Array') throw new TypeError('encodeInto needs a Uint8Array to write to');
      const room = target.length;
      let read = 0;
      let written = 0;
      for (const character of text) {
        const code = character.codePointAt(0);
        const size = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
        if (written + size > room) break;
        read += character.length;
        written += size;
      }
      if (written > 0) target.set(host.web('encodeText', text.slice(0, read)));
      return { read, written };
    }
  }

  /** Each encoding's other labels in the Encoding Standard. */
  const LABELS = {
    'utf-8': 'unicode-1-1-utf-8 unicode11utf8 unicode20utf8 utf8 x-unicode20utf8',
    'utf-16le': 'csunicode iso-10646-ucs-2 ucs-2 unicode unicodefeff utf-16',
    'utf-16be': 'unicodefffe',
    'windows-1252':
      'ansi_x3.4-1968 ascii cp1252 cp819 csisolatin1 ibm819 iso-8859-1 iso-ir-100 iso8859-1 iso88591 iso_8859-1 ' +
      'iso_8859-1:1987 l1 latin1 us-ascii x-cp1252',
  };
  const encodings = new Map();
  for (const [name, others] of Object.entries(LABELS))
    for (const label of [name, ...others.split(' ')]) encodings.set(label, name);

  const encodingFor = (label) => {
    const encoding = encodings.get(/^[\t\n\f\r ]*([!-~]+)[\t\n\f\r ]*$/.exec(label)?.[1].toLowerCase());
    if (encoding) return encoding;
    throw new RangeError(`TextDecoder cannot decode "${label}" here. Use one of ${Object.keys(LABELS).join(', ')}`);
  };

  /** After these first bytes, UTF-8 allows only this range for the second. */
  const SECOND_BYTES = new Map([
    [0xe0, [0xa0, 0xbf]],
    [0xed, [0x80, 0x9f]],
    [0xf0, [0x90, 0xbf]],
    [0xf4, [0x80, 0x8f]],
  ]);

  const unfinishedUtf8 = (bytes) => {
    let count = 1;
    while (count < 3 && (bytes[bytes.length - count] & 0xc0) === 0x80) count++;
    const first = bytes[bytes.length - count];
    if (!(first >= 0xc2 && first <= 0xf4)) return 0;
    const size = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;
    const second = bytes[bytes.length - count + 1];
    const [least, most] = SECOND_BYTES.get(first) ?? [0x80, 0xbf];
    return count >= size || second < least || second > most ? 0 : count;
  };

  /** How many bytes at the end are the start of a character that further bytes could finish. */
  const unfinished = (bytes, encoding) => {
    if (encoding === 'utf-8') return unfinishedUtf8(bytes);
    if (encoding === 'windows-1252') return 0;
    const odd = bytes.length % 2;
    const highByte = bytes[bytes.length - odd - (encoding === 'utf-16le' ? 1 : 2)];
    const endsInLeadSurrogate = (highByte & 0xfc) === 0xd8;
    return odd + (endsInLeadSurrogate ? 2 : 0);
  };

  const NO_BYTES = new Uint8Array();
  const bufferLength = builtIn(ArrayBuffer, 'byteLength');

  const bytesOf = (input) => {
    if (input instanceof ArrayBuffer) return bufferLength(input) > 0 ? new Uint8Array(input) : NO_BYTES;
    if (input?.[Symbol.toStringTag] === 'SharedArrayBuffer') return new Uint8Array(input);
    if (!ArrayBuffer.isView(input)) throw new TypeError('decode needs an ArrayBuffer, a typed array or a DataView');
    let view;
    try {
      view = readView(input);
    } catch {
      // The view's buffer is detached, or has shrunk past it.
      return NO_BYTES;
    }
    return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
  };

  const join = (first, second) => {
    const joined = new Uint8Array(first.length + second.length);
    joined.set(first);
    joined.set(second, first.length);
    return joined;
  };

  class TextDecoder {
    #encoding;
    #fatal;
    #ignoreBOM;
    #held = NO_BYTES;
    #isAtStart = true;

    constructor(label = 'utf-8', options = undefined) {
      const text = `${label}`;
      const { fatal, ignoreBOM } = readOptions('TextDecoder', options);
      this.#encoding = encodingFor(text);
      this.#fatal = Boolean(fatal);
      this.#ignoreBOM = Boolean(ignoreBOM);
    }

    get encoding() {
      return this.#encoding;
    }

    get fatal() {
      return this.#fatal;
    }

    get ignoreBOM() {
      return this.#ignoreBOM;
    }

    decode(input = NO_BYTES, options = undefined) {
      const { stream } = readOptions('decode', options);
      const bytes = this.#held.length > 0 ? join(this.#held, bytesOf(input)) : bytesOf(input);
      const end = bytes.length - (stream ? unfinished(bytes, this.#encoding) : 0);
      const isWhole = end === bytes.length;
      const text = host.web('decodeText', isWhole ? bytes : bytes.subarray(0, end), this.#encoding, this.#fatal);
      const wasAtStart = this.#isAtStart;
      this.#isAtStart = !stream || (wasAtStart && !text);
      this.#held = isWhole || text === undefined ? NO_BYTES : bytes.slice(end);
      if (text === undefined) {
        const error = new TypeError(`The data is not valid ${this.#encoding}`);
        throw Object.assign(error, { code: 'ERR_ENCODING_INVALID_ENCODED_DATA' });
      }
      return wasAtStart && !this.#ignoreBOM && text[0] === '\ufeff' ? text.slice(1) : text;
    }
  }

  return defineInterfaces({ TextEncoder, TextDecoder });
};
