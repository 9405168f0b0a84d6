// Enums and namespaces. Each block becomes a function that fills an object, which all blocks of that name share.
import type { Node, TSEnumDeclaration, TSModuleBlock, TSModuleDeclaration } from '@babel/types';
import { Scope } from './scope.js';
import { declaredBy, endOf, findToken, nameOf, property, quoted, startOf } from './syntax.js';
import type { Walk } from './walk.js';

/** Whether a statement gives the namespace around it something at run time. */
export function holdsValues(node: Node): boolean {
  switch (node.type) {
    case 'TSInterfaceDeclaration':
    case 'TSTypeAliasDeclaration':
      return false;
    case 'TSImportEqualsDeclaration':
      return node.isExport;
    case 'ExportNamedDeclaration':
      return node.declaration ? holdsValues(node.declaration) : node.exportKind !== 'type';
    case 'TSModuleDeclaration':
      return node.body ? holdsValues(node.body) : false;
    case 'TSModuleBlock':
      return node.body.some(holdsValues);
    default:
      return true;
  }
}

/** Declares a block's name. Gives the statements for that, and the expression that finds or makes its object. */
function declareObject(walk: Walk, name: string, isExported: boolean): { declaration: string; object: string } {
  const { scope } = walk;
  const known = scope.values.get(name);
  const keyword = scope === walk.top ? 'var' : 'let';
  const declaration = known && !known.imported && !known.isAmbient ? ';' : `${keyword} ${name};`;
  scope.declare([name]);
  if (!isExported || !scope.owner)
    return { declaration: declaration + (isExported ? walk.exportStatement(name) : ''), object: `${name} ||= {}` };
  walk.noteExport(name);
  const member = scope.owner.object + property(name);
  return { declaration, object: `${name} = ${member} = ${member} || ${name} || {}` };
}

export function visitEnum(walk: Walk, node: TSEnumDeclaration, isExported: boolean): void {
  const { edits } = walk;
  const { name } = node.id;
  const names = walk.scope.membersOf(name, isExported).enumMembers;
  const { declaration, object } = declareObject(walk, name, isExported);
  const parameter = walk.newName();
  const firstReference = walk.references.length;
  const bodyStart = findToken(walk.source, '{', endOf(node.id)) + 1;
  let position = bodyStart;
  let next = '0';
  walk.within(new Scope(walk.scope, true, { object: parameter, names, nested: new Map() }), () => {
    for (const member of node.members) {
      const { initializer } = member;
      const key = nameOf(member.id);
      const call = `${walk.helper('addEnumMember')}(${parameter}, ${quoted(key)}, `;
      names.add(key);
      if (position < startOf(member)) edits.replace(position, startOf(member));
      edits.replace(
        startOf(member),
        initializer ? startOf(initializer) : endOf(member),
        initializer ? call : call + next,
      );
      walk.visit(initializer, member);
      edits.insert(endOf(member), ');');
      position = endOf(member);
      next = `${parameter}${property(key)} + 1`;
    }
  });
  // tsc writes a const enum's values where they are used, so they can be used before the enum.
  const { hoisted } = walk;
  const isKnown = (used: string): boolean => used === name || names.has(used) || hoisted.names.has(used);
  const isHoisted = node.const && walk.references.slice(firstReference).every((used) => isKnown(used.node.name));
  if (isHoisted) {
    const fill = walk.newName();
    hoisted.code.push(`${declaration}${fill}(${object});`);
    hoisted.names.add(name);
    edits.replace(startOf(node), bodyStart, `function ${fill}(${parameter}) {`);
  } else edits.replace(startOf(node), bodyStart, `${declaration}(function (${parameter}) {`);
  edits.replace(position, endOf(node), isHoisted ? '}' : `})(${object});`);
}

export function visitNamespace(walk: Walk, node: TSModuleDeclaration, isExported: boolean): void {
  const body = node.body as TSModuleBlock | TSModuleDeclaration;
  const name = nameOf(node.id);
  const { exports, nested } = walk.scope.membersOf(name, isExported);
  const { declaration, object } = declareObject(walk, name, isExported);
  const parameter = walk.newName();
  // In `namespace A.B`, the body of A is the namespace B.
  const isDotted = body.type === 'TSModuleDeclaration';
  walk.edits.replace(startOf(node), startOf(body) + (isDotted ? 0 : 1), `${declaration}(function (${parameter}) {`);
  walk.within(new Scope(walk.scope, true, { object: parameter, names: exports, nested }), () => {
    if (isDotted) visitNamespace(walk, body, true);
    else walk.visitStatements(body.body, body);
  });
  walk.edits.insert(endOf(node), `${isDotted ? '}' : ''})(${object});`);
}

/** Other blocks of the namespace may use what a `declare namespace` lists by its bare name. */
export function noteAmbientNamespace(walk: Walk, { id, body }: TSModuleDeclaration, isExported: boolean): void {
  const { exports } = walk.scope.membersOf(nameOf(id), isExported);
  for (const statement of body?.type === 'TSModuleBlock' ? body.body : [body]) {
    const declaration = statement?.type === 'ExportNamedDeclaration' ? statement.declaration : statement;
    if (declaration && holdsValues(declaration)) for (const name of declaredBy(declaration)) exports.add(name);
  }
}
