// Module hooks with which a host module and the files that it imports may be TypeScript, on every version of Node.
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compilerFor, filesIn } from '../../managers/node/typescript.js';
import { withTypeScriptEnding } from '../../managers/node/typescript-paths.js';

/** A Node plugin's files have a query in their URLs, and are left to their manager. */
const TYPESCRIPT = /^file:[^?]*\.m?ts$/;

export function resolve<T>(
  specifier: string,
  context: { parentURL?: string },
  next: (specifier: string, context: object) => T,
): T {
  const { parentURL = '' } = context;
  return next(TYPESCRIPT.test(parentURL) ? withTypeScriptEnding(specifier, parentURL) : specifier, context);
}

export function load<T>(url: string, context: object, next: (url: string, context: object) => T): T | object {
  if (!TYPESCRIPT.test(url)) return next(url, context);
  const path = fileURLToPath(url);
  const { code, isCommonJs } = compilerFor(filesIn(''))(path.replaceAll(sep, '/'));
  if (isCommonJs)
    throw new SyntaxError(
      `${path} has "export =" or "import x = require", but must be an ES module. Write "export default" and "import x from"`,
    );
  return { format: 'module', source: code, shortCircuit: true };
}
