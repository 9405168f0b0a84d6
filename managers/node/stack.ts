import { sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { BundleFiles } from '../../src/index.js';
import { loadPackage } from '../../src/platform/package.js';
import { percentDecoded } from '../shared/join-path.js';
import { originalColumn } from '../shared/typescript/edits.js';
import { TYPESCRIPT } from '../shared/typescript/project.js';
import { isCommonJs } from './syntax.js';
import type { Compile } from './typescript.js';

const TYPESCRIPT_FRAME = /^(at (?:[^(]*\()?)(.+\.[cm]?ts):(\d+):(\d+)(\)?)$/;

/** Rewrites the bundle's places in a text to its own file names. */
export function withOwnNames(text: string, folder: string): string {
  return text
    .replaceAll(`${pathToFileURL(folder).href}/`, '')
    .replaceAll(folder + sep, '')
    .replace(/[?&]plugbay=[\da-z]+-\d+/g, '');
}

/** The frames of an exception that are in the bundle. */
export function ownFrames(thrown: unknown, folder: string, compile: Compile): string | undefined {
  const stack = thrown instanceof Error ? thrown.stack : undefined;
  const url = pathToFileURL(folder).href;
  const frames = String(stack ?? '')
    .split('\n')
    .filter((line) => (line.includes(folder) || line.includes(url)) && /:\d+\)?$/.test(line));
  const named = frames.map((frame) => withOwnNames(frame.trim().replace(/\b(Active|Thread)Call\./, ''), folder));
  return named.flatMap((frame) => inSource(frame, compile)).join('\n') || undefined;
}

/** Gives a frame of compiled TypeScript its column in the source. A frame of the compiler's helpers is left out. */
function inSource(frame: string, compile: Compile): string | [] {
  const [, before, path, line, column, after] = TYPESCRIPT_FRAME.exec(frame) ?? [];
  if (!path) return frame;
  try {
    const { shifts, lines } = compile(percentDecoded(path));
    return +line > lines ? [] : `${before}${path}:${line}:${originalColumn(shifts, +line, +column)}${after}`;
  } catch {
    return frame;
  }
}

/** Node does not say where an ES module's syntax error is, so the bundle's files are parsed again to find it. */
export function findSyntaxError(files: BundleFiles, main: string, compile: Compile): string | undefined {
  const { parse }: typeof import('acorn') = loadPackage('acorn');
  const others = files.list().filter((path) => /\.m?[jt]s$/.test(path) && !/(^|\/)node_modules\//.test(path));
  for (const path of [main, ...others]) {
    try {
      const code = TYPESCRIPT.test(path) ? compile(path).code : files.readText(path);
      parse(code, { ecmaVersion: 'latest', sourceType: isCommonJs(code) ? 'commonjs' : 'module' });
    } catch (error) {
      if (!(error instanceof SyntaxError)) continue;
      const { loc } = error as { loc?: { line: number; column: number } };
      if (!loc) return `at ${/^.*?:\d+:\d+/.exec(error.message)?.[0]}`;
      return String(inSource(`at ${path}:${loc.line}:${loc.column + 1}`, compile));
    }
  }
  return undefined;
}
