// The host's work on a script's text whose cost that text decides. Each entry loads its package, and gives a function
// from plain data to plain data. `parse.ts` runs those under a limit: in a browser, inside a sandbox.
import type { Options, Program, Token } from 'acorn';
import { loadPackage } from '../../../src/platform/package.js';
import { loadCompiler, loadTsconfigReader } from '../../shared/typescript/compile.js';
import { isModuleAfterAll, readImportForms } from './import-forms.js';

/** The names that a CommonJS module exports, and the modules whose names it passes on. */
export interface CommonJsExports {
  readonly exports: readonly string[];
  readonly reexports: readonly string[];
}

/** A syntax tree takes some fifty times the memory of its text. */
const MAX_PARSED_LENGTH = 4 * 1024 * 1024;
const NODE_ENV = ['process', '.', 'env', '.', 'NODE_ENV'];
/** For a file that may declare a `process` of its own. It starts with a name, so that it cannot continue the line before. */
const OWN_NODE_ENV = 'Array.of(typeof process!="undefined"&&process?.env?process.env.NODE_ENV:"production")[0]';

export const PARSERS = {
  compileTypeScript: loadCompiler,
  readTsconfig: loadTsconfigReader,
  lexCommonJs,
  staticImports,
  importForms: () => readImportForms.bind(undefined, syntaxTree()),
  isModuleAfterAll: () => isModuleAfterAll.bind(undefined, syntaxTree()),
  withNodeEnv,
};

export type Parser = keyof typeof PARSERS;
export type Parse<Name extends Parser> = ReturnType<(typeof PARSERS)[Name]>;

/** Nothing if the text has an `import` or `export` statement. */
function lexCommonJs(): (text: string) => CommonJsExports | undefined {
  const lexer: { parse(text: string): CommonJsExports } = loadPackage('cjs-module-lexer');
  return (text) => {
    try {
      return lexer.parse(text);
    } catch (error) {
      if ((error as { code?: string }).code === 'ERR_LEXER_ESM_SYNTAX') return undefined;
      // The lexer can lose its way in valid code. The engine reports a real error, with its place.
      return /^(import|export)[ {*]/m.test(text) ? undefined : { exports: [], reexports: [] };
    }
  };
}

function syntaxTree(): (text: string, options: Partial<Options>) => Program | undefined {
  const acorn: typeof import('acorn') = loadPackage('acorn');
  return (text, options) => {
    if (text.length > MAX_PARSED_LENGTH) return undefined;
    try {
      return acorn.parse(text, { ecmaVersion: 'latest', allowReturnOutsideFunction: true, ...options });
    } catch {
      return undefined;
    }
  };
}

function staticImports(): (text: string) => string[] {
  const parse = syntaxTree();
  return (text) => {
    const body = parse(text, { sourceType: 'module' })?.body ?? [];
    return body.flatMap((node) => ('source' in node && node.source ? String(node.source.value) : []));
  };
}

/** Puts "production" where the code reads `process.env.NODE_ENV`, as bundlers do. Lines stay, and usually columns too. */
function withNodeEnv(): (text: string, sourceType: 'module' | 'script') => string {
  const parse = syntaxTree();
  return (text, sourceType) => {
    const reads: [start: number, end: number][] = [];
    const recent: Token[] = [];
    let mayDeclareProcess = false;
    const textOf = (token?: Token): string => (token ? text.slice(token.start, token.end) : '');
    const isDot = (token?: Token): boolean => textOf(token) === '.' || textOf(token) === '?.';
    const onToken = (next: Token): void => {
      const read = recent.slice(-NODE_ENV.length);
      const isMatch = NODE_ENV.every((word, index) => textOf(read[index]) === word);
      if (isMatch && !isDot(recent.at(-NODE_ENV.length - 1)) && !/^(\|\||&&|\?\?|\+)?=$/.test(textOf(next)))
        reads.push([read[0].start, read[NODE_ENV.length - 1].end]);
      if (textOf(recent.at(-1)) === 'process' && !isDot(recent.at(-2)) && textOf(recent.at(-2)) !== 'typeof')
        mayDeclareProcess ||= /^([=,;)}\](]|from|of)$/.test(textOf(next));
      if (recent.push(next) > NODE_ENV.length + 1) recent.shift();
    };
    if (!parse(text, { sourceType, onToken })) return text;
    const value = mayDeclareProcess ? OWN_NODE_ENV : '"production"';
    let result = '';
    let copied = 0;
    for (const [start, end] of reads) {
      const padding = text.slice(start, end).replace(/./g, ' ').replace(/ {12}/, '');
      result += text.slice(copied, start) + value + padding;
      copied = end;
    }
    return result + text.slice(copied);
  };
}
