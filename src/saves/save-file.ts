import { PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values/values.js';
import { isUint8Array, newBytes, textOf, toBytes, viewOf } from '../platform/bytes/bytes.js';
import { sha256 } from '../platform/crypto/crypto.js';
import { ByteReader, ByteWriter, badSave, type Encoded, type Format } from './bytes.js';
import { readImage, type StoredImage, writeImage } from './stored-image.js';

const MAGIC = 'PLUGSAVE';
const HEADER_SIZE = MAGIC.length + 4;
const DIGEST_SIZE = 32;
const MAX_BYTES = 512 * 1024 * 1024;
const MAX_STATES = 100_000;
const MAX_SECTIONS = 1_000_000;
const MAX_NAME = 1024;

/** The tags of format 2. A reader skips a section with an odd tag that it does not know, and refuses an even one. */
const FileSection = { plugin: 2, shared: 4, image: 15, references: 17, extra: 19 } as const;
const PluginSection = { state: 2, digest: 11, config: 13 } as const;

export const NO_STATE: Encoded = { bytes: new Uint8Array(), format: 1 };

/** One plugin in a save. Its state has no bytes if it gave none. */
export interface StoredState {
  readonly id: string;
  readonly version: string;
  readonly state: Encoded;
  /** Only format 2 holds these two. They may be computed when they are read. */
  readonly digest?: string | undefined;
  /** The plugin's settings, without its secrets. */
  readonly config?: Encoded | undefined;
}

export interface SaveFile {
  readonly states: readonly StoredState[];
  /** `api.shared`, by key. */
  readonly shared: ReadonlyMap<string, Encoded>;
  readonly images?: readonly StoredImage[] | undefined;
  /** The table of the objects and functions in the images and in `extra`. Both are values in format 2. */
  readonly references?: Uint8Array | undefined;
  readonly extra?: Uint8Array | undefined;
}

/** Writes format 1, unless `least` or one of the values needs format 2. */
export function writeSave(file: SaveFile, least: Format): Uint8Array {
  const values = [...file.states.map(({ state }) => state), ...file.shared.values()];
  const format = values.some((value) => value.format === 2) ? 2 : least;
  const out = new ByteWriter();
  out.raw(Uint8Array.of(...toBytes(MAGIC), format, 0, 0, 0));
  if (format === 1) writeFormat1(out, file);
  else writeFormat2(out, file);
  const { written } = out;
  if (written.length + DIGEST_SIZE > MAX_BYTES || file.states.length > MAX_STATES) {
    const message = `A save holds at most ${MAX_STATES} states and ${MAX_BYTES >> 20} MiB. Leave some out, with save({ drop }), or store repeated text once, with save({ format: 2 }).`;
    throw new PluginError('LIMIT_EXCEEDED', message);
  }
  const bytes = new Uint8Array(written.length + DIGEST_SIZE);
  bytes.set(written);
  viewOf(bytes).write(sha256(written), written.length, 'hex');
  return bytes;
}

function writeFormat1(out: ByteWriter, { states, shared }: SaveFile): void {
  out.count(states.length);
  for (const { id, version, state } of states) {
    out.text(id);
    out.text(version);
    out.block(state.bytes);
  }
  out.count(shared.size);
  for (const [key, value] of shared) {
    out.text(key, 'utf16le');
    out.block(value.bytes);
  }
}

function writeFormat2(out: ByteWriter, { states, shared, images = [], references, extra }: SaveFile): void {
  for (const { id, version, state, digest, config } of states) {
    writeSection(out, FileSection.plugin, (plugin) => {
      plugin.text(id);
      plugin.text(version);
      if (state.bytes.length > 0) writeSection(plugin, PluginSection.state, (section) => writeValue(section, state));
      if (digest) writeSection(plugin, PluginSection.digest, (section) => writeDigest(section, digest));
      if (config) writeSection(plugin, PluginSection.config, (section) => writeValue(section, config));
    });
  }
  for (const [key, value] of shared) {
    writeSection(out, FileSection.shared, (section) => {
      section.text(key, 'utf16le');
      writeValue(section, value);
    });
  }
  for (const image of images) writeSection(out, FileSection.image, (section) => writeImage(section, image));
  if (references) writeSection(out, FileSection.references, (section) => section.raw(references));
  if (extra) writeSection(out, FileSection.extra, (section) => section.raw(extra));
}

function writeSection(out: ByteWriter, tag: number, write: (section: ByteWriter) => void): void {
  const section = new ByteWriter();
  write(section);
  out.count(tag);
  out.block(section.written);
}

function writeDigest(out: ByteWriter, digest: string): void {
  const bytes = newBytes(DIGEST_SIZE);
  bytes.write(digest, 0, 'hex');
  out.raw(bytes);
}

function writeValue(out: ByteWriter, { format, bytes }: Encoded): void {
  out.count(format);
  out.raw(bytes);
}

/** Checks all but the states themselves. What it gives shares no memory with `given`. */
export function readSave(given: unknown, caller = 'restore'): SaveFile {
  if ((given as Uint8Array | undefined)?.byteLength === 0) throw badSave('is empty');
  const bytes = given instanceof ArrayBuffer ? viewOf(given) : given;
  if (!isUint8Array(bytes))
    throw new PluginError(
      'BAD_SAVE',
      `${caller} was given ${describeValue(given)}. Pass a Uint8Array, such as (await loader.save()).bytes.`,
    );
  if (!MAGIC.startsWith(textOf(bytes.subarray(0, MAGIC.length), 'latin1'))) throw badSave("is not one of plugbay's");
  if (bytes.length < HEADER_SIZE + DIGEST_SIZE) throw badSave('is cut off');
  if (bytes.length > MAX_BYTES) throw badSave(`is larger than ${MAX_BYTES >> 20} MiB`);
  const format = knownFormat(viewOf(bytes).readUInt32LE(MAGIC.length));
  const body = toBytes(bytes.subarray(0, -DIGEST_SIZE));
  if (sha256(body) !== textOf(bytes.subarray(-DIGEST_SIZE), 'hex'))
    throw badSave('is damaged or cut off: its checksum is wrong');

  const input = new ByteReader(body.subarray(HEADER_SIZE));
  const file = format === 1 ? readFormat1(input) : readFormat2(input);
  if (new Set(file.states.map(({ id, version }) => `${id.length} ${id}${version}`)).size < file.states.length)
    throw badSave('has two states for one plugin');
  return file;
}

function knownFormat(format: number): Format {
  if (format === 1 || format === 2) return format;
  throw tooNew(`has format ${format}, but this release reads formats 1 and 2`);
}

function tooNew(problem: string): PluginError {
  return new PluginError('BAD_SAVE', `The save ${problem}. Open it with a newer release.`);
}

function atMost(count: number, most: number): number {
  if (count > most) throw badSave('has too many states, or too long a name');
  return count;
}

function readName(input: ByteReader): string {
  return input.text(atMost(input.count(), MAX_NAME));
}

function readFormat1(input: ByteReader): SaveFile {
  const states: StoredState[] = [];
  const shared = new Map<string, Encoded>();
  for (let left = atMost(input.count(), MAX_STATES); left > 0; left--)
    states.push({ id: readName(input), version: readName(input), state: { bytes: input.block(), format: 1 } });
  for (let left = atMost(input.count(), MAX_STATES); left > 0; left--)
    shared.set(input.block().toString('utf16le'), { bytes: input.block(), format: 1 });
  if (input.left > 0) throw badSave('has bytes after its end');
  return { states, shared };
}

function readFormat2(input: ByteReader): SaveFile {
  const states: StoredState[] = [];
  const shared = new Map<string, Encoded>();
  const images: StoredImage[] = [];
  const values = new Map<number, Uint8Array>();
  let sectionCount = 0;

  /** Gives the sections that have one of the `known` tags. */
  function* sectionsOf(outer: ByteReader, known: Record<string, number>): Generator<[tag: number, ByteReader]> {
    const tags = Object.values(known);
    while (outer.left > 0) {
      if (++sectionCount > MAX_SECTIONS) throw badSave('has too many sections');
      const tag = outer.count();
      const contents = outer.block();
      if (tags.includes(tag)) yield [tag, new ByteReader(contents)];
      else if (tag % 2 === 0) throw tooNew(`has a section with the tag ${tag}, which this release does not know`);
    }
  }

  function readPlugin(plugin: ByteReader): StoredState {
    const id = readName(plugin);
    const version = readName(plugin);
    const sections = new Map<number, ByteReader>();
    for (const [tag, section] of sectionsOf(plugin, PluginSection)) {
      if (sections.has(tag) && tag === PluginSection.state) throw badSave('has two states for one plugin');
      sections.set(tag, section);
    }
    const read = <T>(tag: number, reader: (section: ByteReader) => T): T | undefined => {
      const section = sections.get(tag);
      return section && reader(section);
    };
    return {
      id,
      version,
      state: read(PluginSection.state, readValue) ?? NO_STATE,
      digest: read(PluginSection.digest, readDigest),
      config: read(PluginSection.config, readValue),
    };
  }

  for (const [tag, section] of sectionsOf(input, FileSection)) {
    if (tag === FileSection.plugin) states.push(readPlugin(section));
    else if (tag === FileSection.shared) shared.set(section.block().toString('utf16le'), readValue(section));
    else if (tag === FileSection.image) images.push(readImage(section));
    else values.set(tag, section.block(section.left));
    atMost(Math.max(states.length, shared.size, images.length), MAX_STATES);
  }
  return {
    states,
    shared,
    images,
    references: values.get(FileSection.references),
    extra: values.get(FileSection.extra),
  };
}

function readValue(section: ByteReader): Encoded {
  const format = knownFormat(section.count());
  if (section.left === 0) throw badSave('ends in the middle of a value');
  return { format, bytes: section.block(section.left) };
}

function readDigest(section: ByteReader): string {
  if (section.left !== DIGEST_SIZE) throw badSave("has a plugin's digest of the wrong length");
  return textOf(section.block(DIGEST_SIZE), 'hex');
}
