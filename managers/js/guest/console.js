// The methods of `console` that do more than write a line.
(host, { load, print, indent }) => {
  const MAX_ROWS = 1000;
  const counts = new Map();
  const starts = new Map();
  const info = (...args) => print('info', args);
  const show = (value) => load('inspect').format(['%o', value]);
  const missing = (what, label) => print('warn', [`${what} '${label}' does not exist`]);

  const timeLog = (label = 'default', ...args) => {
    if (!starts.has(`${label}`)) return missing('Timer', label);
    info('%s: %sms', `${label}`, (host.uptime() - starts.get(`${label}`)).toFixed(3), ...args);
  };
  const group = (...args) => {
    if (args.length > 0) info(...args);
    indent(1);
  };

  const table = (data, wanted) => {
    if (typeof data !== 'object' || data === null) return info(data);
    const all = data instanceof Map || data instanceof Set ? [...data].entries() : Object.entries(data).values();
    const rows = [...all.take(MAX_ROWS)].map(([key, row]) => [key, Object(row) === row ? row : { Values: row }]);
    const columns = wanted ?? [...new Set(rows.flatMap(([, row]) => Object.keys(row)))];
    const cells = [
      ['(index)', ...columns.map(String)],
      ...rows.map(([key, row]) => [
        `${key}`,
        ...columns.map((name) => (Object.hasOwn(row, name) ? show(row[name]) : '')),
      ]),
    ];
    const widths = cells[0].map((_, at) => Math.max(...cells.map((row) => row[at].length)));
    const [head, ...body] = cells.map((row) => `│ ${row.map((cell, at) => cell.padEnd(widths[at])).join(' │ ')} │`);
    const rule = ([left, middle, right]) => left + widths.map((width) => '─'.repeat(width + 2)).join(middle) + right;
    info([rule('┌┬┐'), head, rule('├┼┤'), ...body, rule('└┴┘')].join('\n'));
  };

  return {
    table,
    group,
    groupCollapsed: group,
    groupEnd: () => indent(-1),
    // A log cannot be cleared, so this only closes the groups.
    clear: () => indent(-Infinity),
    dir: (value) => info(value),
    count(label = 'default') {
      counts.set(`${label}`, (counts.get(`${label}`) ?? 0) + 1);
      info(`${label}: ${counts.get(`${label}`)}`);
    },
    countReset(label = 'default') {
      if (counts.has(`${label}`)) counts.set(`${label}`, 0);
      else missing('Count for', label);
    },
    time(label = 'default') {
      if (starts.has(`${label}`)) print('warn', [`Timer '${label}' already exists`]);
      else starts.set(`${label}`, host.uptime());
    },
    timeLog,
    timeEnd(label = 'default') {
      timeLog(label);
      starts.delete(`${label}`);
    },
  };
};
