// Statements that declare a name, with or without `export`.
import type * as Ast from '@babel/types';
import { becomesCall, visitClass } from './classes.js';
import { terminate, visitFunction } from './erase-types.js';
import { holdsValues, noteAmbientNamespace, visitEnum, visitNamespace } from './namespaces.js';
import { declaredBy, endOf, findToken, property, startOf, Unsupported } from './syntax.js';
import type { Visitors, Walk } from './walk.js';

const DECLARATION_FILE = /\.d\.[cm]?ts$/;

/** A `declare const enum` counts as code, since nothing else defines its values. */
function leavesNoCode(node: Ast.Node): boolean {
  if (node.type === 'TSEnumDeclaration' && node.const) return false;
  return node.type === 'TSDeclareFunction' || ('declare' in node && Boolean(node.declare)) || !holdsValues(node);
}

function eraseDeclaration(walk: Walk, node: Ast.Node, statement: Ast.Node): void {
  const { scope } = walk;
  const isExported = statement !== node;
  const isValue = holdsValues(node);
  walk.erase(statement, ';');
  if (node.type === 'TSModuleDeclaration') {
    if (node.kind === 'global' || node.id.type !== 'Identifier') return;
    noteAmbientNamespace(walk, node, isExported);
  }
  const isDescribed = isValue && DECLARATION_FILE.test(walk.options.path);
  for (const name of declaredBy(node)) {
    if (!isValue) scope.types.add(name);
    else if (!scope.values.has(name) && !(isExported && scope !== walk.top))
      scope.values.set(name, { isAmbient: !isDescribed });
  }
  const names = statement.type === 'ExportDefaultDeclaration' ? ['default'] : declaredBy(node);
  for (const name of isExported ? names : []) {
    if (isDescribed || (isValue && scope !== walk.top)) walk.noteExport(name);
    else if (scope === walk.top) walk.outline.types.push(name);
  }
}

function visitVariables(walk: Walk, node: Ast.VariableDeclaration, parent: Ast.Node): void {
  if (node.kind.endsWith('using') && !walk.options.hasUsing)
    throw new Unsupported(
      node,
      `"${node.kind}" declarations are not supported by this engine. Use try and finally, or compile the file with tsc`,
    );
  (node.kind === 'var' ? walk.scope.functionScope : walk.scope).declare(declaredBy(node));
  walk.visitChildren(node);
  const isLoopHead = parent.type.startsWith('For') && 'body' in parent && parent.body !== node;
  if (!isLoopHead) terminate(walk, node);
}

/** A function gets its name from a variable, but not from a property that it is assigned to. */
function namesFunctions({ kind, declarations }: Ast.VariableDeclaration): boolean {
  return kind === 'const' && declarations.some(({ init }) => /(Function|Class)Expression$/.test(init?.type ?? ''));
}

/** The variables are properties of their scope's owner, so the declaration becomes assignments. */
function assignVariables(walk: Walk, node: Ast.VariableDeclaration, names: Set<string>): void {
  for (const name of declaredBy(node)) names.add(name);
  walk.edits.replace(startOf(node), startOf(node.declarations[0]), ';(');
  walk.visitChildren(node);
  walk.edits.insert(endOf(node.declarations[node.declarations.length - 1]), ')');
  terminate(walk, node);
}

/** `statement` is the `export` around the declaration, or else the declaration itself. */
export function visitDeclaration(walk: Walk, node: Ast.Node, statement: Ast.Node, parent: Ast.Node): void {
  if (leavesNoCode(node)) {
    eraseDeclaration(walk, node, statement);
    return;
  }
  const { scope, edits } = walk;
  const isExported = statement !== node;
  const isDefault = statement.type === 'ExportDefaultDeclaration';
  const isCall = node.type === 'ClassDeclaration' && becomesCall(walk, node);
  const staysExported = isExported && !scope.owner && !isCall && !node.type.startsWith('TS');
  if (staysExported) for (const name of isDefault ? ['default'] : declaredBy(node)) walk.noteExport(name);
  else if (startOf(statement) < startOf(node)) edits.replace(startOf(statement), startOf(node), ';');
  const needsExport = isExported && !staysExported;

  if (node.type === 'TSEnumDeclaration') visitEnum(walk, node, isExported);
  else if (node.type === 'TSModuleDeclaration') visitNamespace(walk, node, isExported);
  else if (node.type === 'VariableDeclaration') {
    if (needsExport && scope === walk.top && namesFunctions(node)) {
      visitVariables(walk, node, parent);
      edits.insert(
        endOf(node),
        `;${declaredBy(node)
          .map((name) => walk.exportStatement(name))
          .join('')}`,
      );
    } else if (needsExport && scope.owner) {
      for (const name of declaredBy(node)) walk.noteExport(name);
      assignVariables(walk, node, scope.owner.names);
    } else visitVariables(walk, node, parent);
  } else if (node.type === 'FunctionDeclaration' || node.type === 'ClassDeclaration') {
    const local = node.id?.name ?? walk.newName();
    scope.declare([local]);
    if (needsExport && !node.id && !isCall) edits.insert(placeOfName(walk, node), ` ${local}`);
    if (node.type === 'ClassDeclaration') visitClass(walk, node, statement, local);
    else visitFunction(walk, node);
    if (!needsExport) return;
    const exporting = walk.exportStatement(local, isDefault ? 'default' : local);
    if (node.type === 'FunctionDeclaration' && scope === walk.top) walk.prologue.push(exporting);
    else edits.insert(endOf(node), exporting);
  }
}

function placeOfName({ source }: Walk, node: Ast.FunctionDeclaration | Ast.ClassDeclaration): number {
  const token = node.type === 'ClassDeclaration' ? 'class' : node.generator ? '*' : 'function';
  return findToken(source, token, startOf(node)) + token.length;
}

/** Gives the statements that give each export of CommonJS its place, so that `export *` and Node's lexer see it. */
export function reserveExports({ top }: Walk): string {
  return [...(top.owner?.names ?? [])].map((name) => `exports${property(name)} = undefined;`).join('');
}

const visitPlain = (walk: Walk, node: Ast.Node, parent: Ast.Node): void => visitDeclaration(walk, node, node, parent);

export const DECLARATION_VISITORS: Visitors = {
  VariableDeclaration: visitPlain,
  FunctionDeclaration: visitPlain,
  ClassDeclaration: visitPlain,
  TSDeclareFunction: visitPlain,
  TSInterfaceDeclaration: visitPlain,
  TSTypeAliasDeclaration: visitPlain,
  TSEnumDeclaration: visitPlain,
  TSModuleDeclaration: visitPlain,
  ClassExpression: visitClass,
};
