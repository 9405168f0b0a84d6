import type { Call } from '../../../src/index.js';
import { bringIn } from '../../../src/platform/package.js';
import { ToolSandbox } from '../tools/tool-sandbox.browser.js';
import { mentionsCommonJs } from './module-syntax.js';
import type { Parse, Parser } from './parsers.js';

/** About what a browser reads of the slowest source map. */
const CHARACTERS_PER_MS = 16 * 1024;

const sandbox = new ToolSandbox('parsers');

/** A parser cannot be downloaded in the middle of a call, so the files say beforehand which may be needed. */
export async function prepareParsers(paths: () => Iterable<string>, read: (path: string) => string): Promise<void> {
  const all = [...paths()];
  const hasTypes = all.some((path) => /\.[cm]?tsx?$/.test(path) && !/\.d\.[cm]?ts$/.test(path));
  const hasPackages = all.some((path) => /(^|\/)node_modules\//.test(path));
  // A module's name needs no ending, least of all one of the host's.
  const mayBeCommonJs = (path: string): boolean => {
    try {
      return path.endsWith('.cjs') || (!/\.(mjs|json|map|md|d\.[cm]?ts)$/.test(path) && mentionsCommonJs(read(path)));
    } catch {
      // An import of a file that is no text reports that.
      return false;
    }
  };
  const needsSyntax = hasTypes || hasPackages || all.some(mayBeCommonJs);
  await Promise.all([
    bringIn(() => import('embedded:quickjs')),
    bringIn(() => import('embedded:parsers')),
    needsSyntax && bringIn(() => import('embedded:acorn')),
    hasTypes && bringIn(() => import('embedded:typescript')),
  ]);
  // Starting the parsers takes longer than a game gives a call, so no call pays for it.
  const tools: (Parser | false)[] = ['lexCommonJs', 'importForms', hasTypes && 'compileTypeScript'];
  if (needsSyntax) sandbox.prepare(...tools.filter((name) => name !== false));
}

export function parse<Name extends Parser>(
  call: Call,
  name: Name,
  ...args: Parameters<Parse<Name>>
): ReturnType<Parse<Name>> {
  return sandbox.run(call, name, args) as ReturnType<Parse<Name>>;
}

/** Nothing can stop the work here, so work that may not end in time is not begun. */
export function runLinear<T>(work: () => T, ms: number, length: number): T {
  if (length > ms * CHARACTERS_PER_MS) throw new Error('it would take too long');
  return work();
}
