const METRES = new Map(Object.entries({ m: 1, km: 1000, ft: 0.3048, mi: 1609.344 }));

api.contribute('commands', { name: 'sum', category: 'Numbers', description: 'Add numbers up', handler: 'sum' });
api.contribute('tools', {
  name: 'convert',
  category: 'Numbers',
  description: 'Convert a length: { value, from, to }',
  handler: 'convert',
});

export const sum = (words) => words.reduce((total, word) => total + Number(word), 0);

export function convert({ value, from, to }) {
  if (!METRES.has(from) || !METRES.has(to)) throw new Error(`The units are ${[...METRES.keys()].join(', ')}`);
  return { value: Math.round(((value * METRES.get(from)) / METRES.get(to)) * 1000) / 1000, unit: to };
}
