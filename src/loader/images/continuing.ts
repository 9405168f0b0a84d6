import type { Source } from '../../bundle/source.js';
import type { Bundle } from '../../contract/bundle.js';
import { attribute, messageOf, PluginError } from '../../contract/errors.js';
import { NO_SCOPE } from '../../contract/images/codecs.js';
import type { InstanceImage } from '../../contract/manager.js';
import { MAX_BYTES } from '../../contract/values/values.js';
import type { SaveFile } from '../../saves/save-file.js';
import { badImage, type StoredImage, unpack } from '../../saves/stored-image.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { askManager } from '../catalogue/managers.js';
import { classesDigest, namesDigest } from '../services/host-digest.js';
import { Imaging } from '../services/imaging.js';
import type { Services } from '../services/plugin-api.js';
import { changeBetween, conditionsOf, dependenciesFor, dropOrphans } from './conditions.js';
import { Continuation } from './continuation.js';
import { decodeData, RECORDS, type Records } from './records.js';
import { ReferenceReader } from './reference-reader.js';
import { ownerName } from './references.js';

/** About what an engine has before any plugin code runs, which `memoryMb` does not count. */
const ENGINE_BYTES = 2 * 2 ** 20;
/** An image has four bytes of its own for each 4 KiB of memory. */
const MOST_PER_BYTE = 1.001;
const MAX_MEMORY = 2 ** 31;
const MAX_RECORDS = 2 * MAX_BYTES;

interface Candidate {
  readonly image: StoredImage;
  readonly dependencies: readonly Entry[];
}

/** Decides which plugins of a restore go on from their images, and joins those to one another and to the host. */
export class Continuing {
  readonly #services: Services;
  readonly #file: SaveFile;
  readonly #chosen = new Map<Entry, Candidate>();
  readonly #reasons = new Map<Entry, string>();
  readonly #records = new Map<Runtime, Records>();
  #continuations: Continuation[] = [];
  #references: ReferenceReader | undefined;

  constructor(services: Services, file: SaveFile) {
    this.#services = services;
    this.#file = file;
  }

  get hasReplayed(): boolean {
    return this.#continuations.some(({ records }) => records.replays.length > 0);
  }

  has(entry: Entry): boolean {
    return this.#chosen.has(entry);
  }

  /** `sources` has all the plugins that are going to run. */
  async choose(sources: ReadonlyMap<Entry, Source>): Promise<void> {
    const { registry, settings, host } = this.#services;
    const images = new Map(this.#file.images?.map((image) => [ownerName(image), image]));
    const hostDigests = [namesDigest(host).digest, classesDigest(host)];
    for (const [entry, source] of sources) {
      const { bundle, manager } = source;
      const image = images.get(ownerName(bundle));
      const isHere = settings.isolationOf(bundle.id) === 'none' || manager.hasNoCode;
      const key = image && isHere ? await askManager(manager, 'imageKey', manager.imageKey?.(bundle)) : undefined;
      const dependencies = dependenciesFor(registry, entry, source, (other) => sources.has(other));
      let reason: string | undefined;
      if (!image) reason = 'the save has no image of this version of it';
      else if (key === undefined) reason = isHere ? 'its engine has no images' : "it runs off the host's thread";
      else if (!isReadable(source)) reason = 'one of its files can no longer be read';
      else reason = changeBetween(image, conditionsOf(settings, source, key, hostDigests, dependencies));
      if (reason) this.#reasons.set(entry, reason);
      else this.#chosen.set(entry, { image: image as StoredImage, dependencies });
    }
    this.#dropOrphans();
  }

  /** Has a plugin start from its state after all, and forgets the attempt that has failed. */
  giveUp(entry: Entry, reason: string): void {
    this.#chosen.delete(entry);
    this.#reasons.set(entry, reason);
    this.#dropOrphans();
    this.#records.clear();
    this.#continuations = [];
    this.#references = undefined;
  }

  /** Unpacks a plugin's image, just before its engine starts. */
  async open(entry: Entry, runtime: Runtime): Promise<InstanceImage> {
    const { image } = this.#chosen.get(entry) as Candidate;
    const { bundle, limits } = runtime;
    const most = Math.min(limits.memoryMb * 2 ** 20 + ENGINE_BYTES, MAX_MEMORY) * MOST_PER_BYTE;
    const memory = await unpack(image.memory, most, `an image of ${bundle}`);
    const bytes = await unpack(image.records, MAX_RECORDS, `an image of ${bundle}`);
    const records = RECORDS.read(decodeData(bytes, `${bundle}`), NO_SCOPE);
    this.#records.set(runtime, records);
    (Imaging.of(runtime) as Imaging).kitData = records.kit;
    return { memory, data: records.engine };
  }

  /** A plugin that this host refuses, as for its settings or its version, is left to fail in the usual way. */
  explainStart(error: PluginError): Error {
    return error.bundle && error.code !== 'BAD_SAVE' && error.code !== 'ABORTED'
      ? new CannotContinue(error.bundle, error)
      : error;
  }

  /** Call this when all their engines have started. None of their code runs before each is whole. */
  async link(): Promise<void> {
    if (this.#records.size === 0) return;
    const references = this.#reader;
    const { host } = this.#services;
    const all = Array.from(this.#records, ([runtime, records]) =>
      reading(runtime, () => new Continuation(runtime, records, references)),
    );
    this.#continuations = all;
    for (const each of all) references.owners.set(ownerName(each.runtime.bundle), each);
    for (const { each, index } of inOrder(all, ({ replays }) => replays)) {
      const replay = reading(each.runtime, () => each.prepareReplay(host, index));
      try {
        replay();
      } catch (error) {
        throw attribute(error, each.runtime.bundle, 'SCRIPT_ERROR');
      }
    }
    for (const each of all) reading(each.runtime, () => each.listen());
    for (const { each, index } of inOrder(all, ({ timers }) => timers))
      reading(each.runtime, () => each.setTimer(each.records.timers[index]));
    for (const each of all) reading(each.runtime, () => each.link());
    for (const each of all) contribute(each, host);
    // A plugin that cannot change its settings as it runs can still start with them.
    for (const each of all)
      await each.settle().catch((error) => Promise.reject(new CannotContinue(each.runtime.bundle, error)));
  }

  readExtra(): unknown {
    const { extra } = this.#file;
    return extra && this.#reader.decode(extra, 'extra');
  }

  /** The restore has taken effect. */
  begin(): void {
    for (const each of this.#continuations) each.begin();
    for (const [{ bundle }, reason] of this.#reasons)
      this.#services.settings.log.write(
        'warn',
        bundle,
        `it starts from its onSave state and not from an image, since ${reason}.`,
      );
  }

  get #reader(): ReferenceReader {
    this.#references ??= new ReferenceReader(this.#services.host, this.#file.references);
    return this.#references;
  }

  #dropOrphans(): void {
    dropOrphans(this.#chosen, (entry, { bundle }) =>
      this.#reasons.set(entry, `its dependency ${bundle} does not continue`),
    );
  }
}

/** Thrown for a plugin whose image is sound, but does not suit this host after all. */
export class CannotContinue extends Error {
  readonly #bundle: Bundle;

  constructor(bundle: Bundle, cause: unknown) {
    super(messageOf(cause).replace(/\.$/, ''), { cause });
    this.#bundle = bundle;
  }

  isAbout({ bundle }: Entry): boolean {
    return ownerName(bundle) === ownerName(this.#bundle);
  }
}

/** A folder's large files are first read for its digest, and may have gone by then. */
function isReadable({ files }: Source): boolean {
  try {
    void files.digest;
    return true;
  } catch (error) {
    if (error instanceof PluginError) return false;
    throw error;
  }
}

/** A point's validator and its check may have changed, which no digest shows. */
function contribute(each: Continuation, { points }: Services['host']): void {
  const { runtime } = each;
  try {
    each.contribute();
    runtime.contributions.check(points, runtime.functions);
  } catch (error) {
    throw (error as PluginError).code === 'BAD_SAVE' ? error : new CannotContinue(runtime.bundle, error);
  }
}

function reading<T>(runtime: Runtime, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw badImage(runtime.bundle, error);
  }
}

/** Gives the items of all plugins in the order in which they were first made. */
function inOrder(
  all: readonly Continuation[],
  itemsOf: (records: Records) => readonly { readonly order: number }[],
): { each: Continuation; index: number }[] {
  const items = all.flatMap((each) => itemsOf(each.records).map(({ order }, index) => ({ each, index, order })));
  return items.sort((a, b) => a.order - b.order);
}
