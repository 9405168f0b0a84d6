// What a host offers and asks, as a .d.ts for plugins in JavaScript and TypeScript.

import { template } from '../commands/new.js';
import { apiDescription, apiNames } from './api-names.js';
import { type Field, type FunctionShape, type Shape, takesNothing } from './shapes.js';
import type { ClassShape, Named, Surface } from './surface.js';

const RESERVED = new Set(
  (
    'arguments await break case catch class const continue debugger default delete do else enum export extends false finally for ' +
    'function if implements import in instanceof interface let new null package private protected public return static super ' +
    'switch this throw true try typeof var void while with yield'
  ).split(' '),
);
const SIMPLE = {
  nothing: 'undefined',
  bytes: 'Uint8Array',
  integer: 'number',
  date: 'Date',
} as Record<string, string | undefined>;

const isName = (name: string): boolean => /^[A-Za-z_$][\w$]*$/.test(name) && !RESERVED.has(name);
const quoted = (value: unknown): string =>
  JSON.stringify(value).replace(/[\u2028\u2029]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);
const key = (name: string): string => (isName(name) ? name : quoted(name));

function typeOf(shape: Shape): string {
  switch (shape.kind) {
    case 'class':
      return `Plugbay.${shape.side === 'output' && shape.of.guest ? 'WithMethods.' : ''}${shape.of.typeName}`;
    case 'function':
      if (!shape.of) return '((...args: any[]) => any)';
      return `(${parametersOf(shape.of)} => ${shape.side === 'input' ? answerOf(shape.of.result) : typeOf(shape.of.result)})`;
    case 'numbers':
      return shape.name;
    case 'set':
      return `Set<${typeOf(shape.item)}>`;
    case 'pairs':
      return `Map<${typeOf(shape.key)}, ${typeOf(shape.value)}>`;
    case 'results':
      return `[${shape.items.map(({ shape: item, optional }) => (optional ? `(${typeOf(item)})?` : typeOf(item))).join(', ')}]`;
    case 'literal':
      return quoted(shape.value);
    case 'list':
      return `${shape.side === 'input' ? 'ReadonlyArray' : 'Array'}<${typeOf(shape.item)}>`;
    case 'map':
      if (shape.key) return `Partial<Record<${typeOf(shape.key)}, ${typeOf(shape.value)}>>`;
      return `Record<string, ${typeOf(shape.value)}>`;
    case 'record': {
      const members = shape.fields.map(
        (field) => comment(field.description, '').replace('\n', ' ') + member(key(field.name), field),
      );
      return `{ ${[...members, ...(shape.isOpen ? ['[key: string]: any'] : [])].join('; ')} }`;
    }
    case 'union':
      return [...new Set(shape.members.map(typeOf))].join(' | ') || 'never';
    default:
      return SIMPLE[shape.kind] ?? shape.kind;
  }
}

/** The result of one of the plugin's functions, which may wait, and need not return where nothing will do. */
function answerOf(shape: Shape): string {
  return `Plugbay.Awaitable<${typeOf(shape).replace(/ undefined$/, ' void')}>`;
}

/** A by-value record that is read from a field cannot be changed. */
function fieldTypeOf(shape: Shape): string {
  if (shape.kind === 'union' && shape.members.some(({ kind }) => kind === 'class'))
    return shape.members.map(fieldTypeOf).join(' | ');
  if (shape.kind !== 'class' || !shape.of.isByValue) return typeOf(shape);
  const record = `Plugbay.ReadOnly.${shape.of.typeName}`;
  return shape.side === 'output' && shape.of.guest ? `${record} & Readonly<${typeOf(shape)}>` : record;
}

function member(name: string, { shape, optional }: Field): string {
  return `${name}${optional ? '?' : ''}: ${typeOf(shape)}`;
}

function parametersOf({ parameters }: FunctionShape): string {
  const list = parameters?.map((field, index) => member(isName(field.name) ? field.name : `arg${index + 1}`, field));
  return `(${list?.join(', ') ?? '...args: any[]'})`;
}

function documented(
  { description }: { description?: string | undefined },
  indent: string,
  declaration: string,
): string {
  return `${comment(description, indent)}${indent}${declaration};\n`;
}

function comment(text: string | undefined, indent: string): string {
  return text ? `${indent}/** ${text.replaceAll('*/', '*\\/').replace(/\s*[\r\n]\s*/g, ' ')} */\n` : '';
}

function hostSignature(fn: FunctionShape): string {
  return `${parametersOf(fn)}: ${fn.isAsync ? `Promise<${typeOf(fn.result)}>` : typeOf(fn.result)}`;
}

function method(fn: FunctionShape, indent: string): string {
  return documented(fn, indent, key(fn.name) + hostSignature(fn));
}

function inInterface(name: string, members: readonly string[], indent = '  '): string {
  return `${indent}interface ${name} {\n${members.join('')}${indent}}\n`;
}

function hostMember(named: Named, indent: string): string {
  if (named.kind === 'function') return method(named, indent);
  if (named.kind === 'constructor')
    return documented(
      named,
      indent,
      `readonly ${key(named.name)}: new ${parametersOf(named)} => ${typeOf(named.result)}`,
    );
  const type =
    named.kind === 'value'
      ? typeOf(named.shape)
      : `{\n${named.names.map((inner) => hostMember(inner, `${indent}  `)).join('')}${indent}}`;
  return documented(named, indent, `readonly ${key(named.name)}: ${type}`);
}

function hostGlobal(named: Named): string {
  return named.kind === 'function'
    ? documented(named, '', `declare function ${named.name}${hostSignature(named)}`)
    : documented(named, '', `declare const ${named.name}: Plugbay.Host[${quoted(named.name)}]`);
}

/** Inherited members are spelled out, since a subclass may give one a type that `extends` would refuse. */
function objectMembers({ lineage, fields, methods }: ClassShape): string[] {
  const indent = '    ';
  const accessors = fields.map((field) => {
    const name = key(field.name);
    const read = fieldTypeOf(field.read);
    const written = field.written && fieldTypeOf(field.written);
    if (written && written !== read)
      return documented(field, indent, `get ${name}(): ${read};\n${indent}set ${name}(value: ${written})`);
    return documented(field, indent, `${written ? '' : 'readonly '}${name}: ${read}`);
  });
  const brand = `${indent}readonly [classes]: { ${lineage.map((name) => `${name}: true`).join('; ')} };\n`;
  return [brand, ...accessors, ...methods.map((fn) => method(fn, indent))];
}

function recordMembers({ fields }: ClassShape, isReadOnly: boolean): string[] {
  return fields.map((field) => {
    const name = key(field.name) + (takesNothing(field.read) ? '?' : '');
    return isReadOnly
      ? documented(field, '      ', `readonly ${name}: ${fieldTypeOf(field.read)}`)
      : documented(field, '    ', `${name}: ${typeOf(field.read)}`);
  });
}

const isDeclared = (name: string, declared: string): boolean =>
  new RegExp(`\\b(class|interface|type)\\s+${name}\\b`).test(declared);

/** A record has the methods of the prelude's class, or any at all if the host has not declared that class. */
function withMethods({ name, guest }: ClassShape, declared: string): string {
  if (guest === undefined) return '';
  const methods = isDeclared(guest, declared) ? `globalThis.${guest}` : 'Record<string, any>';
  return `    type ${name} = Plugbay.${name} & ${methods};\n`;
}

function classInterfaces(classes: readonly ClassShape[], declared: string): string[] {
  const parts = classes.map(
    (each) =>
      comment(each.description, '  ') +
      inInterface(each.name, each.isByValue ? recordMembers(each, false) : objectMembers(each)),
  );
  const records = classes.filter(({ isByValue }) => isByValue);
  const readOnly = records.map((each) => inInterface(each.name, recordMembers(each, true), '    ')).join('');
  if (readOnly)
    parts.push(
      `  /** Records as they are read from a field. To change one, assign the whole field. */\n  namespace ReadOnly {\n${readOnly}  }\n`,
    );
  const guests = records.map((each) => withMethods(each, declared)).join('');
  if (guests)
    parts.push(
      `  /** Records as a plugin gets them, with their methods from the prelude. */\n  namespace WithMethods {\n${guests}  }\n`,
    );
  if (records.length < classes.length)
    parts.push(
      "  /** Only a mark, so that nothing but the host's own objects has their types. */\n  const classes: unique symbol;\n",
    );
  return parts;
}

/** A name that is not a literal, such as one from the settings, may be any event's. */
function eventMethods({ events, bundle }: Surface): string[] {
  if (events.length === 0) return [];
  const method = (path: string, signature: string): string =>
    documented(apiDescription(path), '    ', path + signature);
  const emitted = bundle ? 'OtherEvent<Name>' : 'Name extends keyof Events ? never : Name';
  return [
    method(
      'on',
      "<Name extends keyof Events>(event: Name, listener: Events[Name]['listener'], filter?: Events[Name]['filter']): () => void",
    ),
    method('on', '<Name extends string>(event: OtherEvent<Name>, listener: (data: any) => unknown): () => void'),
    ...events.flatMap(({ name, sent }) =>
      sent ? method('emit', `(event: ${quoted(name)}, ${member('data', sent)}): void`) : [],
    ),
    method('emit', `<Name extends string>(event: ${emitted}, data?: unknown): void`),
  ];
}

function eventTypes({ events, bundle }: Surface): string[] {
  if (events.length === 0) return [];
  const registered = events.map((event) => {
    const data = typeOf(event.heard);
    const listener = `(data: ${data}) => ${answerOf(event.answer)}`;
    const filter = event.filter ? typeOf(event.filter) : 'never';
    return documented(event, '    ', `${key(event.name)}: { data: ${data}; listener: ${listener}; filter: ${filter} }`);
  });
  return [
    inInterface('Events', registered),
    comment('The events that the host has not registered. To add one, declare this interface again.', '  ') +
      inInterface('OtherEvents', bundle?.events.map((name) => `    ${key(name)}: true;\n`) ?? []),
    '  type OtherEvent<Name> = string extends Name ? Name : Name extends keyof OtherEvents ? Name : never;\n',
  ];
}

/** `declared` is the host's own text, for its prelude and modules. A Node plugin has neither those nor any globals. */
export function declarations(surface: Surface, declared: string, withGlobals: boolean): string {
  const { names, classes, requests, points, bundle } = surface;
  const own = [
    ...classInterfaces(classes, withGlobals ? declared : ''),
    `  type Config = Readonly<${bundle?.config ? typeOf(bundle.config) : 'Record<string, any>'}>;\n`,
    ...eventTypes(surface),
    inInterface('Api', [
      '    readonly host: Host;\n',
      documented(apiDescription('config'), '    ', 'readonly config: Config'),
      documented(
        apiDescription('contribute'),
        '    ',
        'contribute<Point extends keyof ExtensionPoints>(point: Point, item: ExtensionPoints[Point]): void',
      ),
      ...eventMethods(surface),
      ...apiNames(surface).map((named) => hostMember(named, '    ')),
    ]),
    inInterface(
      'Host',
      names.map((named) => hostMember(named, '    ')),
    ),
    inInterface(
      'Requests',
      requests.map((fn) => documented(fn, '    ', `${key(fn.name)}: ${parametersOf(fn)} => ${answerOf(fn.result)}`)),
    ),
    inInterface(
      'ExtensionPoints',
      points.map(({ name, item }) => `    ${key(name)}: ${typeOf(item)};\n`),
    ),
    `  type OptionalRequest = ${requests.flatMap(({ name, isOptional }) => (isOptional ? quoted(name) : [])).join(' | ') || 'never'};\n`,
  ];
  const globals = names.filter(({ name }) => isName(name)).map(hostGlobal);
  const isUnknown = (guest: string): boolean =>
    !isDeclared(guest, declared) && !names.some(({ name }) => name === guest);
  const guests = [...new Set(classes.flatMap(({ guest }) => guest ?? []))].filter(isUnknown);
  for (const guest of guests) globals.push(`declare const ${guest}: any;\n`);
  return [
    `declare namespace Plugbay {\n${own.join('\n')}}\n`,
    template('api.d.txt'),
    ...(withGlobals ? [sandboxGlobals([...names.map(({ name }) => name), ...guests]), globals.join(''), declared] : []),
  ].join('\n');
}

/** The sandbox's own globals, less those that give way to one of the host's names. */
function sandboxGlobals(taken: readonly string[]): string {
  return String(template('globals.d.txt')).replace(/^declare (?:var|function) (\w+).*\n(?: .*\n)*/gm, (whole, name) =>
    taken.includes(name) ? '' : whole,
  );
}
