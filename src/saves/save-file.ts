import { PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values/values.js';
import { isUint8Array, textOf, toBytes, viewOf } from '../platform/bytes/bytes.js';
import { sha256 } from '../platform/crypto/crypto.js';
import { ByteReader, ByteWriter, badSave } from './bytes.js';

const MAGIC = 'PLUGSAVE';
const FORMAT = 1;
const HEADER_SIZE = MAGIC.length + 4;
const DIGEST_SIZE = 32;
const MAX_BYTES = 512 * 1024 * 1024;
const MAX_STATES = 100_000;
const MAX_NAME = 1024;

/** One plugin in a save. Its state is empty if it gave none. */
export interface StoredState {
  readonly id: string;
  readonly version: string;
  readonly state: Uint8Array;
}

export interface SaveFile {
  readonly states: readonly StoredState[];
  /** `api.shared`, by key. */
  readonly shared: ReadonlyMap<string, Uint8Array>;
}

export function writeSave({ states, shared }: SaveFile): Uint8Array {
  const out = new ByteWriter();
  out.raw(Uint8Array.of(...toBytes(MAGIC), FORMAT, 0, 0, 0));
  out.count(states.length);
  for (const { id, version, state } of states) {
    out.text(id);
    out.text(version);
    out.block(state);
  }
  out.count(shared.size);
  for (const [key, value] of shared) {
    out.text(key, 'utf16le');
    out.block(value);
  }
  const { written } = out;
  if (written.length + DIGEST_SIZE > MAX_BYTES || states.length > MAX_STATES) {
    const message = `A save holds at most ${MAX_STATES} states and ${MAX_BYTES >> 20} MiB. Leave some out, with save({ drop }).`;
    throw new PluginError('LIMIT_EXCEEDED', message);
  }
  const bytes = new Uint8Array(written.length + DIGEST_SIZE);
  bytes.set(written);
  viewOf(bytes).write(sha256(written), written.length, 'hex');
  return bytes;
}

/** Checks all but the states themselves. What it gives shares no memory with `given`. */
export function readSave(given: unknown): SaveFile {
  if ((given as Uint8Array | undefined)?.byteLength === 0) throw badSave('is empty');
  const bytes = given instanceof ArrayBuffer ? viewOf(given) : given;
  if (!isUint8Array(bytes))
    throw new PluginError(
      'BAD_SAVE',
      `restore was given ${describeValue(given)}. Pass a Uint8Array, such as (await loader.save()).bytes.`,
    );
  if (!MAGIC.startsWith(textOf(bytes.subarray(0, MAGIC.length), 'latin1'))) throw badSave("is not one of plugbay's");
  if (bytes.length < HEADER_SIZE + DIGEST_SIZE) throw badSave('is cut off');
  if (bytes.length > MAX_BYTES) throw badSave(`is larger than ${MAX_BYTES >> 20} MiB`);
  const format = viewOf(bytes).readUInt32LE(MAGIC.length);
  if (format !== FORMAT)
    throw new PluginError(
      'BAD_SAVE',
      `The save has format ${format}, but this release reads format ${FORMAT}. Open it with a newer release.`,
    );
  const body = toBytes(bytes.subarray(0, -DIGEST_SIZE));
  if (sha256(body) !== textOf(bytes.subarray(-DIGEST_SIZE), 'hex'))
    throw badSave('is damaged or cut off: its checksum is wrong');

  const input = new ByteReader(body.subarray(HEADER_SIZE));
  const atMost = (most: number): number => {
    const count = input.count();
    if (count > most) throw badSave('has too many states, or too long a name');
    return count;
  };
  const states = Array.from({ length: atMost(MAX_STATES) }, () => ({
    ...{ id: input.text(atMost(MAX_NAME)), version: input.text(atMost(MAX_NAME)) },
    state: input.block(),
  }));
  const shared = new Map(
    Array.from({ length: atMost(MAX_STATES) }, () => [input.block().toString('utf16le'), input.block()] as const),
  );
  if (input.left > 0) throw badSave('has bytes after its end');
  if (new Set(states.map(({ id, version }) => `${id.length} ${id}${version}`)).size < states.length)
    throw badSave('has two states for one plugin');
  return { states, shared };
}
