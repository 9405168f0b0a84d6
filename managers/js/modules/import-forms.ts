// Two of the parsers in `parsers.ts`, which read how a script deals with modules.
import type { AnyNode, Identifier, Literal, Options, Program, Token } from 'acorn';

type SyntaxTree = (text: string, options: Partial<Options>) => Program | undefined;

/** What all of one script's imports of one specifier take from it. */
export interface ImportForm {
  /** Those that it imports by name, with `default`. */
  readonly names: string[];
  /** Those that it reads from a namespace, as in `namespace.member`. */
  readonly members: string[];
  usesNamespace: boolean;
}

const nameOf = (node: Identifier | Literal): string => (node.type === 'Identifier' ? node.name : String(node.value));

function* nodesIn(root: AnyNode): Generator<AnyNode> {
  const waiting: unknown[] = [root];
  while (waiting.length > 0) {
    const next = waiting.pop() as AnyNode;
    if (typeof next.type === 'string') yield next;
    for (const part of Object.values(next)) if (typeof part === 'object' && part !== null) waiting.push(part);
  }
}

/** Nothing if the text cannot be parsed. An `import()` counts only if its specifier is a plain string. */
export function readImportForms(parse: SyntaxTree, text: string): [specifier: string, ImportForm][] | undefined {
  const program = parse(text, { sourceType: 'module' }) ?? parse(text, { sourceType: 'script' });
  if (!program) return undefined;
  const forms = new Map<string, ImportForm>();
  const formOf = ({ value }: Literal): ImportForm => {
    const form = forms.get(String(value)) ?? { names: [], members: [], usesNamespace: false };
    forms.set(String(value), form);
    return form;
  };
  const namespaces = new Map<string, { form: ImportForm; declared: AnyNode }>();
  for (const node of program.body) {
    if (!('source' in node) || !node.source) continue;
    const form = formOf(node.source);
    if (node.type === 'ExportAllDeclaration') form.usesNamespace = true;
    for (const each of 'specifiers' in node ? node.specifiers : []) {
      if (each.type === 'ImportNamespaceSpecifier') namespaces.set(each.local.name, { form, declared: each.local });
      else if (each.type === 'ImportDefaultSpecifier') form.names.push('default');
      else form.names.push(nameOf(each.type === 'ImportSpecifier' ? each.imported : each.local));
    }
  }
  const discarded = new Set<AnyNode>();
  for (const node of namespaces.size > 0 || /\bimport\s{0,20}\(/.test(text) ? nodesIn(program) : []) {
    if (node.type === 'ExpressionStatement')
      discarded.add(node.expression.type === 'AwaitExpression' ? node.expression.argument : node.expression);
    else if (node.type === 'ImportExpression' && node.source.type === 'Literal')
      formOf(node.source).usesNamespace ||= !discarded.has(node);
    else if (node.type === 'MemberExpression' && node.object.type === 'Identifier' && !node.computed)
      namespaces.get(node.object.name)?.form.members.push((node.property as Identifier).name);
    else if (node.type === 'Identifier') {
      const namespace = namespaces.get(node.name);
      if (namespace && namespace.declared !== node) namespace.form.usesNamespace = true;
    }
  }
  return [...forms];
}

/**
 * For a file with no `import` or `export` that seems to use CommonJS. It is an ES module all the same if that is only in
 * comments and strings, or if it could be nothing else, as with a top-level `await`.
 */
export function isModuleAfterAll(parse: SyntaxTree, text: string): boolean {
  let usesCommonJs = false;
  const onToken = ({ start, end }: Token): void => {
    usesCommonJs ||= end - start < 8 && /^(module|exports|require)$/.test(text.slice(start, end));
  };
  if (!parse(text, { sourceType: 'module', allowReturnOutsideFunction: false, onToken })) return false;
  if (!usesCommonJs) return true;
  const mayClash = /\b(await|(const|let|class) (module|exports|require))\b/.test(text);
  return mayClash && !parse(`(function(exports,require,module){${text.replace(/^#!/, '//')}\n})`, {});
}
