import { isUtf8 } from 'node:buffer';
import { compileFunction } from 'node:vm';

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
