// JavaScript's own syntax, as far as it has types in it, declares names or uses them.
import type * as Ast from '@babel/types';
import { Scope } from './scope.js';
import { declaredBy, endOf, findToken, nextToken, startOf, Unsupported } from './syntax.js';
import type { Visitors, Walk } from './walk.js';

const LINE_BREAK = /[\n\r\u2028\u2029]/;

/** Without a semicolon, a statement whose end has been edited could run on into the next line. */
export function terminate(walk: Walk, node: Ast.Node): void {
  const end = endOf(node);
  if (walk.source[end - 1] !== ';' && walk.edits.hasEditEndingAt(end)) walk.edits.insert(end, ';');
}

/** All of a function but its name. */
export function visitFunction(walk: Walk, node: Ast.Function): void {
  const { source, edits } = walk;
  walk.within(new Scope(walk.scope, true), () => {
    if (node.type === 'FunctionExpression') walk.scope.declare(declaredBy(node.id));
    for (const parameter of node.params) {
      if ('decorators' in parameter && parameter.decorators?.length)
        throw new Unsupported(
          parameter.decorators[0],
          'a decorator on a parameter is not supported. Call it as a function after the class, or compile the file with tsc',
        );
      if (parameter.type === 'Identifier' && parameter.name === 'this') {
        const next = nextToken(source, endOf(parameter));
        edits.replace(startOf(parameter), source[next] === ',' ? next + 1 : endOf(parameter));
      } else {
        walk.scope.declare(declaredBy(parameter));
        walk.visit(parameter.type === 'TSParameterProperty' ? eraseModifiers(walk, parameter) : parameter, node);
      }
    }
    if (node.type === 'ArrowFunctionExpression') eraseArrowTypes(walk, node);
    else for (const type of [node.typeParameters, node.returnType]) walk.visit(type, node);
    walk.within(new Scope(walk.scope, true), () => walk.visit(node.body, node));
  });
}

function eraseModifiers(walk: Walk, node: Ast.TSParameterProperty): Ast.Node {
  walk.edits.replace(startOf(node), startOf(node.parameter));
  return node.parameter;
}

/** No line may end before `=>`, or between `async` or `return` and the parameters. So a mark moves ahead of a long type. */
function eraseArrowTypes(walk: Walk, node: Ast.ArrowFunctionExpression): void {
  const { source, edits } = walk;
  const { typeParameters, returnType } = node;
  const erase = (type: Ast.Node, start: number, mark: string): void => {
    const end = findToken(source, mark, endOf(type)) + mark.length;
    if (LINE_BREAK.test(source.slice(start, end))) edits.replace(start, end, mark);
    else walk.erase(type);
  };
  if (typeParameters) erase(typeParameters, startOf(typeParameters), '(');
  const last = node.params.at(-1) ?? typeParameters;
  if (returnType) erase(returnType, findToken(source, ')', last ? endOf(last) : startOf(node)) + 1, '=>');
}

function visitCast(walk: Walk, node: Ast.TSAsExpression | Ast.TSSatisfiesExpression, parent: Ast.Node): void {
  // `a + b as T * c` multiplies the sum.
  const needsParentheses = [node.expression, parent].every(({ type }) => /^(Binary|Logical)Expression$/.test(type));
  if (needsParentheses) walk.edits.insert(startOf(node), walk.statementStarts.has(startOf(node)) ? ';(' : '(');
  walk.visit(node.expression, parent);
  walk.edits.replace(endOf(node.expression), endOf(node), needsParentheses ? ')' : '');
}

function visitMember(walk: Walk, node: Ast.MemberExpression | Ast.OptionalMemberExpression): void {
  walk.visit(node.object, node);
  if (node.computed) walk.visit(node.property, node);
}

function visitBlock(walk: Walk, node: Ast.BlockStatement | Ast.StaticBlock): void {
  walk.within(new Scope(walk.scope, node.type === 'StaticBlock'), () => walk.visitStatements(node.body, node));
}

function visitScoped(walk: Walk, node: Ast.Node): void {
  walk.within(new Scope(walk.scope), () => {
    if (node.type === 'CatchClause') walk.scope.declare(declaredBy(node.param));
    walk.visitChildren(node);
  });
}

function visitStatement(walk: Walk, node: Ast.Node): void {
  walk.visitChildren(node);
  terminate(walk, node);
}

/** A parameter that is a pattern may have a `?` before its type. */
function visitPattern(walk: Walk, node: Ast.ArrayPattern | Ast.ObjectPattern): void {
  walk.visitChildren(node);
  if (!node.optional) return;
  const last = (node.type === 'ArrayPattern' ? node.elements : node.properties).findLast(Boolean);
  const mark = findToken(walk.source, '?', last ? endOf(last) : startOf(node));
  walk.edits.replace(mark, mark + 1);
}

const erase = (walk: Walk, node: Ast.Node): void => walk.erase(node);
const skip = (): void => {};

export const TYPE_VISITORS: Visitors = {
  TSTypeAnnotation: erase,
  TSTypeParameterDeclaration: erase,
  TSTypeParameterInstantiation: erase,
  TSAsExpression: visitCast,
  TSSatisfiesExpression: visitCast,
  TSInstantiationExpression: (walk, node) => walk.visitChildren(node),
  TSNonNullExpression(walk, node, parent) {
    walk.visit(node.expression, parent);
    walk.edits.replace(endOf(node) - 1, endOf(node));
  },
  TSTypeAssertion(walk, node) {
    walk.edits.replace(startOf(node), startOf(node.expression), '(');
    walk.visit(node.expression, node);
    walk.edits.insert(endOf(node), ')');
  },

  // A name in a declaration counts as a use too, which finds that declaration.
  Identifier(walk, node, parent) {
    walk.references.push({ node, parent, scope: walk.scope });
    const end = walk.endOfName(node);
    if (end < endOf(node)) walk.edits.replace(end, endOf(node));
  },
  ArrayPattern: visitPattern,
  ObjectPattern: visitPattern,
  MemberExpression: visitMember,
  OptionalMemberExpression: visitMember,
  ObjectProperty(walk, node) {
    if (node.computed) walk.visit(node.key, node);
    if (node.shorthand) walk.shorthands.add(node.value.type === 'AssignmentPattern' ? node.value.left : node.value);
    walk.visit(node.value, node);
  },
  ObjectMethod(walk, node) {
    if (node.computed) walk.visit(node.key, node);
    visitFunction(walk, node);
  },
  LabeledStatement: (walk, node) => walk.visit(node.body, node),
  BreakStatement: skip,
  ContinueStatement: skip,
  MetaProperty: skip,
  PrivateName: skip,

  FunctionExpression: visitFunction,
  ArrowFunctionExpression: visitFunction,
  BlockStatement: visitBlock,
  StaticBlock: visitBlock,
  CatchClause: visitScoped,
  ForStatement: visitScoped,
  ForInStatement: visitScoped,
  ForOfStatement: visitScoped,
  SwitchStatement(walk, node) {
    walk.visit(node.discriminant, node);
    walk.within(new Scope(walk.scope), () => {
      for (const each of node.cases) {
        walk.visit(each.test, each);
        walk.visitStatements(each.consequent, each);
      }
    });
  },
  ExpressionStatement: visitStatement,
  ReturnStatement: visitStatement,
  ThrowStatement: visitStatement,
};
