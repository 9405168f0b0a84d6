// What a host offers and asks, as a .d.ts for plugins in JavaScript and TypeScript.
import { template } from './new.js';
import type { Field, FunctionShape, Shape } from './shapes.js';

export interface Surface {
  readonly functions: readonly FunctionShape[];
  readonly requests: readonly FunctionShape[];
  readonly points: readonly { readonly name: string; readonly item: Shape }[];
}

const RESERVED = new Set(
  (
    'arguments await break case catch class const continue debugger default delete do else enum export extends false finally for ' +
    'function if implements import in instanceof interface let new null package private protected public return static super ' +
    'switch this throw true try typeof var void while with yield'
  ).split(' '),
);
const SIMPLE = { nothing: 'undefined', bytes: 'Uint8Array', integer: 'number' } as Record<string, string | undefined>;

const isName = (name: string): boolean => /^[A-Za-z_$][\w$]*$/.test(name) && !RESERVED.has(name);
const quoted = (value: unknown): string =>
  JSON.stringify(value).replace(/[\u2028\u2029]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);
const key = (name: string): string => (isName(name) ? name : quoted(name));

function typeOf(shape: Shape): string {
  switch (shape.kind) {
    case 'literal':
      return quoted(shape.value);
    case 'list':
      return `Array<${typeOf(shape.item)}>`;
    case 'map':
      return `Record<string, ${typeOf(shape.value)}>`;
    case 'record':
      return `{ ${shape.fields.map((field) => member(key(field.name), field)).join('; ')}${shape.isOpen ? '; [key: string]: any' : ''} }`;
    case 'union':
      return [...new Set(shape.members.map(typeOf))].join(' | ') || 'never';
    default:
      return SIMPLE[shape.kind] ?? shape.kind;
  }
}

function member(name: string, { shape, optional }: Field): string {
  return `${name}${optional ? '?' : ''}: ${typeOf(shape)}`;
}

function parametersOf({ parameters }: FunctionShape): string {
  const list = parameters?.map((field, index) => member(isName(field.name) ? field.name : `arg${index + 1}`, field));
  return `(${list?.join(', ') ?? '...args: any[]'})`;
}

function documented({ description }: FunctionShape, indent: string, declaration: string): string {
  const comment =
    description && `${indent}/** ${description.replaceAll('*/', '*\\/').replace(/\s*[\r\n]\s*/g, ' ')} */\n`;
  return `${comment ?? ''}${indent}${declaration};\n`;
}

export function declarations({ functions, requests, points }: Surface, withGlobals: boolean): string {
  const hostResult = ({ result, isAsync }: FunctionShape): string =>
    isAsync ? `Promise<${typeOf(result)}>` : typeOf(result);
  const inInterface = (name: string, members: readonly string[]): string =>
    `  interface ${name} {\n${members.join('')}  }\n`;
  const own = [
    inInterface(
      'Host',
      functions.map((fn) => documented(fn, '    ', `${key(fn.name)}${parametersOf(fn)}: ${hostResult(fn)}`)),
    ),
    inInterface(
      'Requests',
      requests.map((fn) =>
        documented(
          fn,
          '    ',
          `${key(fn.name)}: ${parametersOf(fn)} => Awaitable<${typeOf(fn.result).replace(/ undefined$/, ' void')}>`,
        ),
      ),
    ),
    inInterface(
      'ExtensionPoints',
      points.map(({ name, item }) => `    ${key(name)}: ${typeOf(item)};\n`),
    ),
    `  type OptionalRequest = ${requests.flatMap(({ name, isOptional }) => (isOptional ? quoted(name) : [])).join(' | ') || 'never'};\n`,
  ];
  const globals = functions
    .filter(({ name }) => isName(name))
    .map((fn) => documented(fn, '', `declare function ${fn.name}${parametersOf(fn)}: ${hostResult(fn)}`));
  return [
    `declare namespace Plugbay {\n${own.join('\n')}}\n`,
    template('api.d.txt'),
    ...(withGlobals ? [template('globals.d.txt'), globals.join('')] : []),
  ].join('\n');
}
