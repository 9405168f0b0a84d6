// How the Lua language server spells a shape.
import type { Field, FunctionShape, Shape } from './shapes.js';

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
  object: 'userdata|table',
} as Record<string, string | undefined>;

type RecordShape = Extract<Shape, { kind: 'record' }>;

export const isName = (name: string): boolean => /^[A-Za-z_]\w*$/.test(name) && !KEYWORDS.has(name);

/** A Lua string in which all but the plainest characters are escaped. */
export function quoted(text: string): string {
  const escaped = (character: string): string =>
    Array.from(Buffer.from(character), (byte) => `\\${String(byte).padStart(3, '0')}`).join('');
  return `"${text.replace(/["\\\p{C}\p{Zl}\p{Zp}]/gu, escaped)}"`;
}

/** A line of a description must not pass for an annotation. */
export function comment({ description }: { description?: string | undefined }): string[] {
  return description?.split(/[\r\n]+/).map((line) => `--- ${line.replace(/^[\s@|]+/, '')}`) ?? [];
}

/** After `@field`, the language server reads four plain words as the field's visibility. */
export function fieldName(name: string): string {
  return isName(name) && !/^(public|protected|private|package)$/.test(name) ? name : `[${quoted(name)}]`;
}

/** The language server has literal types only for strings, booleans and integers. */
function literalType(value: string | number | boolean): string {
  if (typeof value === 'string') return quoted(value);
  return typeof value === 'number' && !Number.isSafeInteger(value) ? 'number' : String(value);
}

/**
 * Spells types for one file. The language server finds a missing field only in a table for a class, and takes no class
 * for another with the same fields. So a record that a plugin gives is a class, and one that it gets is written in place.
 */
export class LuaTypes {
  /** The classes and aliases that the types so far have needed. */
  readonly blocks: string[] = [];
  readonly #classByFields = new Map<string, string>();
  readonly #names = new Set<string>();

  /** `label` says where the shape stands, and names any class that is made for it. */
  of(shape: Shape, label: string): string {
    switch (shape.kind) {
      case 'literal':
        return literalType(shape.value);
      case 'null':
        return shape.side === 'input' ? NULL : 'nil';
      case 'class':
        return `plugbay.${shape.of.typeName}`;
      case 'results':
        return shape.items.map((item) => this.of(item.shape, label)).join(', ') || 'nil';
      case 'pairs':
        return `table<${this.of(shape.key, label)}, ${this.of(shape.value, label)}>`;
      case 'set':
      case 'list': {
        const item = this.#itemOf(shape.item, label);
        return ['union', 'null'].includes(shape.item.kind) ? `(${item})[]` : `${item}[]`;
      }
      case 'map':
        return `table<${shape.key ? this.of(shape.key, label) : 'string'}, ${this.of(shape.value, label)}>`;
      case 'record':
        return shape.side === 'input' ? this.classFor(shape, label) : this.#inPlace(shape, label);
      case 'function':
        return shape.of ? `(${this.functionOf(shape.of, label)})` : 'function';
      case 'union':
        return [...new Set(shape.members.map((member) => this.of(member, label)))].join('|') || 'nil';
      default:
        return SIMPLE[shape.kind] ?? shape.kind;
    }
  }

  /** Each parameter as its name, and as an annotation spells it. */
  parametersOf({ parameters }: FunctionShape, label: string): { name: string; spelt: string; type: string }[] {
    if (!parameters) return [{ name: '...', spelt: '...', type: 'any' }];
    return parameters.map(({ name: given, shape, optional }, index) => {
      const name = isName(given) ? given : `arg${index + 1}`;
      return { name, spelt: optional ? `${name}?` : name, type: this.of(shape, `${label}.${name}`) };
    });
  }

  functionOf(fn: FunctionShape, label: string, ...leading: string[]): string {
    const parameters = [...leading, ...this.parametersOf(fn, label).map(({ spelt, type }) => `${spelt}: ${type}`)];
    return `fun(${parameters.join(', ')}): ${this.of(fn.result, `${label}.result`)}`;
  }

  /** Gives a type a name that an author can write. */
  alias(shape: Shape, label: string): string {
    const type = this.of(shape, label);
    if (type === `plugbay.${label}`) return type;
    const name = this.#newName(label);
    this.blocks.push(`---@alias ${name} ${type}\n`);
    return name;
  }

  classFor({ fields, isOpen, isStrict, side }: RecordShape, label: string): string {
    const lines = fields.flatMap((field) => [...comment(field), `---@field ${this.#field(field, label, ' ')}`]);
    if (isOpen) lines.push('---@field [string] any');
    // Without this, the language server lets a table have any further key.
    else if (isStrict && side === 'input') lines.push('---@field [string] plugbay.NoSuchKey');
    const body = lines.join('\n');
    const known = this.#classByFields.get(body);
    if (known) return known;
    const name = this.#newName(label);
    this.#classByFields.set(body, name);
    this.blocks.push(`---@class ${name}\n${body}\n`);
    return name;
  }

  #inPlace({ fields, isOpen }: RecordShape, label: string): string {
    const members = fields.map((field) => this.#field(field, label, ': '));
    return `{ ${[...members, ...(isOpen ? ['[string]: any'] : [])].join(', ')} }`;
  }

  #field({ name, shape, optional }: Field, label: string, separator: string): string {
    return `${fieldName(name)}${optional ? '?' : ''}${separator}${this.of(shape, `${label}.${name}`)}`;
  }

  #itemOf(shape: Shape, label: string): string {
    if (shape.kind === 'null') return NULL;
    if (shape.kind !== 'union') return this.of(shape, label);
    return [...new Set(shape.members.map((member) => this.#itemOf(member, label)))].join('|') || 'nil';
  }

  /** Every label has a dot in it, so no name is that of a host's class. */
  #newName(label: string): string {
    let name = `plugbay.${label.replace(/[^\w.]/g, '_')}`;
    while (this.#names.has(name)) name += '_';
    this.#names.add(name);
    return name;
  }
}
