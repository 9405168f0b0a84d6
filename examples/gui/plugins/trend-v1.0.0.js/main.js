api.contribute('panels', { title: 'Last half minute', handler: 'panel' });

export function slope() {
  const values = api.plugin('sensors').history();
  return values.at(-1) - values.at(-8);
}

export function panel() {
  const values = api.plugin('sensors').history();
  return {
    kind: 'chart',
    values,
    caption: `From ${Math.min(...values).toFixed(1)} to ${Math.max(...values).toFixed(1)} °C`,
  };
}
