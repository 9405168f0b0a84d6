// Shared by the two JavaScript managers: what can be found wrong in a bundle's modules without running them.
import type { Node } from 'acorn';
import { type BundleFiles, PluginError } from '../src/index.js';

interface Scripts {
  readonly files: BundleFiles;
  readonly main: string;
  /** Gives a file's JavaScript, and whether it is CommonJS. */
  read(path: string): { source: string; isCommonJs?: boolean };
  /** Gives the file that an import means, if it is to be checked too. Throws if there is none. */
  resolve?(importer: string, specifier: string): string;
}

const SCRIPT = /\.(m?[jt]s|cjs)$/;

/** Parses the main file and what it imports; without `resolve`, all of the bundle's own scripts. */
export async function checkScripts({ files, main, read, resolve }: Scripts): Promise<PluginError[]> {
  const { parse } = await import('acorn');
  const isOwn = (path: string): boolean => SCRIPT.test(path) && !/(^|\/)node_modules\/|\.d\.m?ts$/.test(path);
  const paths = new Set([main, ...(resolve ? [] : files.list().filter(isOwn))]);
  const problems: PluginError[] = [];
  const report = (thrown: unknown, path: string, line?: number): void => {
    const { message, loc } = thrown as Error & { loc?: { line: number; column: number } };
    const text = loc ? `${path}:${loc.line}:${loc.column + 1}: ${message.replace(/ \(\d+:\d+\)$/, '')}` : message;
    const place = line ? `${path}:${line}` : /^[^\n:]+:\d+(:\d+)?/.exec(text)?.[0];
    const code = thrown instanceof PluginError ? thrown.code : 'SCRIPT_ERROR';
    const remedy = text.endsWith('.') ? '' : '. Correct the source.';
    problems.push(new PluginError(code, text + remedy, { guestStack: place && `at ${place}` }));
  };
  for (const path of paths) {
    try {
      const { source, isCommonJs } = read(path);
      const program = parse(source, {
        ecmaVersion: 'latest',
        sourceType: isCommonJs ? 'script' : 'module',
        allowReturnOutsideFunction: isCommonJs,
        locations: true,
      });
      for (const { specifier, line } of resolve ? importsIn(program) : []) {
        try {
          paths.add(resolve?.(path, specifier) ?? main);
        } catch (error) {
          report(error, path, line);
        }
      }
    } catch (error) {
      report(error, path);
    }
  }
  return problems;
}

/** Its static imports. An `import()` may be one that the code expects to fail. */
function importsIn({ body }: { body: Node[] }): { specifier: string; line: number | undefined }[] {
  return body.flatMap((node) => {
    const specifier = (node as { source?: { value: unknown } | null }).source?.value;
    return typeof specifier === 'string' ? [{ specifier, line: node.loc?.start.line }] : [];
  });
}
