// `atob`, `btoa`, and the base64 and hex methods of `Uint8Array`. The host converts.
// biome-ignore-all lint/complexity/noArguments: a rest parameter would change the function's `length`.
(host, { load }) => {
  const { builtIn, readView, requireArguments, typedArrayName } = load('webidl');
  const setBytes = builtIn(Object.getPrototypeOf(Uint8Array), 'set');

  const refuse = (message) => {
    throw new (load('dom-exception').DOMException)(message, 'InvalidCharacterError');
  };

  const checkReceiver = (array) => {
    if (typedArrayName(array) !== 'Uint8Array') throw new TypeError('This is not a Uint8Array. Call the method on one');
  };

  const checkText = (text) => {
    if (typeof text !== 'string') throw new TypeError(`The text to decode must be a string, but got ${typeof text}`);
  };

  /** The first of the `choices` is the default. */
  const readChoice = (options, name, choices) => {
    if (options === undefined) return choices[0];
    if (Object(options) !== options) throw new TypeError('The options must be an object. Pass one, or leave them out');
    const { [name]: value = choices[0] } = options;
    if (!choices.includes(value)) throw new TypeError(`The option ${name} must be one of ${choices.join(', ')}`);
    return value;
  };
  const readAlphabet = (options) => readChoice(options, 'alphabet', ['base64', 'base64url']);
  const readLastChunk = (options) =>
    readChoice(options, 'lastChunkHandling', ['loose', 'strict', 'stop-before-partial']);

  const encode = (array, alphabet) => {
    const { buffer, byteOffset, byteLength } = readView(array);
    return host.web('encodeBytes', new Uint8Array(buffer, byteOffset, byteLength), alphabet);
  };

  const decode = (text, alphabet, lastChunk) => {
    const { bytes, problem } = host.web('decodeBytes', text, alphabet, lastChunk, Infinity);
    if (problem) throw new SyntaxError(problem);
    return bytes;
  };

  /** What precedes a problem is written too. */
  const decodeInto = (array, text, alphabet, lastChunk) => {
    const { bytes, read, problem } = host.web('decodeBytes', text, alphabet, lastChunk, readView(array).byteLength);
    setBytes(array, bytes);
    if (problem) throw new SyntaxError(problem);
    return { read, written: bytes.length };
  };

  return {
    atob(text) {
      requireArguments('atob', arguments.length, 1);
      return host.web('convertLatin1', `${text}`, false) ?? refuse('Invalid character. atob takes only base64');
    },
    btoa(text) {
      requireArguments('btoa', arguments.length, 1);
      return (
        host.web('convertLatin1', `${text}`, true) ??
        refuse('Invalid character. For text beyond U+00FF, use new TextEncoder().encode(text).toBase64()')
      );
    },
    Uint8Array: {
      fromBase64(_, text, options) {
        checkText(text);
        return decode(text, readAlphabet(options), readLastChunk(options));
      },
      fromHex(_, text) {
        checkText(text);
        return decode(text, 'hex');
      },
      setFromBase64(array, text, options) {
        checkReceiver(array);
        checkText(text);
        return decodeInto(array, text, readAlphabet(options), readLastChunk(options));
      },
      setFromHex(array, text) {
        checkReceiver(array);
        checkText(text);
        return decodeInto(array, text, 'hex');
      },
      toBase64(array, options) {
        checkReceiver(array);
        const alphabet = readAlphabet(options);
        const omitsPadding = options?.omitPadding;
        const text = encode(array, alphabet);
        return omitsPadding ? text : text.padEnd(Math.ceil(text.length / 4) * 4, '=');
      },
      toHex(array) {
        checkReceiver(array);
        return encode(array, 'hex');
      },
    },
  };
};
