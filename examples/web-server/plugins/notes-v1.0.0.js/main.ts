interface Note {
  slug: string;
  title: string;
  text: string;
}

const MAX_NOTES = 1000;
const DRAFT = {
  type: 'object',
  required: ['title'],
  properties: {
    title: { type: 'string', minLength: 1, maxLength: 200, examples: ['Buy oat milk'] },
    text: { type: 'string', maxLength: 2000, default: '' },
  },
};
const NOTE = { ...DRAFT, properties: { slug: { type: 'string' }, ...DRAFT.properties } };
const NOT_FOUND = { status: 404, body: { detail: 'There is no such note.' } };

let notes: Map<string, Note>;

export function onLoad(_api: unknown, saved: Note[] = []): void {
  notes = new Map(saved.map((note) => [note.slug, note]));
  for (const route of [
    { path: '/', handler: 'list', summary: 'List the notes', response: { type: 'array', items: NOTE } },
    { method: 'POST', path: '/', handler: 'create', summary: 'Write a note', body: DRAFT, status: 201, response: NOTE },
    { path: '/{slug}', handler: 'read', summary: 'Read a note', response: NOTE },
    { method: 'DELETE', path: '/{slug}', handler: 'remove', summary: 'Delete a note', status: 204 },
  ])
    api.contribute('routes', route);
}

export const onSave = (): Note[] => [...notes.values()];

export const list = () => ({ body: [...notes.values()] });

/** Two titles can have one slug, so a slug that is taken gets a number. */
function freeSlug(title: string): string {
  const wanted: string = api.plugin('slugs').slug(title);
  let slug = wanted;
  for (let count = 2; notes.has(slug); count++) slug = `${wanted}-${count}`;
  return slug;
}

export function create({ body: { title, text } }: { body: Omit<Note, 'slug'> }) {
  if (notes.size >= MAX_NOTES) return { status: 409, body: { detail: 'Delete some notes first.' } };
  const note = { slug: freeSlug(title), title, text };
  notes.set(note.slug, note);
  return { headers: { location: `/api/notes/${encodeURIComponent(note.slug)}` }, body: note };
}

export const read = ({ params }: { params: { slug: string } }) =>
  notes.has(params.slug) ? { body: notes.get(params.slug) } : NOT_FOUND;

export const remove = ({ params }: { params: { slug: string } }) => (notes.delete(params.slug) ? {} : NOT_FOUND);
