// What the host reads from a script's text. A plugin decides what the parsers cost, so callers use `onPluginTime`.
import type { Options, Program, Token } from 'acorn';
import type { Call } from '../../src/index.js';
import { loadPackage } from '../../src/platform/package.js';
import { runBounded } from '../../src/sandbox/index.js';

/** The names that a CommonJS module exports, and the modules whose names it passes on. */
export interface CommonJsExports {
  readonly exports: readonly string[];
  readonly reexports: readonly string[];
}

/** A syntax tree takes some fifty times the memory of its text. */
const MAX_PARSED_LENGTH = 4 * 1024 * 1024;
const NODE_ENV = ['process', '.', 'env', '.', 'NODE_ENV'];

export function onPluginTime<T>(call: Call, work: () => T): T {
  return runBounded(work, call.deadline - performance.now() + 1, () => {
    call.checkTime();
    return new Error('reading a module took too long');
  });
}

/** A quick test that spares most ES modules the lexer. */
export function mentionsCommonJs(text: string): boolean {
  return /\bmodule(\.exports|\[)|\bexports ?[.[,)]|\brequire ?\(|\btypeof (module|exports)\b/.test(text);
}

/** Whether it is a UMD file that needs no other, and so can run as a plain script that sets a global. */
export function standsAlone(text: string): boolean {
  return /\btypeof (module|exports)\b/.test(text) && !/(?<![.\w])require ?\(/.test(text);
}

/** Nothing if the text has an `import` or `export` statement. */
export function lexCommonJs(text: string, call: Call): CommonJsExports | undefined {
  const lexer: { parse(text: string): CommonJsExports } = loadPackage('cjs-module-lexer');
  return onPluginTime(call, () => {
    try {
      return lexer.parse(text);
    } catch (error) {
      if ((error as { code?: string }).code === 'ERR_LEXER_ESM_SYNTAX') return undefined;
      // The lexer can lose its way in valid code. The engine reports a real error, with its place.
      return /^(import|export)[ {*]/m.test(text) ? undefined : { exports: [], reexports: [] };
    }
  });
}

function parse(text: string, call: Call, options: Partial<Options>): Program | undefined {
  if (text.length > MAX_PARSED_LENGTH) return undefined;
  const acorn: typeof import('acorn') = loadPackage('acorn');
  return onPluginTime(call, () => {
    try {
      return acorn.parse(text, { ecmaVersion: 'latest', allowReturnOutsideFunction: true, ...options });
    } catch {
      return undefined;
    }
  });
}

/** All of a module's static imports, and what only looks like one in a comment or a string. */
export function likelyImports(text: string): string[] {
  return Array.from(text.matchAll(/\b(?:from|import)\s{0,20}['"]([^'"\n]{1,300})['"]/g), (match) => match[1]);
}

export function staticImports(text: string, call: Call): string[] {
  const body = parse(text, call, { sourceType: 'module' })?.body ?? [];
  return body.flatMap((node) => ('source' in node && node.source ? String(node.source.value) : []));
}

/** Puts "production" where the code reads `process.env.NODE_ENV`, as bundlers do. Lines and columns stay. */
export function withNodeEnv(text: string, sourceType: 'module' | 'script', call: Call): string {
  if (!text.includes('process.env.NODE_ENV')) return text;
  const parts: string[] = [];
  const recent: Token[] = [];
  let copied = 0;
  const textOf = (token?: Token): string => (token ? text.slice(token.start, token.end) : '');
  const onToken = (next: Token): void => {
    const read = recent.slice(-NODE_ENV.length);
    const before = textOf(recent.at(-NODE_ENV.length - 1));
    const isMatch = NODE_ENV.every((word, index) => textOf(read[index]) === word);
    if (isMatch && before !== '.' && before !== '?.' && !/^(\|\||&&|\?\?|\+)?=$/.test(textOf(next))) {
      const [{ start }, { end }] = [read[0], read[NODE_ENV.length - 1]];
      parts.push(
        text.slice(copied, start),
        '"production"',
        text.slice(start, end).replace(/./g, ' ').replace(/ {12}/, ''),
      );
      copied = end;
    }
    if (recent.push(next) > NODE_ENV.length + 1) recent.shift();
  };
  return parse(text, call, { sourceType, onToken }) ? parts.join('') + text.slice(copied) : text;
}
