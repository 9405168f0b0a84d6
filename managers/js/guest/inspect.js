// Writes values as text, for `console`, the log and errors.
(_host, { isHostObject }) => {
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

  return { inspect, format, loggable };
};
