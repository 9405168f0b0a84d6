import { sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { BundleFiles } from '../../src/index.js';
import { typeStripper } from '../shared/typescript.js';

/** Rewrites the bundle's places in a text to its own file names. */
export function withOwnNames(text: string, folder: string): string {
  return text
    .replaceAll(`${pathToFileURL(folder).href}/`, '')
    .replaceAll(folder + sep, '')
    .replace(/[?&]plugbay=[\da-z]+-\d+/g, '');
}

/** The frames of an exception that are in the bundle. */
export function ownFrames(thrown: unknown, folder: string): string | undefined {
  const stack = thrown instanceof Error ? thrown.stack : undefined;
  const url = pathToFileURL(folder).href;
  const frames = String(stack ?? '')
    .split('\n')
    .filter((line) => (line.includes(folder) || line.includes(url)) && /:\d+\)?$/.test(line));
  return (
    withOwnNames(frames.map((frame) => frame.trim().replace(/\b(Active|Thread)Call\./, '')).join('\n'), folder) ||
    undefined
  );
}

/** Node does not say where an ES module's syntax error is, so the bundle's files are parsed again to find it. */
export function findSyntaxError(files: BundleFiles, main: string): string | undefined {
  const others = files.list().filter((path) => /\.m?[jt]s$/.test(path) && !/(^|\/)node_modules\//.test(path));
  for (const path of [main, ...others]) {
    try {
      typeStripper()(files.readText(path), path);
    } catch (error) {
      if (error instanceof SyntaxError) return `at ${/^.*?:\d+:\d+/.exec(error.message)?.[0]}`;
    }
  }
  return undefined;
}
