// An import that is used only as a type is dropped, as tsc drops it. In CommonJS, the others become calls of `require`.
import type * as Ast from '@babel/types';
import { type Binding, markUsed, type Scope } from './scope.js';
import { endOf, nameOf, property, quoted, startOf } from './syntax.js';
import type { Visitors, Walk } from './walk.js';

type Specifier = Ast.ImportDeclaration['specifiers'][number];

/** The name that stands for a module's whole namespace. */
export const NAMESPACE = '*';

function importedBy(specifier: Specifier): string {
  if (specifier.type === 'ImportSpecifier') return nameOf(specifier.imported);
  return specifier.type === 'ImportDefaultSpecifier' ? 'default' : NAMESPACE;
}

/** The expression that gives CommonJS an object with these imports. */
export function requireOf(walk: Walk, specifier: string, names: readonly string[]): string {
  const call = `require(${quoted(specifier)})`;
  if (!names.includes('default') && !names.includes(NAMESPACE)) return call;
  return `${walk.helper(names.every((name) => name === 'default') ? 'importDefault' : 'importNamespace')}(${call})`;
}

/** A declaration of the same name wins, since the import is then a type. */
function declareImport({ scope }: Walk, name: string, binding: Binding): Binding {
  if (scope.values.get(name)?.isAmbient ?? !scope.values.has(name)) scope.values.set(name, binding);
  return binding;
}

function clauseOf({ source }: Walk, specifiers: readonly Specifier[]): string {
  const named = specifiers.flatMap((each) =>
    each.type === 'ImportSpecifier'
      ? `${source.slice(startOf(each.imported), endOf(each.imported))} as ${each.local.name}`
      : [],
  );
  const others = specifiers
    .filter(({ type }) => type !== 'ImportSpecifier')
    .map(({ type, local }) => (type === 'ImportDefaultSpecifier' ? local.name : `* as ${local.name}`));
  return [...others, ...(named.length > 0 || others.length === 0 ? [`{ ${named.join(', ')} }`] : [])].join(', ');
}

function visitImport(walk: Walk, node: Ast.ImportDeclaration): void {
  const specifier = node.source.value;
  const object = walk.newName();
  const bindings = node.specifiers.map((each): Binding => {
    if (node.importKind === 'type' || ('importKind' in each && each.importKind === 'type')) {
      walk.scope.types.add(each.local.name);
      return {};
    }
    const name = importedBy(each);
    const text = walk.isCommonJs ? object + (name === NAMESPACE ? '' : property(name)) : undefined;
    return declareImport(walk, each.local.name, { imported: { specifier, name }, text });
  });
  walk.afterUses.push(() => {
    const used = node.specifiers.filter((_, index) => bindings[index].isUsed);
    const isKept = used.length > 0 || bindings.length === 0 || walk.options.settings.verbatimModuleSyntax;
    if (!isKept || node.importKind === 'type') walk.erase(node, ';');
    else if (walk.isCommonJs)
      walk.erase(node, `const ${object} = ${requireOf(walk, specifier, used.map(importedBy))};`);
    else if (used.length < bindings.length)
      walk.edits.replace(startOf(node), startOf(node.source), `import ${clauseOf(walk, used)} from `);
  });
}

function pathOf(name: Ast.TSEntityName): string[] {
  return name.type === 'Identifier' ? [name.name] : [...pathOf(name.left), name.right.name];
}

/** Whether `a.b.c` is known to have no value. */
function namesType(scope: Scope, [first, ...rest]: readonly string[]): boolean {
  let members = scope.findMembers(first);
  for (const name of rest) {
    if (members && !members.exports.has(name) && !members.enumMembers.has(name)) return true;
    members = members?.nested.get(name);
  }
  return scope.isOnlyType(first);
}

/** `import a = b.c` and `import a = require('b')`. */
function visitAlias(walk: Walk, node: Ast.TSImportEqualsDeclaration): void {
  const { scope } = walk;
  const { name } = node.id;
  const target = node.moduleReference;
  const path = target.type === 'TSExternalModuleReference' ? [] : pathOf(target);
  const isOwnType = node.importKind === 'type' || (path.length > 0 && namesType(scope, path));
  if (isOwnType) {
    scope.types.add(name);
    if (node.isExport && scope === walk.top) walk.outline.types.push(name);
    walk.erase(node, ';');
    return;
  }
  const binding = declareImport(walk, name, { aliasOf: () => scope.find(path[0]) });
  const exporting = node.isExport ? walk.exportStatement(name) : '';
  if (node.isExport) walk.afterDeclarations.push(() => markUsed(binding));
  walk.afterUses.push(() => {
    if (!binding.isUsed) walk.erase(node, ';');
    else if (target.type !== 'TSExternalModuleReference') {
      const value = [scope.find(path[0])?.text ?? path[0], ...path.slice(1)].join('.');
      walk.erase(node, `var ${name} = ${namesType(scope, path) ? 'undefined' : value};${exporting}`);
    } else {
      const specifier = quoted(target.expression.value);
      const hasRequire = walk.isCommonJs || scope.find('require');
      const statement = hasRequire ? `const ${name} = require(${specifier});` : `import ${name} from ${specifier};`;
      walk.erase(node, statement + exporting);
    }
  });
}

export const IMPORT_VISITORS: Visitors = {
  ImportDeclaration: visitImport,
  TSImportEqualsDeclaration: visitAlias,
};
