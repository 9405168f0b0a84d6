import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { namesFolder } from '../shared/join-path.js';

/** What a relative import in TypeScript may mean. It has `./util.js` or `./util` written for `util.ts`. */
export function typeScriptCandidates(specifier: string): string[] {
  const indexes = ['ts', 'js'].map((ending) => `${specifier.replace(/\/$/, '')}/index.${ending}`);
  if (namesFolder(specifier)) return indexes;
  return [specifier, specifier.replace(/js(?=$|[?#])/, 'ts'), `${specifier}.ts`, `${specifier}.js`, ...indexes];
}

export function isFile(path: string | URL): boolean {
  try {
    return statSync(path instanceof URL ? fileURLToPath(path) : path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    return false;
  }
}

/** The specifier with which Node finds what an import in the module at the URL `parent` means. */
export function withTypeScriptEnding(specifier: string, parent: string): string {
  if (!specifier.startsWith('.') || !/\.[cm]?ts(\?|$)/.test(parent)) return specifier;
  return typeScriptCandidates(specifier).find((candidate) => isFile(new URL(candidate, parent))) ?? specifier;
}
