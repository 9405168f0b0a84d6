import { byteLength, newBytes } from '../../../src/platform/bytes/bytes.js';
import { captureMap } from '../../shared/capture.js';
import type { OpenFile, WasiFiles } from './files.js';

/** The size and the field offsets of WASI's `dirent`. */
const Entry = { size: 24, nextCookie: 0, inode: 8, nameLength: 16, type: 20 } as const;
export const FileType = { other: 0, characterDevice: 2, folder: 3, file: 4, link: 7 } as const;

/** A folder's entries as `fd_readdir` gives them, and where each starts. An entry's cookie is its position. */
interface Listing {
  readonly bytes: Uint8Array;
  readonly starts: Uint32Array;
}

/** The listings that a module is reading. They count toward the plugin's memory. */
export class Listings {
  readonly #files: WasiFiles;
  readonly #charge: (bytes: number) => void;
  readonly #byFolder = new Map<OpenFile, Listing>();

  constructor(files: WasiFiles, charge: (bytes: number) => void) {
    this.#files = files;
    this.#charge = charge;
  }

  /** The entries from `cookie` on. A folder is listed when it is read from its start, and not again for each part. */
  read(descriptor: number, cookie: bigint): Uint8Array {
    const known = cookie === 0n ? undefined : this.#byFolder.get(this.#files.get(descriptor));
    const { bytes, starts } = known ?? this.#list(descriptor);
    return bytes.subarray(starts[Number(cookie)] ?? bytes.length);
  }

  drop(folder: OpenFile): void {
    const listing = this.#byFolder.get(folder);
    if (listing) this.#charge(-listing.bytes.length - listing.starts.byteLength);
    this.#byFolder.delete(folder);
  }

  capture(): () => void {
    return captureMap(this.#byFolder);
  }

  #list(descriptor: number): Listing {
    const folder = this.#files.get(descriptor);
    const entries = this.#files.list(this.#files.pathFrom(descriptor, '.'));
    const starts = new Uint32Array(entries.length + 1);
    for (const [index, { name }] of entries.entries())
      starts[index + 1] = starts[index] + Entry.size + byteLength(name);
    this.drop(folder);
    this.#charge(starts[entries.length] + starts.byteLength);
    const bytes = newBytes(starts[entries.length]);
    const view = new DataView(bytes.buffer);
    for (const [index, { name, kind, inode }] of entries.entries()) {
      const at = starts[index];
      view.setUint32(at + Entry.nextCookie, index + 1, true);
      view.setBigUint64(at + Entry.inode, BigInt(inode), true);
      view.setUint32(at + Entry.nameLength, bytes.write(name, at + Entry.size), true);
      bytes[at + Entry.type] = FileType[kind];
    }
    this.#byFolder.set(folder, { bytes, starts });
    return { bytes, starts };
  }
}
