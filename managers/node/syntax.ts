import { readFileSync } from 'node:fs';
import { compileFunction } from 'node:vm';
import { decodeText } from '../../src/contract/decode-text.js';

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
