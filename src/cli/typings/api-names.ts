// The members of `api`, in the same terms as the host's own names.
import { API_MEMBERS, type ApiMember, type EditorType } from '../../api/members.js';
import type { Field, Shape } from './shapes.js';
import type { Named, Surface } from './surface.js';

/** These depend on what the host has registered or the bundle has, so each language writes them itself. */
const FROM_HOST = ['host', 'contribute', 'config'];
const FOR_EVENTS = ['on', 'emit'];

type Spell = (name: string) => string;

function fieldsOf(record: Exclude<EditorType, string>, spell: Spell): Field[] {
  return Object.entries(record).map(([key, type]) => ({
    name: spell(key.replace('?', '')),
    shape: shapeOf(type, spell),
    optional: key.endsWith('?'),
  }));
}

function shapeOf(type: EditorType, spell: Spell): Shape {
  if (typeof type !== 'string') return { kind: 'record', fields: fieldsOf(type, spell) };
  if (type.includes('|')) return { kind: 'union', members: type.split('|').map((each) => shapeOf(each, spell)) };
  if (type.endsWith('[]')) return { kind: 'list', item: shapeOf(type.slice(0, -2), spell) };
  if (type.endsWith('{}')) return { kind: 'map', value: shapeOf(type.slice(0, -2), spell) };
  return { kind: type } as Shape;
}

function namedOf(member: ApiMember, spell: Spell): Named {
  const name = spell(member.name);
  const result = shapeOf(member.gives ?? 'void', spell);
  if ('get' in member) return { kind: 'value', name, description: member.description, shape: result };
  const { description, permission, takes, signature } = member;
  return {
    kind: 'function',
    name,
    description: permission ? `${description} Needs the permission \`${permission}\`.` : description,
    parameters: fieldsOf(takes, spell),
    result,
    isAsync: signature?.async === true,
    isOptional: false,
  };
}

export function apiDescription(path: string): { description: string | undefined } {
  return { description: API_MEMBERS.find((member) => member.path === path)?.description };
}

/** `spell` gives a language's spelling of one of plugbay's names. */
export function apiNames({ events }: Surface, spell: Spell = (name) => name): Named[] {
  const leftOut = events.length > 0 ? [...FROM_HOST, ...FOR_EVENTS] : FROM_HOST;
  const top: Named[] = [];
  const groups = new Map<string | undefined, Named[]>([[undefined, top]]);
  for (const member of API_MEMBERS.filter(({ path }) => !leftOut.includes(path))) {
    const names = groups.get(member.group) ?? [];
    if (!groups.has(member.group)) top.push({ kind: 'namespace', name: member.group as string, names });
    groups.set(member.group, names);
    names.push(namedOf(member, spell));
  }
  return top;
}
