// `crypto`, with the host's random bytes.
(host, { load }) => {
  const MAX_BYTES = 65536;
  const refuse = (message, name) => {
    throw new (load('dom-exception').DOMException)(message, name);
  };

  const crypto = {
    getRandomValues(array) {
      if (!ArrayBuffer.isView(array) || !/^(Big)?(Int|Uint)/.test(array[Symbol.toStringTag]))
        refuse('getRandomValues fills only arrays of integers. Pass one such as a Uint8Array', 'TypeMismatchError');
      if (array.byteLength > MAX_BYTES)
        refuse(`getRandomValues gives at most ${MAX_BYTES} bytes. Fill the array in parts`, 'QuotaExceededError');
      new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(host.web('randomBytes', array.byteLength));
      return array;
    },
    randomUUID() {
      const bytes = host.web('randomBytes', 16);
      // Version 4, variant 1.
      bytes[6] = (bytes[6] & 0x0f) | 0x40;
      bytes[8] = (bytes[8] & 0x3f) | 0x80;
      const digits = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
      return digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
    },
    [Symbol.toStringTag]: 'Crypto',
  };
  return { crypto };
};
