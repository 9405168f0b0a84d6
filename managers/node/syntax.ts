import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { decodeText } from '../../src/contract/decode-text.js';
import { isInside } from '../../src/platform/files/paths.js';

/** What is thrown here passes through Node's own loader, as a plain error. */
export function readSource(path: string, name: string): string {
  return decodeText(readFileSync(path), name, (message) => new Error(message));
}

/** Whether a file uses CommonJS and nothing that only an ES module may. */
export function isCommonJs(source: string): boolean {
  if (!/\b(require|module|exports|__dirname|__filename)\b/.test(source)) return false;
  try {
    compileFunction(source.replace(/^#!/, '//'), ['exports', 'require', 'module', '__filename', '__dirname']);
    return true;
  } catch {
    return !/^\s*(import|export)\b(?!\s*\()|\bimport\.meta\b|\bawait\b/m.test(source);
  }
}

/** An id may be anything that cannot be a folder's name. */
export function sharedFolderName(id: string): string {
  return `plugin-${encodeURIComponent(id).replaceAll('*', '%2A')}`;
}

/** The file that `plugin:<id>/<path>` means, in the folder of a load's shared code. */
export function findShared(specifier: string, folder: string | undefined): string {
  const [, id = '', path = ''] = /^plugin:([^/]+)\/(.+)$/s.exec(specifier) ?? [];
  const root = folder && join(folder, sharedFolderName(id));
  const candidates = root ? ['', '.js', '.ts', '/index.js'].map((ending) => join(root, path + ending)) : [];
  const found = candidates.find(
    (file) => isInside(root as string, file) && statSync(file, { throwIfNoEntry: false })?.isFile(),
  );
  if (found) return found;
  throw new Error(
    `nobody shares ${JSON.stringify(specifier)} with it. A Node plugin can import what a declared dependency lists in shares, under [plugbay] in its config.toml, if that is a Node bundle too.`,
  );
}
