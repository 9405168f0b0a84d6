import { PluginError } from '../contract/errors.js';
import { quote } from '../contract/text.js';
import { describeValue } from '../contract/values.js';
import { byteLength, isUint8Array, toBytes } from '../platform/bytes.js';
import { type FileEntry, FileTable } from './files.js';
import { checkEntryCount, checkSize } from './limits.js';
import { isLitter, normalizePath } from './paths.js';

/** A bundle that is on no disk. It can be given wherever a bundle's path can. */
export interface MemoryBundle {
  /** `<id>-v<version>.<format>`. */
  readonly name: string;
  /** Contents by path. */
  readonly files: Readonly<Record<string, string | Uint8Array>>;
}

/** Copies the files, under the rules and limits of any bundle. */
export function readMemory({ name, files }: MemoryBundle): FileTable {
  const refuse = (problem: string): never => {
    throw new PluginError('BAD_VALUE', `In the bundle ${quote(name)}, ${problem}.`);
  };
  if (/[\\/\0]/.test(name)) refuse('the name is a path. Give <id>-v<version>.<format> alone');
  const entries = new Map<string, FileEntry>();
  let bytes = 0;
  for (const [given, content] of Object.entries(files)) {
    const path = normalizePath(given) || refuse(`${quote(given)} leads outside. Give a path from the bundle's root`);
    if (typeof content !== 'string' && !isUint8Array(content))
      refuse(`${quote(given)} is ${describeValue(content)}. Give a string or bytes`);
    if (entries.has(path)) refuse(`two files are named ${quote(path)}, in different spellings. Remove one`);
    bytes += byteLength(content);
    checkSize(bytes);
    if (!isLitter(path)) checkEntryCount(entries.set(path, { content: toBytes(content) }).size);
  }
  return new FileTable(entries);
}
