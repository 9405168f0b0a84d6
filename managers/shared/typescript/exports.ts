// An export of a type is dropped. In CommonJS, the others become properties of `exports`.
import type * as Ast from '@babel/types';
import { visitDeclaration } from './declarations.js';
import { terminate } from './erase-types.js';
import { NAMESPACE, requireOf } from './imports.js';
import { type Binding, markUsed } from './scope.js';
import { endOf, findToken, nameOf, property, quoted, startOf, Unsupported } from './syntax.js';
import type { Visitors, Walk } from './walk.js';

type Specifier = Ast.ExportNamedDeclaration['specifiers'][number];

const localOf = (each: Specifier): string => (each.type === 'ExportSpecifier' ? nameOf(each.local) : NAMESPACE);

/** Node's lexer of CommonJS knows a getter in just this form. */
function getterOf(name: string, value: string): string {
  return `Object.defineProperty(exports, ${quoted(name)}, { enumerable: true, get: function () { return ${value}; } });`;
}

/** Adds an export to the outline, and tells whether it has a value. */
function noteExport(walk: Walk, name: string, isType: boolean, imported: Binding['imported']): boolean {
  const { outline } = walk;
  if (isType || walk.passedOnTypes.has(name)) {
    outline.types.push(name);
    return false;
  }
  if (!imported || imported.name === NAMESPACE) outline.values.push(name);
  else outline.passedOn.push({ name, specifier: imported.specifier, imported: imported.name });
  return true;
}

/** `export { a, b as c }`, with or without `from`. */
function visitList(walk: Walk, node: Ast.ExportNamedDeclaration): void {
  const { top, source: text } = walk;
  const { source, specifiers } = node;
  const kept = specifiers.filter((each) => {
    const local = localOf(each);
    const binding: Binding | undefined = source
      ? { imported: { specifier: source.value, name: local } }
      : top.find(local);
    const isMarked = node.exportKind === 'type' || ('exportKind' in each && each.exportKind === 'type');
    const isType = isMarked || Boolean(binding?.isAmbient) || (!source && top.isOnlyType(local));
    const isKept = noteExport(walk, nameOf(each.exported), isType, binding?.imported);
    if (isKept) markUsed(binding);
    return isKept;
  });
  const runsSource = specifiers.length === 0 || walk.options.settings.verbatimModuleSyntax;
  if (kept.length === 0 && (node.exportKind === 'type' || !runsSource)) walk.erase(node, ';');
  else if (walk.isCommonJs && source) {
    const object = walk.newName();
    const memberOf = (name: string): string => object + (name === NAMESPACE ? '' : property(name));
    const getters = kept.map((each) => getterOf(nameOf(each.exported), memberOf(localOf(each))));
    walk.erase(node, `const ${object} = ${requireOf(walk, source.value, kept.map(localOf))};${getters.join('')}`);
  } else if (walk.isCommonJs) {
    for (const each of kept)
      walk.prologue.push(getterOf(nameOf(each.exported), top.find(localOf(each))?.text ?? localOf(each)));
    walk.erase(node, ';');
  } else if (kept.length < specifiers.length) {
    const written = (name: Ast.Node): string => text.slice(startOf(name), endOf(name));
    const list = kept.map((each) => `${written((each as Ast.ExportSpecifier).local)} as ${written(each.exported)}`);
    const end = source ? startOf(source) : endOf(node);
    walk.edits.replace(startOf(node), end, `export { ${list.join(', ')} }${source ? ' from ' : ';'}`);
  }
}

function visitDefault(walk: Walk, node: Ast.ExportDefaultDeclaration, parent: Ast.Node): void {
  const value = node.declaration;
  if (/Declar/.test(value.type)) {
    visitDeclaration(walk, value, node, parent);
    return;
  }
  const keep = (): void => {
    const end = findToken(walk.source, 'default', startOf(node)) + 'default'.length;
    if (walk.isCommonJs) walk.edits.replace(startOf(node), end, 'exports.default =');
    walk.visit(value, node);
    terminate(walk, node);
  };
  if (value.type !== 'Identifier') {
    walk.noteExport('default');
    keep();
    return;
  }
  walk.afterDeclarations.push(() => {
    if (noteExport(walk, 'default', walk.top.isOnlyType(value.name), walk.top.find(value.name)?.imported)) keep();
    else walk.erase(node, ';');
  });
}

export const EXPORT_VISITORS: Visitors = {
  ExportNamedDeclaration(walk, node, parent) {
    if (node.declaration) visitDeclaration(walk, node.declaration, node, parent);
    else if (walk.scope === walk.top) walk.afterDeclarations.push(() => visitList(walk, node));
    else throw new Unsupported(node, 'a namespace cannot have a list of exports. Write export before each declaration');
  },
  ExportDefaultDeclaration: visitDefault,
  ExportAllDeclaration(walk, node) {
    const specifier = node.source.value;
    const isTypeOnly = node.exportKind === 'type';
    walk.outline.stars.push({ specifier, isTypeOnly });
    if (isTypeOnly) walk.erase(node, ';');
    else if (walk.isCommonJs) walk.erase(node, `${walk.helper('exportStar')}(require(${quoted(specifier)}), exports);`);
  },
  TSExportAssignment(walk, node) {
    const { expression } = node;
    if (!walk.isCommonJs)
      throw new Unsupported(node, '"export =" is for CommonJS. Write "export default", or name the file .cts');
    walk.edits.replace(startOf(node), startOf(expression), 'module.exports = ');
    walk.visit(expression, node);
    terminate(walk, node);
    walk.afterDeclarations.push(() => {
      if (expression.type === 'Identifier' && walk.top.isOnlyType(expression.name)) walk.erase(node, ';');
    });
  },
  TSNamespaceExportDeclaration: (walk, node) => walk.erase(node, ';'),
};
