// TypeScript for code that Node itself runs: a Node plugin's, or a host module of the command.
import { join, posix } from 'node:path';
import type { BundleFiles } from '../../src/index.js';
import { joinPath } from '../shared/join-path.js';
import { loadCompiler, loadTsconfigReader } from '../shared/typescript/compile.js';
import { type ProjectHost, TypeScriptProject } from '../shared/typescript/project.js';
import type { Compiled } from '../shared/typescript/types.js';
import { readSource } from './syntax.js';
import { isFile, typeScriptCandidates } from './typescript-paths.js';

export type SourceFiles = Pick<BundleFiles, 'has' | 'readText'>;
export type Compile = (path: string) => Compiled;

const FIRST_NODE_WITH_USING = 24;

export function filesIn(folder: string): SourceFiles {
  return { has: (path) => isFile(join(folder, path)), readText: (path) => readSource(join(folder, path), path) };
}

/** Gives a function that compiles each file once. With `toCommonJs`, a `.ts` file becomes CommonJS whatever it holds. */
export function compilerFor(files: SourceFiles, toCommonJs = false): Compile {
  const project = new TypeScriptProject();
  const host: ProjectHost = {
    hasUsing: Number.parseInt(process.versions.node, 10) >= FIRST_NODE_WITH_USING,
    has: (path) => files.has(path),
    read: (path) => files.readText(path),
    resolve: (importer, specifier) =>
      (specifier.startsWith('.') ? typeScriptCandidates(specifier) : [])
        .map((candidate) => joinPath(posix.dirname(importer), candidate))
        .find((path) => files.has(path)),
    compile: (source, options) => loadCompiler()(source, { ...options, toCommonJs }),
    readTsconfig: (text) => loadTsconfigReader()(text),
  };
  return (path) => project.compile(path, host);
}
