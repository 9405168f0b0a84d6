// Shared by the two JavaScript managers: what can be found wrong in a bundle's modules without running them.

import type { AnyNode, ecmaVersion, Identifier, Literal, Program } from 'acorn';
import { PluginError } from '../../src/index.js';
import { ownModule } from '../../src/platform/embedded.js';
import { originalColumn, type Shift } from './typescript/edits.js';

interface Scripts {
  /** Where to start. What these import is checked too. */
  readonly paths: readonly string[];
  /** The newest edition of the language that the engine has. */
  readonly edition: ecmaVersion;
  /** Gives a file's JavaScript, and whether it is CommonJS. If so, `names` are those that can be imported from it. */
  read(path: string): { source: string; isCommonJs?: boolean; names?: readonly string[] };
  /** How compiling has moved a file's columns, if it has. */
  shiftsOf(path: string): readonly Shift[] | undefined;
  /** Gives the bundle's file that an import means; nothing if it lies outside. Throws if it cannot be met. */
  resolve(importer: string, specifier: string): string | undefined;
  /** The same for a `require`. Without it, those are not followed. */
  resolveRequired?(importer: string, specifier: string): string | undefined;
}

interface Import {
  readonly specifier: string;
  readonly names: readonly string[];
  readonly line: number | undefined;
}

export async function checkScripts({
  paths: first,
  edition,
  read,
  shiftsOf,
  resolve,
  resolveRequired,
}: Scripts): Promise<PluginError[]> {
  const { parse } = await ownModule(import('acorn'));
  const paths = new Set(first);
  const problems: PluginError[] = [];
  const exported = new Map<string, ReadonlySet<string> | undefined>();
  const links: (Import & { from: string; to: string })[] = [];
  for (const path of paths) {
    try {
      const { source, isCommonJs, names } = read(path);
      const sourceType = isCommonJs ? 'script' : 'module';
      const program = parse(source, {
        ecmaVersion: edition,
        sourceType,
        allowReturnOutsideFunction: isCommonJs,
        locations: true,
      });
      if (!isCommonJs) exported.set(path, exportsOf(program));
      else if (names) exported.set(path, new Set(names));
      const follow = isCommonJs ? resolveRequired : resolve;
      for (const wanted of isCommonJs ? requiresOf(program) : importsOf(program)) {
        try {
          const to = follow?.(path, wanted.specifier);
          if (to !== undefined && paths.add(to)) links.push({ ...wanted, from: path, to });
        } catch (error) {
          problems.push(asProblem(error, path, wanted.line));
        }
      }
    } catch (error) {
      const { loc } = error as { loc?: { line: number; column: number } };
      if (loc) loc.column = originalColumn(shiftsOf(path) ?? [], loc.line, loc.column + 1) - 1;
      problems.push(asProblem(error, path));
    }
  }
  for (const { from, to, names, line } of links) {
    const missing = names.filter((name) => exported.get(to)?.has(name) === false).join(', ');
    if (missing)
      problems.push(asProblem(new Error(`${from} imports ${missing}, which ${to} does not export`), from, line));
  }
  return problems;
}

function asProblem(thrown: unknown, path: string, line?: number): PluginError {
  const { message, loc } = thrown as Error & { loc?: { line: number; column: number } };
  const text = loc ? `${path}:${loc.line}:${loc.column + 1}: ${message.replace(/ \(\d+:\d+\)$/, '')}` : message;
  const place = line ? `${path}:${line}` : /^[^\n:]+:\d+(:\d+)?/.exec(text)?.[0];
  const code = thrown instanceof PluginError ? thrown.code : 'SCRIPT_ERROR';
  return new PluginError(code, text.endsWith('.') ? text : `${text}. Correct the source.`, {
    guestStack: place && `at ${place}`,
  });
}

const nameOf = (node: Identifier | Literal): string => (node.type === 'Identifier' ? node.name : String(node.value));

/** Its static imports. An `import()` may be one that the code expects to fail. */
function importsOf({ body }: Program): Import[] {
  return body.flatMap((node) => {
    if (!('source' in node) || !node.source) return [];
    const names = ('specifiers' in node ? node.specifiers : []).flatMap((each) => {
      if (each.type === 'ImportNamespaceSpecifier') return [];
      return each.type === 'ImportDefaultSpecifier'
        ? 'default'
        : nameOf(each.type === 'ImportSpecifier' ? each.imported : each.local);
    });
    return { specifier: nameOf(node.source), names, line: node.loc?.start.line };
  });
}

/** The calls of `require` that are sure to run: statements and declarations at the top level, before any `return`. */
function requiresOf({ body }: Program): Import[] {
  const required = (node: AnyNode | null | undefined): Import[] => {
    if (node?.type === 'VariableDeclaration') return node.declarations.flatMap(({ init }) => required(init));
    if (node?.type === 'ExpressionStatement') return required(node.expression);
    if (node?.type === 'AssignmentExpression' && node.operator === '=') return required(node.right);
    if (node?.type === 'MemberExpression') return required(node.object);
    if (node?.type !== 'CallExpression') return [];
    const [first] = node.arguments;
    return node.callee.type === 'Identifier' && node.callee.name === 'require' && first?.type === 'Literal'
      ? [{ specifier: nameOf(first), names: [], line: node.loc?.start.line }]
      : required(node.callee);
  };
  const returns = (node: AnyNode): boolean =>
    node.type === 'ReturnStatement' ||
    (node.type === 'IfStatement' && returns(node.consequent)) ||
    (node.type === 'BlockStatement' && node.body.some(returns));
  const end = body.findIndex(returns);
  return body.slice(0, end < 0 ? undefined : end).flatMap(required);
}

/** Nothing where `export *` or a pattern hides them. */
function exportsOf({ body }: Program): Set<string> | undefined {
  const names = body.flatMap((node): (string | undefined)[] => {
    if (node.type === 'ExportDefaultDeclaration') return ['default'];
    if (node.type === 'ExportAllDeclaration') return [undefined];
    if (node.type !== 'ExportNamedDeclaration') return [];
    const { declaration, specifiers } = node;
    if (!declaration) return specifiers.map(({ exported }) => nameOf(exported));
    const declared = declaration.type === 'VariableDeclaration' ? declaration.declarations : [declaration];
    return declared.map(({ id }) => (id.type === 'Identifier' ? id.name : undefined));
  });
  return names.includes(undefined) ? undefined : new Set(names as string[]);
}
