import { PluginError } from '../../contract/errors.js';
import { quote } from '../../contract/text.js';
import { describeValue, isPlainObject } from '../../contract/values/values.js';
import { byteLength, isArrayBuffer, isUint8Array, toBytes, viewOf } from '../../platform/bytes/bytes.js';
import { type FileEntry, FileTable } from '../files.js';
import { checkEntryCount, checkSize } from '../limits.js';
import { isLitter, normalizePath } from '../paths.js';
import type { Stored } from './unpack.js';

/** A bundle's files, held in memory. The loader takes such a bundle wherever it takes a path. */
export interface MemoryBundle {
  /** `<id>-v<version>.<format>`. */
  readonly name: string;
  /** Each file's contents, under the file's path. */
  readonly files: Readonly<Record<string, string | Uint8Array>>;
}

/** A zip or a single file, held in memory. The loader takes such a bundle wherever it takes a path. */
export interface BytesBundle {
  /** The file's name: `<id>-v<version>.<format>`, with or without `.zip`. */
  readonly name: string;
  readonly bytes: Uint8Array | ArrayBuffer;
}

/** @internal Its type needs Node's, which a page's project lacks. */
export interface HeldBundle {
  readonly name: string;
  readonly stored: Stored;
}

/** @internal Copies a bundle that was given in memory, under the rules and limits of any bundle. Nothing if `given` is no such bundle. */
export function holdInMemory(given: unknown): HeldBundle | undefined {
  const { name, files, bytes } = (given ?? {}) as Partial<MemoryBundle & BytesBundle>;
  if (typeof name !== 'string') return undefined;
  const refuse = (problem: string): never => {
    throw new PluginError('BAD_VALUE', `In the bundle ${quote(name)}, ${problem}.`);
  };
  if (/[\\/\0]/.test(name)) refuse('the name is a path. Give <id>-v<version>.<format> alone');
  if (isPlainObject(files)) return { name, stored: copyFiles(files as MemoryBundle['files'], refuse) };
  if (!isUint8Array(bytes) && !isArrayBuffer(bytes)) {
    const remedy =
      'Give { name, bytes } with a Uint8Array, such as new Uint8Array(await file.arrayBuffer()), or { name, files }';
    const problem = given instanceof Blob ? 'the File has not been read' : `bytes is ${describeValue(bytes)}`;
    return refuse(`${problem}. ${remedy}`);
  }
  checkSize(bytes.byteLength);
  return { name, stored: toBytes(viewOf(bytes)) };
}

function copyFiles(files: MemoryBundle['files'], refuse: (problem: string) => never): FileTable {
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
