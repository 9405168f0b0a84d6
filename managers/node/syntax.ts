import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';

const require = createRequire(import.meta.url);

/** Source text, by the rule of `BundleFiles.readText`, which the hooks' thread cannot reach. */
export function decode(bytes: Buffer, name: string): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return bytes.toString('utf16le', 2);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return bytes.swap16().toString('utf16le', 2);
  if (!isUtf8(bytes))
    throw new Error(`${name} is encoded in a legacy code page such as Windows-1252 or Latin-1. Save it as UTF-8.`);
  return bytes.toString().replace(/^\ufeff/, '');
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

/** Lines keep their numbers. A syntax error's message starts with its place. */
export function stripTypes(source: string, name: string): string {
  const { transform }: typeof import('sucrase') = require('sucrase');
  try {
    return transform(source, { transforms: name.endsWith('ts') ? ['typescript'] : [], disableESTransforms: true }).code;
  } catch (error) {
    const { loc, message } = error as Error & { loc?: { line: number; column: number } };
    throw new SyntaxError(`${name}:${loc?.line ?? 1}:${loc?.column ?? 0}: ${message.replace(/ \(\d+:\d+\)$/, '')}`);
  }
}
