// Finds the `plugin:` imports in a bundle's source. A name that is computed, or that goes to `import()` or `pcall`, is not one.
import type { BundleFiles } from '../../index.js';
import { textOf } from '../problems.js';
import { luaTokens, scriptTokens, type Token } from './tokens.js';

export interface PluginImport {
  readonly specifier: string;
  readonly file: string;
  readonly line: number;
}

const SCRIPT = /^(?!(.*\/)?node_modules\/|.*\.d\.m?ts$)(.*\.([cm]?js|m?ts)|main\.node)$/;

export async function findPluginImports(files: BundleFiles, format: string): Promise<PluginImport[]> {
  const found: PluginImport[] = [];
  for (const file of files.list().filter((path) => (format === 'lua' ? path.endsWith('.lua') : SCRIPT.test(path)))) {
    const source = textOf(files, file);
    if (!source.includes('plugin:')) continue;
    const tokens = format === 'lua' ? luaTokens(source) : await scriptTokens(source);
    for (const [index, { text, start }] of tokens.entries()) {
      const near = (offset: number): string | undefined => tokens[index + offset]?.text;
      if (!text.startsWith('"plugin:')) continue;
      const isRequired = (offset: number): boolean =>
        near(offset) === 'require' && !/^[.:]$/.test(near(offset - 1) ?? '');
      const isCall = near(-1) === '(' && near(1) === ')' && isRequired(-2);
      const isImport =
        format === 'lua' ? isCall || isRequired(-1) : isStatic(tokens, index) || (isCall && format === 'node');
      if (isImport)
        found.push({ specifier: text.slice(1), file, line: source.slice(0, start).split(/\r\n?|\n/).length });
    }
  }
  return found;
}

/** Whether the string at `index` ends an `import` or `export` statement that TypeScript does not erase. */
function isStatic(tokens: readonly Token[], index: number): boolean {
  if (tokens[index - 1]?.text !== 'from') return tokens[index - 1]?.text === 'import';
  let first = index;
  while (first > 0 && !/^(import|export)$/.test(tokens[first].text)) first--;
  return tokens[first + 1].text !== 'type' || /^(from|,)$/.test(tokens[first + 2].text);
}
