// A plugin's image, as a section of a save holds it.
import { messageOf, PluginError } from '../contract/errors.js';
import type { Bytes } from '../platform/bytes/bytes.js';
import { deflate, inflate } from '../platform/bytes/compression.js';
import { type ByteReader, type ByteWriter, badSave } from './bytes.js';

/** Deflate cannot shrink data by more than this. */
const MAX_RATIO = 1032;
/** A restore has nothing else to do meanwhile, so it takes up to this much without a trip to another thread. */
const MAX_INLINE = 2 * 1024 * 1024;
const MAX_TEXT = 1024 * 1024;

/** Compressed bytes, and how many they stand for. */
export interface Packed {
  readonly size: number;
  readonly deflated: Uint8Array;
}

/** What has to be as it was, if the plugin is to go on from the image. Each is only ever compared. */
export interface Conditions {
  readonly digest: string;
  readonly engine: string;
  readonly host: string;
  readonly dependencies: string;
}

export interface StoredImage extends Conditions {
  readonly id: string;
  readonly version: string;
  readonly records: Packed;
  readonly memory: Packed;
}

/** Whatever fails in an image that has met all conditions is that image's fault. `plugin` names it. */
export function badImage(plugin: object, error: unknown): PluginError {
  if (error instanceof PluginError && error.code === 'BAD_SAVE') return error;
  return badSave(`has an image of ${plugin} that cannot be used (${messageOf(error)})`, error);
}

export async function pack(bytes: Uint8Array): Promise<Packed> {
  return { size: bytes.length, deflated: await deflate(bytes) };
}

/** Refuses more than `most` bytes before it unpacks any. `what` names them in errors. */
export async function unpack({ size, deflated }: Packed, most: number, what: string): Promise<Uint8Array> {
  if (size > most) {
    const message = `The save has ${what} of ${Math.ceil(size / 2 ** 20)} MB, which is past its limit. Nothing was changed; restore it without exact, or with the limits.memoryMb that it was made with.`;
    throw new PluginError('BAD_SAVE', message);
  }
  const isPossible = size <= deflated.length * MAX_RATIO;
  const bytes = isPossible ? await inflate(deflated as Bytes, size, MAX_INLINE).catch(() => undefined) : undefined;
  if (bytes?.length !== size) throw badSave(`is damaged: ${what} cannot be unpacked`);
  return bytes;
}

export function writeImage(out: ByteWriter, image: StoredImage): void {
  for (const text of [image.id, image.version, image.digest, image.engine, image.host, image.dependencies])
    out.text(text);
  for (const { size, deflated } of [image.records, image.memory]) {
    out.count(size);
    out.block(deflated);
  }
}

export function readImage(input: ByteReader): StoredImage {
  const text = (): string => {
    const size = input.count();
    if (size > MAX_TEXT) throw badSave('has an image with too long a name');
    return input.text(size);
  };
  const packed = (): Packed => ({ size: input.count(), deflated: input.block() });
  return {
    id: text(),
    version: text(),
    digest: text(),
    engine: text(),
    host: text(),
    dependencies: text(),
    records: packed(),
    memory: packed(),
  };
}
