// Everything that a plugin wrote goes in through `append`, as text. Nothing is ever parsed as HTML.
const NODE = { width: 110, height: 30, column: 120, row: 66 };
const LEAST_GRAPH_WIDTH = 500;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** Replaces only the children that have changed, so that a visitor's selection in the others stays. */
function update(parent, children) {
  for (const [index, child] of children.entries()) {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  }
  while (parent.children.length > children.length) parent.lastElementChild.remove();
}

const CONTENT = {
  number: ({ value }) => html('p', { class: 'figure' }, value),
  list: ({ items }) => html('ul', {}, ...items.map((item) => html('li', {}, item))),
  error: ({ message }) => html('p', { class: 'error' }, message),
  chart({ values }) {
    const least = Math.min(...values);
    const most = Math.max(...values);
    const points = values.map((value, index) => `${index},${95 - (90 * (value - least)) / (most - least || 1)}`);
    const viewBox = `0 0 ${Math.max(values.length - 1, 1)} 100`;
    return svg(
      'svg',
      { class: 'chart', viewBox, preserveAspectRatio: 'none' },
      svg('polyline', { points: points.join(' ') }),
    );
  },
};

function showPanel(panel) {
  const heading = html('h2', {}, html('span', {}, panel.title), html('small', {}, panel.plugin));
  return html('section', {}, heading, CONTENT[panel.kind](panel), html('p', { class: 'caption' }, panel.caption ?? ''));
}

function figuresOf({ calls = 0, errors = 0, timeMs = 0, memoryBytes }) {
  return [calls, errors, `${timeMs.toFixed(0)} ms`, memoryBytes ? `${Math.round(memoryBytes / 1024)} KB` : '–'];
}

function showPlugin(plugin) {
  const { name, state, error } = plugin;
  const row = html(
    'tr',
    {},
    html('td', {}, name),
    html('td', { class: state }, state),
    ...figuresOf(plugin).map((each) => html('td', {}, each)),
  );
  return error ? [row, html('tr', {}, html('td', { class: 'error', colspan: 6 }, error))] : [row];
}

/** Plugins come dependencies first, so each can be put one row below the lowest that it needs. */
function showGraph(graph, plugins) {
  const rowOf = new Map();
  for (const { name, needs } of plugins)
    rowOf.set(name, Math.max(-1, ...needs.map(({ bundle }) => rowOf.get(bundle) ?? -1)) + 1);
  const rowWith = (name) => [...rowOf.keys()].filter((other) => rowOf.get(other) === rowOf.get(name));
  const width = Math.max(LEAST_GRAPH_WIDTH, ...plugins.map(({ name }) => rowWith(name).length * NODE.column));
  const placeOf = (name) => {
    const row = rowWith(name);
    return { x: (width * (row.indexOf(name) + 0.5)) / row.length, y: rowOf.get(name) * NODE.row + 1 };
  };
  const edges = plugins.flatMap(({ name, needs }) =>
    needs
      .filter(({ bundle }) => bundle)
      .map(({ bundle, optional }) => {
        const from = placeOf(name);
        const to = placeOf(bundle);
        const end = to.y + NODE.height;
        const middle = (from.y + to.y + NODE.height) / 2;
        return svg('path', {
          class: optional ? 'optional' : '',
          d: `M${from.x} ${from.y} C${from.x} ${middle} ${to.x} ${middle} ${to.x} ${end}`,
        });
      }),
  );
  const nodes = plugins.map(({ name, id, state }) => {
    const { x, y } = placeOf(name);
    const box = svg('rect', { x: x - NODE.width / 2, y, width: NODE.width, height: NODE.height, rx: 6 });
    return svg('g', { class: state }, box, svg('text', { x, y: y + 19 }, id));
  });
  graph.setAttribute('viewBox', `0 0 ${width} ${Math.max(0, ...rowOf.values()) * NODE.row + NODE.height + 2}`);
  update(graph, [...edges, ...nodes]);
}

const part = (id) => document.getElementById(id);
const source = new EventSource('/state');
source.addEventListener('error', () => part('status').replaceChildren('Not connected'));
source.addEventListener('message', ({ data }) => {
  const { panels, plugins, refused } = JSON.parse(data);
  part('status').replaceChildren('Live. Edit a plugin, and its panel changes.');
  update(part('panels'), panels.map(showPanel));
  update(part('plugins'), [...plugins, ...refused].flatMap(showPlugin));
  showGraph(part('graph'), plugins);
});
