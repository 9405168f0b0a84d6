// What a host offers and asks, as annotations for the Lua language server.
import type { Surface } from './declarations.js';
import { template } from './new.js';
import type { FunctionShape, Shape } from './shapes.js';

const KEYWORDS = new Set(
  'and break do else elseif end false for function goto if in local nil not or repeat return then true until while'.split(
    ' ',
  ),
);
const SIMPLE = { nothing: 'nil', null: 'nil', bytes: 'string', bigint: 'integer' } as Record<
  string,
  string | undefined
>;

const isName = (name: string): boolean => /^[A-Za-z_]\w*$/.test(name) && !KEYWORDS.has(name);

/** A Lua string in which all but the plainest characters are escaped. */
function quoted(text: string): string {
  const escaped = (character: string): string =>
    Array.from(Buffer.from(character), (byte) => `\\${String(byte).padStart(3, '0')}`).join('');
  return `"${text.replace(/["\\\p{C}\p{Zl}\p{Zp}]/gu, escaped)}"`;
}

function typeOf(shape: Shape): string {
  switch (shape.kind) {
    case 'literal':
      return typeof shape.value === 'string' ? quoted(shape.value) : String(shape.value);
    case 'list':
      return shape.item.kind === 'union' ? `(${typeOf(shape.item)})[]` : `${typeOf(shape.item)}[]`;
    case 'map':
      return `table<string, ${typeOf(shape.value)}>`;
    case 'record': {
      const fields = shape.fields.map(
        ({ name, shape: field, optional }) =>
          `${isName(name) ? name : `[${quoted(name)}]`}${optional ? '?' : ''}: ${typeOf(field)}`,
      );
      return `{ ${fields.join(', ')} }`;
    }
    case 'union':
      return [...new Set(shape.members.map(typeOf))].join('|') || 'nil';
    default:
      return SIMPLE[shape.kind] ?? shape.kind;
  }
}

/** Each parameter as its name, and as an annotation spells it. */
function parametersOf({ parameters }: FunctionShape): { name: string; label: string; type: string }[] {
  if (!parameters) return [{ name: '...', label: '...', type: 'any' }];
  return parameters.map(({ name: given, shape, optional }, index) => {
    const name = isName(given) ? given : `arg${index + 1}`;
    return { name, label: optional ? `${name}?` : name, type: typeOf(shape) };
  });
}

/** A line of a description must not pass for an annotation. */
function comment({ description }: FunctionShape): string[] {
  return description?.split(/[\r\n]+/).map((line) => `--- ${line.replace(/^[\s@|]+/, '')}`) ?? [];
}

function hostFunction(fn: FunctionShape): string {
  const parameters = parametersOf(fn);
  const list = parameters.map(({ name }) => name).join(', ');
  const definition = isName(fn.name)
    ? [`function ${fn.name}(${list}) end`, `api.host.${fn.name} = ${fn.name}`]
    : [`api.host[${quoted(fn.name)}] = function(${list}) end`];
  const tags = parameters.map(({ label, type }) => `---@param ${label} ${type}`);
  return [...comment(fn), ...tags, `---@return ${typeOf(fn.result)}`, ...definition, ''].join('\n');
}

function requestField(fn: FunctionShape): string[] {
  const parameters = parametersOf(fn).map(({ label, type }) => `${label}: ${type}`);
  const name = `${isName(fn.name) ? fn.name : `[${quoted(fn.name)}]`}${fn.isOptional ? '?' : ''}`;
  return [...comment(fn), `---@field ${name} fun(${parameters.join(', ')}): ${typeOf(fn.result)}`];
}

export function annotations({ functions, requests, points }: Surface): string {
  const overloads = points.map(({ name, item }) => `---@overload fun(point: ${quoted(name)}, item: ${typeOf(item)})\n`);
  return [
    template('api.lua.txt'),
    `--- Adds an item to one of the host's extension points.\n---@param point ${points.map(({ name }) => quoted(name)).join('|') || 'string'}\n---@param item any\n${overloads.join('')}function api.contribute(point, item) end\n`,
    ...functions.map(hostFunction),
    [
      '--- What a main file returns. Write `---@type plugbay.Plugin` above that table.',
      '---@class plugbay.Plugin: plugbay.Hooks',
      ...requests.flatMap(requestField),
      '',
    ].join('\n'),
  ].join('\n');
}
