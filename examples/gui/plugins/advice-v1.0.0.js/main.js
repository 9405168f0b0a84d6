api.contribute('panels', { title: 'Advice', handler: 'panel' });

export function panel() {
  const opening = api.plugin('vents')?.opening();
  return {
    kind: 'list',
    items: [
      api.plugin('trend').slope() > 0
        ? 'It is warming up: shade the seedlings.'
        : 'It is cooling down: hold the watering.',
      opening > 50 ? 'The vents are wide open.' : 'The air is still.',
      '<b>Markup</b> from a plugin stays text.',
    ],
  };
}
