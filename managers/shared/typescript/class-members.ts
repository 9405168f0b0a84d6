import type * as Ast from '@babel/types';
import { listDecorators } from './decorators.js';
import { terminate, visitFunction } from './erase-types.js';
import { endOf, findToken, nextToken, quoted, sharingThis, startOf, Unsupported } from './syntax.js';
import type { Walk } from './walk.js';

type Method = Ast.ClassMethod | Ast.ClassPrivateMethod;
export type Field = Ast.ClassProperty | Ast.ClassPrivateProperty | Ast.ClassAccessorProperty;
export type Member = Method | Field;

/** What a class has settled for its members. */
export interface ClassPlan {
  /** The variable that holds the decorating helper's state, if the class needs that helper. */
  readonly state: string | undefined;
  /** The members that the helper knows, with its index for each. */
  readonly registered: ReadonlyMap<Member, number>;
  /** The fields that the constructor assigns, with the private method that does it. Nothing has to move that way. */
  readonly assigned: ReadonlyMap<Member, string>;
  /** Whether an instance has all its fields from the start, with or without their values. */
  readonly declaresFields: boolean;
  /** Whether a decorator may have replaced the class, which `this` means in static initializers. */
  readonly mayBeReplaced: boolean;
}

const METHOD_KINDS = { method: 'method', constructor: 'method', get: 'getter', set: 'setter' };
const MODIFIER = /(public|private|protected|readonly|override)\b|\w+|\*/y;

export const isMethod = (node: Ast.Node): node is Method =>
  node.type === 'ClassMethod' || node.type === 'ClassPrivateMethod';
export const isComputed = (member: Member): boolean => 'computed' in member && Boolean(member.computed);
export const isAmbient = (member: Ast.Node): boolean =>
  ('declare' in member && Boolean(member.declare)) || ('abstract' in member && Boolean(member.abstract));

/** Where a member's key starts and ends, with its brackets. */
function keyRange({ source }: Walk, member: Member): [start: number, end: number] {
  if (!isComputed(member)) return [startOf(member.key), endOf(member.key)];
  const last = member.decorators?.at(-1);
  const start = findToken(source, '[', last ? endOf(last) : startOf(member));
  return [start, findToken(source, ']', endOf(member.key)) + 1];
}

const accessTo = (key: string): string => (key.startsWith('[') ? key : /^['"\d.]/.test(key) ? `[${key}]` : `.${key}`);

/** Compiles one member of a class. */
export class MemberCompiler {
  readonly #walk: Walk;
  readonly #member: Member;
  readonly #plan: ClassPlan;
  /** Where the helper keeps what it knows of the member. */
  readonly #record: string;
  readonly #static: string;
  /** A key that can be written more than once. */
  readonly #key: string;
  readonly #hasStandardDecorators: boolean;

  constructor(walk: Walk, member: Member, plan: ClassPlan) {
    this.#walk = walk;
    this.#member = member;
    this.#plan = plan;
    this.#record = `${plan.state}.members[${plan.registered.get(member)}]`;
    this.#static = member.static ? 'static ' : '';
    this.#key = isComputed(member) ? `[${this.#record}.key]` : walk.source.slice(...keyRange(walk, member));
    this.#hasStandardDecorators = Boolean(member.decorators?.length) && !walk.options.settings.experimentalDecorators;
  }

  /** `isDropped` says that a field only declares its type. */
  compile(isDropped: boolean): void {
    const walk = this.#walk;
    const member = this.#member;
    const [keyStart, keyEnd] = keyRange(walk, member);
    const isRegistered = this.#plan.registered.has(member);
    if (isRegistered) this.#register(keyEnd, isDropped ? '' : this.#head());
    else if (isDropped) walk.edits.replace(startOf(member), keyEnd, ';');
    else if (member.type === 'ClassAccessorProperty' || this.#plan.assigned.has(member))
      walk.edits.replace(startOf(member), keyEnd, `;${this.#head()}`);
    else {
      this.#eraseModifiers(keyStart);
      if (isComputed(member)) walk.visit(member.key, member);
    }
    if (isDropped) {
      walk.edits.replace(keyEnd, endOf(member));
      return;
    }
    const mark = nextToken(walk.source, keyEnd);
    if (mark < endOf(member) && '?!'.includes(walk.source[mark])) walk.edits.replace(mark, mark + 1);
    if (isMethod(member)) visitFunction(walk, member);
    else this.#finishField(member);
  }

  /** A semicolon takes the place of the first, so that the member cannot continue a field on the line before. */
  #eraseModifiers(keyStart: number): void {
    const { source, edits } = this.#walk;
    const start = startOf(this.#member);
    for (let position = start; position < keyStart; ) {
      MODIFIER.lastIndex = position;
      const [word = ' ', ofTypeScript] = MODIFIER.exec(source) ?? [];
      if (ofTypeScript) edits.replace(position, position + word.length, position === start ? ';' : '');
      position = nextToken(source, position + word.length);
    }
  }

  /** Replaces all up to the end of the key with a placeholder that tells the helper of the member, and then `head`. */
  #register(keyEnd: number, head: string): void {
    const walk = this.#walk;
    const member = this.#member;
    const { key } = member;
    const isPrivate = key.type === 'PrivateName';
    if (isPrivate && member.decorators?.length && !this.#hasStandardDecorators)
      throw new Unsupported(key, 'experimentalDecorators cannot decorate a #private member. Use the keyword private');
    const fieldKind = member.type === 'ClassAccessorProperty' ? 'accessor' : 'field';
    const kind = isMethod(member) ? METHOD_KINDS[member.kind] : fieldKind;
    const name = this.#key;
    const access = isPrivate
      ? `, { has: (o) => ${name} in o, get: (o) => o.${name}, set: (o, v) => { o.${name} = v; } }`
      : '';
    const rest = `, "${kind}", ${Boolean(member.static)}${access})]() {} ${head}`;
    const literal = key.type === 'Identifier' ? quoted(key.name) : isPrivate ? quoted(name) : name;
    listDecorators(walk, member.decorators ?? [], {
      start: startOf(member),
      end: isComputed(member) ? startOf(key) : keyEnd,
      before: `;static [${this.#plan.state}.add(`,
      after: isComputed(member) ? ', ' : `, ${literal}${rest}`,
    });
    if (!isComputed(member)) return;
    walk.visit(key, member);
    walk.edits.replace(endOf(key), keyEnd, rest);
  }

  /** The member's modifiers and key, after any members that it needs beside itself. */
  #head(): string {
    const member = this.#member;
    const isHidden = member.key.type === 'PrivateName' && this.#plan.registered.has(member);
    // A private member cannot be replaced. So it is defined under a symbol, and its name leads to the decorated result.
    const key = isHidden ? `[${this.#record}.key]` : this.#key;
    const forward = (kind: 'method' | 'get' | 'set'): string => (isHidden ? this.#forwarder(kind) : '');
    if (isMethod(member)) {
      const kind = member.kind === 'constructor' ? 'method' : member.kind;
      const marks = kind === 'method' ? `${member.async ? 'async ' : ''}${member.generator ? '*' : ''}` : `${kind} `;
      return forward(kind) + this.#static + marks + key;
    }
    if (member.type !== 'ClassAccessorProperty') return this.#fieldHead(this.#key);
    const storage = `#${this.#walk.newName()}`;
    const stored = `${member.static ? `${this.#plan.state}.original` : 'this'}.${storage}`;
    const getter = `${this.#static}get ${key}() { return ${stored}; } `;
    const setter = `${this.#static}set ${key}(value) { ${stored} = value; } `;
    return forward('get') + forward('set') + getter + setter + this.#fieldHead(storage);
  }

  #forwarder(kind: 'method' | 'get' | 'set'): string {
    const descriptor = `${this.#record}.descriptor`;
    if (kind === 'set') return `${this.#static}set ${this.#key}(value) { ${descriptor}.set.call(this, value); } `;
    return `${this.#static}get ${this.#key}() { return ${descriptor}.${kind === 'get' ? 'get.call(this)' : 'value'}; } `;
  }

  #fieldHead(key: string): string {
    const method = this.#plan.assigned.get(this.#member);
    if (!method) return this.#static + key;
    const isDeclared = this.#plan.declaresFields || key.startsWith('#');
    return `${isDeclared ? `${key}; ` : ''}${method}() { this${accessTo(key)}`;
  }

  #finishField(field: Field): void {
    const walk = this.#walk;
    const { edits, source } = walk;
    const { state, assigned, registered, mayBeReplaced } = this.#plan;
    const { value } = field;
    const isDecorated = this.#hasStandardDecorators;
    const target = `${registered.get(field)}, ${field.static ? `${state}.current` : 'this'}`;
    walk.visit(field.typeAnnotation, field);
    if (value && isDecorated) edits.insert(startOf(value), `${state}.initialValue(${target}, `);
    if (value && field.static && mayBeReplaced) replaceThis(walk, value, `${state}.current`);
    walk.visit(value, field);
    const end = endOf(field) - (source[endOf(field) - 1] === ';' ? 1 : 0);
    if (isDecorated) {
      const after = `${state}.initialized(${target})`;
      const instanceStep = assigned.has(field) ? after : `#${walk.newName()} = ${after}`;
      edits.insert(end, value ? '); ' : ` = ${state}.initialValue(${target}); `);
      edits.insert(end, field.static ? `static { ${after}; }` : instanceStep);
    }
    if (assigned.has(field)) edits.insert(end, ' }');
    terminate(walk, field);
  }
}

export function replaceThis(walk: Walk, root: Ast.Node, text: string): void {
  for (const node of sharingThis(root)) if (node.type === 'ThisExpression') walk.erase(node, text);
}
