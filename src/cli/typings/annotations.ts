// What a host offers and asks, as annotations for the Lua language server.
import { snakeCase } from '../../contract/advice.js';
import { template } from '../commands/new.js';
import { apiDescription, apiNames } from './api-names.js';
import { comment, fieldName, isName, LuaTypes, quoted } from './lua-types.js';
import type { FunctionShape, Shape } from './shapes.js';
import type { ClassShape, Named, Surface } from './surface.js';

const block = (...lines: string[]): string => `${lines.join('\n')}\n`;

/** `holder` is the expression for the namespace that it is in, if it is in one. */
function definitions(types: LuaTypes, named: Named, holder?: string): string[] {
  const isGlobal = holder === undefined && isName(named.name);
  const inHolder = `${holder ?? 'api.host'}${isName(named.name) ? `.${named.name}` : `[${quoted(named.name)}]`}`;
  const place = isGlobal ? named.name : inHolder;
  const define = (...lines: string[]): string =>
    block(...comment(named), ...lines, ...(isGlobal ? [`${inHolder} = ${place}`] : []));
  if (named.kind === 'value') return [define(`---@type ${types.of(named.shape, place)}`, `${place} = nil`)];
  if (named.kind === 'namespace')
    return [define(`${place} = {}`), ...named.names.flatMap((inner) => definitions(types, inner, place))];
  const parameters = types.parametersOf(named, place);
  const list = parameters.map(({ name }) => name).join(', ');
  const results = named.result.kind === 'results' ? named.result.items.map(({ shape }) => shape) : [named.result];
  return [
    define(
      ...parameters.map(({ spelt, type }) => `---@param ${spelt} ${type}`),
      ...results.map((shape) => `---@return ${types.of(shape, `${place}.result`)}`),
      place.includes('[') ? `${place} = function(${list}) end` : `function ${place}(${list}) end`,
    ),
  ];
}

function functionField(types: LuaTypes, fn: FunctionShape, owner: string, ...leading: string[]): string[] {
  const name = fieldName(fn.name) + (fn.isOptional ? '?' : '');
  return [...comment(fn), `---@field ${name} ${types.functionOf(fn, `${owner}.${fn.name}`, ...leading)}`];
}

/** The language server has no read-only fields, so those are only described as such. */
function classBlock(types: LuaTypes, shape: ClassShape, declared: string): string {
  const { name, lineage, isByValue, guest, fields, methods } = shape;
  const isRecord = (type: Shape): boolean =>
    type.kind === 'union' ? type.members.some(isRecord) : type.kind === 'class' && type.of.isByValue;
  const noteOn = ({ read, written }: (typeof fields)[number]): string => {
    if (isByValue) return '';
    if (!written) return ' Read-only.';
    return isRecord(read) ? ' A read-only copy: assign the whole field.' : '';
  };
  const lines = [
    ...comment(shape),
    // The fields join those of the prelude's class, so that what its methods give can be passed to the host.
    `---@class ${guest ?? `plugbay.${name}`}${lineage.length > 1 ? `: plugbay.${lineage[1]}` : ''}`,
    ...fields.flatMap((field) => [
      ...comment(field),
      `---@field ${fieldName(field.name)} ${types.of(field.read, `${name}.${field.name}`)}${noteOn(field)}`,
    ]),
    ...methods.flatMap((fn) => functionField(types, fn, name, `self: plugbay.${name}`)),
  ];
  if (guest === undefined) return block(...lines);
  const isDeclared = new RegExp(`@class\\s+(\\(.*\\)\\s*)?${guest}\\b`).test(declared);
  const unknown = isDeclared ? [] : ['---@field [string] any', '', '---@type any', `${guest} = nil`];
  return block(...lines, ...unknown, '', `---@alias plugbay.${name} ${guest}`);
}

/** The first point is the function's own signature. A signature for any point would let every item pass. */
function contribute(types: LuaTypes, { points }: Surface): string {
  const [first = { name: 'string', item: 'any' }, ...others] = points.map(({ name, item }) => ({
    name: quoted(name),
    item: types.alias(item, `items.${name}`),
  }));
  return block(
    ...comment(apiDescription('contribute')),
    `---@param point ${first.name}`,
    `---@param item ${first.item}`,
    ...others.map(({ name, item }) => `---@overload fun(point: ${name}, item: ${item})`),
    'function api.contribute(point, item) end',
  );
}

function eventFunctions(types: LuaTypes, { events, bundle }: Surface): string[] {
  const listening = events.map(({ name, heard, answer, filter }) => {
    const listener = `(fun(data: ${types.alias(heard, `events.${name}`)}): ${types.of(answer, `answers.${name}`)})`;
    const last = filter ? `, filter?: ${types.of(filter, `filters.${name}`)}` : '';
    return `---@overload fun(event: ${quoted(name)}, listener: ${listener}${last}): function`;
  });
  const emitting = events.flatMap(({ name, sent }) =>
    sent
      ? `---@overload fun(event: ${quoted(name)}, data${sent.optional ? '?' : ''}: ${types.of(sent.shape, `emitted.${name}`)})`
      : [],
  );
  return [
    block(
      '--- The events that the host has not registered. To add one, write this line with its name in any of your files.',
      `---@alias (partial) plugbay.OtherEvent ${bundle?.events.map(quoted).join('|') || '""'}`,
    ),
    block(
      ...comment(apiDescription('on')),
      ...events.flatMap(({ name, description }) =>
        comment({ description: description && `- ${name}: ${description}` }),
      ),
      '---@param event plugbay.OtherEvent',
      '---@param listener fun(data: any): any',
      '---@return function',
      ...listening,
      'function api.on(event, listener) end',
    ),
    block(
      ...comment(apiDescription('emit')),
      `---@param event ${bundle ? 'plugbay.OtherEvent' : 'string'}`,
      '---@param data? any',
      ...emitting,
      'function api.emit(event, data) end',
    ),
  ];
}

/** `declared` is the host's own text, for its prelude and modules. */
export function annotations(surface: Surface, declared: string): string {
  const { names, classes, requests, events, bundle } = surface;
  const types = new LuaTypes();
  const config = bundle?.config;
  const settings =
    config?.kind === 'record' ? types.classFor(config, 'api.config') : config && types.of(config, 'api.config');
  const blocks = [
    template('api.lua.txt'),
    block(`---@alias plugbay.Config ${settings ?? 'table<string, any>'}`),
    block(...comment(apiDescription('config')), '---@type plugbay.Config', 'api.config = nil'),
    ...apiNames(surface, snakeCase).flatMap((named) => definitions(types, named, 'api')),
    contribute(types, surface),
    ...(events.length > 0 ? eventFunctions(types, surface) : []),
    ...classes.map((each) => classBlock(types, each, declared)),
    ...names.flatMap((named) => definitions(types, named)),
    block(
      '--- What a main file returns. Write `---@type plugbay.Plugin` above that table.',
      '---@class plugbay.Plugin: plugbay.Hooks',
      ...requests.flatMap((fn) => functionField(types, fn, 'requests')),
    ),
  ];
  return [...blocks, ...types.blocks, declared].join('\n');
}
