import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import ts from 'typescript';
import { temporaryFolder } from './host.js';

/** Parsing TypeScript's own libraries takes most of a compilation, so the programs share them. */
const libraries = new Map();
const compilerHost = ts.createCompilerHost({});
const parseFile = compilerHost.getSourceFile;
compilerHost.getSourceFile = (path, ...rest) => {
  if (!path.includes('/node_modules/')) return parseFile(path, ...rest);
  if (!libraries.has(path)) libraries.set(path, parseFile(path, ...rest));
  return libraries.get(path);
};

/** Gives each error that tsc finds, as `file:line`. */
export function errorsIn(folder, names, options) {
  const program = ts.createProgram(
    names.map((name) => join(folder, name)),
    {
      strict: true,
      noEmit: true,
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.NodeNext,
      types: [],
      ...options,
    },
    compilerHost,
  );
  return names.flatMap((name) => {
    const file = program.getSourceFile(join(folder, name));
    const found = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    return found.map(({ start }) => `${name}:${file.getLineAndCharacterOfPosition(start).line + 1}`);
  });
}

/** Gives each line that the Lua language server warns of, as `file:line`. */
export function luaWarningsIn(folder) {
  const logs = temporaryFolder();
  const args = [`--check=${folder}`, '--checklevel=Warning', '--check_format=json'];
  // It exits with 1 if it has found anything, and writes its report either way.
  const { error } = spawnSync('lua-language-server', [
    ...args,
    `--logpath=${logs}`,
    `--metapath=${join(logs, 'meta')}`,
  ]);
  if (error) throw error;
  const report = JSON.parse(readFileSync(join(logs, 'check.json'), 'utf8'));
  const lines = Object.entries(report).flatMap(([file, found]) =>
    found.map(({ range }) => `${basename(file)}:${range.start.line + 1}`),
  );
  return [...new Set(lines)];
}
