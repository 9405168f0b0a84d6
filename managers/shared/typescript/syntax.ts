// Questions about Babel's syntax tree, and about the text between its nodes.
import type { Identifier, Node, StringLiteral } from '@babel/types';

export const startOf = (node: Node): number => node.start as number;
export const endOf = (node: Node): number => node.end as number;
export const nameOf = (node: Identifier | StringLiteral): string =>
  node.type === 'Identifier' ? node.name : node.value;

/** A string literal on one line. */
export function quoted(text: string): string {
  return JSON.stringify(text).replaceAll('\u2028', '\\u2028').replaceAll('\u2029', '\\u2029');
}

/** What follows an object to read its property. */
export function property(name: string): string {
  return /^[a-z_$][\w$]*$/i.test(name) ? `.${name}` : `[${quoted(name)}]`;
}

export function childrenOf(node: Node): Node[] {
  const children: Node[] = [];
  for (const value of Object.values(node)) {
    if (typeof value !== 'object' || value === null) continue;
    if (value.type) children.push(value);
    else if (Array.isArray(value)) for (const item of value) if (item?.type) children.push(item);
  }
  return children;
}

/** The node, and those in it that have the same `this`. */
export function sharingThis(root: Node): Node[] {
  const nodes = [root];
  for (const node of nodes) {
    if (/^(Function(Declaration|Expression)|ObjectMethod|ClassBody)$/.test(node.type)) continue;
    for (const child of childrenOf(node)) nodes.push(child);
  }
  return nodes;
}

/** The names that a declaration or a pattern declares. */
export function declaredBy(node: Node | null | undefined): string[] {
  switch (node?.type) {
    case undefined:
      return [];
    case 'Identifier':
      return [node.name];
    case 'VariableDeclaration':
      return node.declarations.flatMap(declaredBy);
    case 'ObjectPattern':
      return node.properties.flatMap(declaredBy);
    case 'ObjectProperty':
      return declaredBy(node.value);
    case 'ArrayPattern':
      return node.elements.flatMap(declaredBy);
    case 'AssignmentPattern':
      return declaredBy(node.left);
    case 'RestElement':
      return declaredBy(node.argument);
    case 'TSParameterProperty':
      return declaredBy(node.parameter);
    default:
      return node && 'id' in node ? declaredBy(node.id) : [];
  }
}

const SPACE_OR_COMMENT = /\s+|\/\/.*|\/\*[\s\S]*?\*\//y;

/** Where the next token starts. */
export function nextToken(source: string, from: number): number {
  let position = from;
  for (;;) {
    SPACE_OR_COMMENT.lastIndex = position;
    if (!SPACE_OR_COMMENT.test(source)) return position;
    position = SPACE_OR_COMMENT.lastIndex;
  }
}

/** Where a keyword or a mark starts. No literal may lie between `from` and it. */
export function findToken(source: string, token: string, from: number): number {
  let position = nextToken(source, from);
  while (position < source.length && !source.startsWith(token, position)) position = nextToken(source, position + 1);
  return position;
}

/** Thrown for valid TypeScript that cannot be given its meaning. It has its place where Babel's errors do. */
export class Unsupported extends Error {
  readonly loc: { line: number; column: number } | undefined;

  constructor(node: Node, message: string) {
    super(message);
    this.loc = node.loc?.start;
  }
}
