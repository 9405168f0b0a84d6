// Compiles one file of TypeScript. Babel parses it, and edits to the text do the rest, so that all code keeps its line.
import type { ParserOptions } from '@babel/parser';
import type { Node, Program } from '@babel/types';
import { loadPackage } from '../../../src/platform/package.js';
import { DECLARATION_VISITORS, reserveExports } from './declarations.js';
import { TYPE_VISITORS } from './erase-types.js';
import { withErrorLimit } from './error-limit.js';
import { EXPORT_VISITORS } from './exports.js';
import { IMPORT_VISITORS } from './imports.js';
import { declaredBy, nameOf, startOf } from './syntax.js';
import type { Compiled, CompileOptions, Tsconfig } from './types.js';
import { Walk } from './walk.js';

type Babel = typeof import('@babel/parser');

const VISITORS = { ...TYPE_VISITORS, ...DECLARATION_VISITORS, ...IMPORT_VISITORS, ...EXPORT_VISITORS };
const SETTINGS = [
  'target',
  'useDefineForClassFields',
  'experimentalDecorators',
  'emitDecoratorMetadata',
  'verbatimModuleSyntax',
];
/** Babel reads on after these errors, with a guess. Its other such errors are a type checker's, or the engine finds them. */
const FATAL = /^(MissingSemicolon|UnexpectedToken|DeclarationMissingInitializer|InvalidLhs)$/;

/** Loads the parser, and gives the compiler. That throws a `SyntaxError` which starts with the place. */
export function loadCompiler(): (source: string, options: CompileOptions) => Compiled {
  const babel: Babel = loadPackage('@babel/parser');
  return (source, options) => {
    try {
      return compile(parse(babel, source, options), source, options);
    } catch (error) {
      const { loc, message } = error as Error & { loc?: { line: number; column: number } };
      const text = error instanceof RangeError ? 'it is nested too deeply' : message.replace(/ \(\d+:\d+\)$/, '');
      throw new SyntaxError(`${options.path}:${loc?.line ?? 1}:${(loc?.column ?? 0) + 1}: ${text}`);
    }
  };
}

function parse(babel: Babel, source: string, { path, settings }: CompileOptions): Program {
  const plugins: ParserOptions['plugins'] = [
    ['typescript', { dts: /\.d\.[cm]?ts$/.test(path) }],
    settings.experimentalDecorators ? 'decorators-legacy' : 'decorators',
    'decoratorAutoAccessors',
    'deprecatedImportAssert',
  ];
  const options: ParserOptions = {
    sourceType: 'module',
    plugins,
    errorRecovery: true,
    attachComment: false,
    allowReturnOutsideFunction: true,
    allowUndeclaredExports: true,
    createParenthesizedExpressions: true,
  };
  const { program, errors } = withErrorLimit(babel, () => babel.parse(source, options));
  const fatal = errors?.find(({ reasonCode }) => FATAL.test(reasonCode));
  if (fatal) throw fatal;
  return program;
}

function isCommonJs({ body }: Program, { path, toCommonJs }: CompileOptions): boolean {
  if (/\.[cm]ts$/.test(path)) return path.endsWith('.cts');
  if (toCommonJs || body.some(({ type }) => type === 'TSExportAssignment')) return true;
  const requires = (node: Node): boolean =>
    node.type === 'TSImportEqualsDeclaration' &&
    node.importKind !== 'type' &&
    node.moduleReference.type === 'TSExternalModuleReference';
  const definesRequire = (node: Node): boolean =>
    node.type === 'VariableDeclaration' && !node.declare && declaredBy(node).includes('require');
  return body.some(requires) && !body.some(definesRequire);
}

function compile(program: Program, source: string, options: CompileOptions): Compiled {
  const { body } = program;
  const walk = new Walk(source, options, isCommonJs(program, options), VISITORS);
  walk.visitStatements(body, program);
  const helpers = walk.finish();
  const { outline } = walk;
  if (walk.isCommonJs && body.length > 0) {
    const hasExports = outline.values.length + outline.passedOn.length + outline.stars.length > 0;
    const mark = hasExports ? 'Object.defineProperty(exports, "__esModule", { value: true });' : '';
    const strict = `${program.directives.length > 0 ? ';' : ''}"use strict";`;
    walk.edits.insertFirst(startOf(body[0]), strict + mark + reserveExports(walk) + walk.prologue.join(''));
  }
  const { code, shifts, lines } = walk.edits.apply();
  return { code: code + helpers, shifts, lines, isCommonJs: walk.isCommonJs, outline };
}

/** Loads the parser, and gives the reader of a tsconfig.json, which may have comments. A broken one sets nothing. */
export function loadTsconfigReader(): (text: string) => Tsconfig {
  const babel: Babel = loadPackage('@babel/parser');
  const entriesOf = (node: Node | undefined): Map<string, Node> =>
    new Map(
      (node?.type === 'ObjectExpression' ? node.properties : []).flatMap((each) =>
        each.type === 'ObjectProperty' && each.key.type === 'StringLiteral' ? [[nameOf(each.key), each.value]] : [],
      ),
    );
  const literalOf = (node: Node | null | undefined): unknown =>
    node?.type === 'StringLiteral' || node?.type === 'BooleanLiteral' ? node.value : undefined;
  return (text) => {
    let root: Map<string, Node>;
    try {
      root = entriesOf(babel.parseExpression(text));
    } catch {
      return { extends: [], settings: {} };
    }
    const base = root.get('extends');
    const bases = (base?.type === 'ArrayExpression' ? base.elements : [base]).map(literalOf);
    const given = [...entriesOf(root.get('compilerOptions'))].filter(([name]) => SETTINGS.includes(name));
    return {
      extends: bases.filter((each) => typeof each === 'string'),
      settings: Object.fromEntries(given.map(([name, value]) => [name, literalOf(value)])),
    };
  };
}
