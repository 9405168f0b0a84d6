// Shared by the two JavaScript managers.
import { loadPackage } from '../../src/platform/package.js';

const VALUE_NAMESPACE =
  /^[ \t]*(?:export\s+)?namespace\s+[\w.]+\s*\{[^}]{0,4000}?\bexport\s+(?:const|let|var|function|class|enum)\b/m;

/** Loads the parser, and gives the function that strips a file's types. Lines keep their numbers. */
export function typeStripper(): (source: string, name: string) => string {
  const { transform }: typeof import('sucrase') = loadPackage('sucrase');
  return (source, name) => {
    const isTypeScript = name.endsWith('ts');
    // The parser would drop it without a word.
    const namespace = isTypeScript ? VALUE_NAMESPACE.exec(source) : null;
    if (namespace) {
      const line = source.slice(0, namespace.index).split('\n').length;
      throw new SyntaxError(
        `${name}:${line}:1: a namespace that holds values is not supported. Use a module or an object.`,
      );
    }
    try {
      return transform(source, { transforms: isTypeScript ? ['typescript'] : [], disableESTransforms: true }).code;
    } catch (error) {
      const { loc, message } = error as Error & { loc?: { line: number; column: number } };
      throw new SyntaxError(`${name}:${loc?.line ?? 1}:${loc?.column ?? 0}: ${message.replace(/ \(\d+:\d+\)$/, '')}`);
    }
  };
}
