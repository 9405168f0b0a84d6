// What a host offers and asks, as annotations for the Lua language server.
import { snakeCase } from '../../contract/advice.js';
import { template } from '../commands/new.js';
import { apiNames } from './api-names.js';
import type { FunctionShape, Shape } from './shapes.js';
import type { ClassShape, Named, Surface } from './surface.js';

const KEYWORDS = new Set(
  'and break do else elseif end false for function goto if in local nil not or repeat return then true until while'.split(
    ' ',
  ),
);
/** `api.null`. A plugin can give it anywhere, but gets it only inside a list. */
const NULL = 'lightuserdata|nil';
const SIMPLE = {
  nothing: 'nil',
  void: 'nil',
  bytes: 'string',
  bigint: 'integer',
  date: 'integer',
  numbers: 'number[]',
} as Record<string, string | undefined>;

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
      return literalType(shape.value);
    case 'null':
      return shape.side === 'input' ? NULL : 'nil';
    case 'class':
      return `plugbay.${shape.of.typeName}`;
    case 'results':
      return shape.items.map((item) => typeOf(item.shape)).join(', ') || 'nil';
    case 'pairs':
      return `table<${typeOf(shape.key)}, ${typeOf(shape.value)}>`;
    case 'set':
    case 'list':
      return ['union', 'null'].includes(shape.item.kind) ? `(${itemType(shape.item)})[]` : `${itemType(shape.item)}[]`;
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

/** The language server has literal types only for strings, booleans and integers. */
function literalType(value: string | number | boolean): string {
  if (typeof value === 'string') return quoted(value);
  return typeof value === 'number' && !Number.isSafeInteger(value) ? 'number' : String(value);
}

function itemType(shape: Shape): string {
  if (shape.kind === 'union') return [...new Set(shape.members.map(itemType))].join('|') || 'nil';
  return shape.kind === 'null' ? NULL : typeOf(shape);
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
function comment({ description }: { description?: string | undefined }): string[] {
  return description?.split(/[\r\n]+/).map((line) => `--- ${line.replace(/^[\s@|]+/, '')}`) ?? [];
}

/** `holder` is the expression for the namespace that it is in, if it is in one. */
function definitions(named: Named, holder?: string): string[] {
  const isGlobal = holder === undefined && isName(named.name);
  const inHolder = `${holder ?? 'api.host'}${isName(named.name) ? `.${named.name}` : `[${quoted(named.name)}]`}`;
  const place = isGlobal ? named.name : inHolder;
  const block = (...lines: string[]): string =>
    [...comment(named), ...lines, ...(isGlobal ? [`${inHolder} = ${place}`] : []), ''].join('\n');
  if (named.kind === 'value') return [block(`---@type ${typeOf(named.shape)}`, `${place} = nil`)];
  if (named.kind === 'namespace')
    return [block(`${place} = {}`), ...named.names.flatMap((inner) => definitions(inner, place))];
  const parameters = parametersOf(named);
  const list = parameters.map(({ name }) => name).join(', ');
  const results = named.result.kind === 'results' ? named.result.items.map(({ shape }) => shape) : [named.result];
  return [
    block(
      ...parameters.map(({ label, type }) => `---@param ${label} ${type}`),
      ...results.map((shape) => `---@return ${typeOf(shape)}`),
      place.includes('[') ? `${place} = function(${list}) end` : `function ${place}(${list}) end`,
    ),
  ];
}

/** After `@field`, the language server reads four plain words as the field's visibility. */
function fieldName(name: string): string {
  return isName(name) && !/^(public|protected|private|package)$/.test(name) ? name : `[${quoted(name)}]`;
}

function functionField(fn: FunctionShape, ...leading: string[]): string[] {
  const parameters = [...leading, ...parametersOf(fn).map(({ label, type }) => `${label}: ${type}`)];
  const name = fieldName(fn.name) + (fn.isOptional ? '?' : '');
  return [...comment(fn), `---@field ${name} fun(${parameters.join(', ')}): ${typeOf(fn.result)}`];
}

/** The language server has no read-only fields, so those are only described as such. */
function classBlock(shape: ClassShape): string {
  const { name, lineage, isByValue, fields, methods } = shape;
  const isRecord = (type: Shape): boolean =>
    type.kind === 'union' ? type.members.some(isRecord) : type.kind === 'class' && type.of.isByValue;
  const noteOn = ({ read, written }: (typeof fields)[number]): string => {
    if (isByValue) return '';
    if (!written) return ' Read-only.';
    return isRecord(read) ? ' A read-only copy: assign the whole field.' : '';
  };
  return [
    ...comment(shape),
    `---@class plugbay.${name}${lineage.length > 1 ? `: plugbay.${lineage[1]}` : ''}`,
    ...fields.flatMap((field) => [
      ...comment(field),
      `---@field ${fieldName(field.name)} ${typeOf(field.read)}${noteOn(field)}`,
    ]),
    ...methods.flatMap((fn) => functionField(fn, `self: plugbay.${name}`)),
    '',
  ].join('\n');
}

export function annotations({ names, classes, requests, points }: Surface): string {
  const overloads = points.map(({ name, item }) => `---@overload fun(point: ${quoted(name)}, item: ${typeOf(item)})\n`);
  return [
    template('api.lua.txt'),
    ...apiNames(snakeCase).flatMap((named) => definitions(named, 'api')),
    `--- Adds an item to one of the host's extension points.\n---@param point ${points.map(({ name }) => quoted(name)).join('|') || 'string'}\n---@param item any\n${overloads.join('')}function api.contribute(point, item) end\n`,
    ...classes.map(classBlock),
    ...names.flatMap((named) => definitions(named)),
    [
      '--- What a main file returns. Write `---@type plugbay.Plugin` above that table.',
      '---@class plugbay.Plugin: plugbay.Hooks',
      ...requests.flatMap((fn) => functionField(fn)),
      '',
    ].join('\n'),
  ].join('\n');
}
