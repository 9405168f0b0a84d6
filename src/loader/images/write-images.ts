import type { Bundle } from '../../contract/bundle.js';
import { messageOf } from '../../contract/errors.js';
import { noImage } from '../../contract/images/codecs.js';
import type { SaveFile } from '../../saves/save-file.js';
import { type Conditions, pack, type StoredImage } from '../../saves/stored-image.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import { classesDigest, namesDigest } from '../services/host-digest.js';
import { Imaging } from '../services/imaging.js';
import type { Services } from '../services/plugin-api.js';
import { conditionsOf, dependenciesFor, dropOrphans } from './conditions.js';
import { PluginWriter } from './plugin-writer.js';
import { encodeData } from './records.js';
import { type OnLoss, ReferenceWriter } from './reference-writer.js';

export interface Inexact {
  readonly bundle: Bundle;
  readonly reason: string;
}

/** A plugin in a save. With a `refusal`, it gets no image. */
export interface Subject {
  readonly entry: Entry;
  readonly runtime: Runtime;
  readonly refusal: string | undefined;
}

interface Draft {
  readonly runtime: Runtime;
  readonly writer: PluginWriter;
  readonly dependencies: readonly Entry[];
  readonly conditions: Conditions;
  records?: Uint8Array;
}

/** The images of one save, and its `extra`. The constructor takes them all at one moment, and runs no plugin code. */
export class ImageSet {
  readonly #services: Services;
  readonly #references: ReferenceWriter;
  readonly #drafts = new Map<Entry, Draft>();
  readonly #refusals = new Map<Entry, string>();
  readonly #subjects: readonly Subject[];
  readonly #extra: Uint8Array | undefined;
  readonly #table: Uint8Array | undefined;
  #digests: { readonly names: string; readonly classes: string } | undefined;

  constructor(services: Services, subjects: readonly Subject[], extra: unknown) {
    this.#services = services;
    this.#subjects = subjects;
    this.#references = new ReferenceWriter(services.host);
    for (const subject of subjects) {
      if (subject.refusal) this.#refusals.set(subject.entry, subject.refusal);
      else this.#attempt(subject.entry, () => this.#begin(subject));
    }
    this.#dropOrphans();
    const serials = [...this.#drafts.values()].flatMap(({ writer }) => writer.serials).sort((a, b) => a - b);
    const orders = new Map(serials.map((serial, order) => [serial, order]));
    for (const [entry, draft] of this.#drafts) {
      this.#attempt(entry, () => {
        const records = draft.writer.write((serial) => orders.get(serial) as number);
        draft.records = encodeData(records, 'its image');
      });
    }
    this.#dropOrphans();
    this.#extra = extra === undefined ? undefined : this.#references.encode(extra, "save's extra", refuseInExtra);
    for (const { writer } of this.#drafts.values()) writer.noteEndingCallbacks();
    this.#table = this.#references.finish();
  }

  /** The runtimes that have an image. */
  get runtimes(): Runtime[] {
    return Array.from(this.#drafts.values(), ({ runtime }) => runtime);
  }

  get inexact(): Inexact[] {
    return this.#subjects.flatMap(({ entry, runtime: { bundle, secrets } }) => {
      const losses = this.#drafts.get(entry)?.writer.losses ?? [`it has no image, since ${this.#refusals.get(entry)}`];
      return Array.from(losses, (reason) => ({ bundle, reason: secrets.hide(reason) }));
    });
  }

  noteLoss(entry: Entry, reason: string): void {
    this.#drafts.get(entry)?.writer.losses.add(reason);
  }

  async pack(): Promise<Pick<SaveFile, 'images' | 'references' | 'extra'>> {
    const images = Array.from(
      this.#drafts.values(),
      async ({ runtime, writer, conditions, records }): Promise<StoredImage> => {
        const { id, version } = runtime.bundle;
        return {
          id,
          version,
          ...conditions,
          records: await pack(records as Uint8Array),
          memory: await pack(writer.memory),
        };
      },
    );
    return { images: await Promise.all(images), references: this.#table, extra: this.#extra };
  }

  #begin({ entry, runtime }: Subject): void {
    const { registry, settings, host } = this.#services;
    const imaging = Imaging.of(runtime);
    if (runtime.isOnThread) noImage("it runs off the host's thread");
    if (runtime.closed) noImage('it has been stopped');
    if (imaging?.engineKey === undefined) noImage('its engine has no images');
    this.#digests ??= { names: namesDigest(host).digest, classes: classesDigest(host) };
    const linked = entry.linksOf(runtime);
    const isPresent = (other: Entry): boolean => (linked?.get(other.bundle.id) ?? (other.runtime && other)) === other;
    const dependencies = dependenciesFor(registry, entry, runtime.source, isPresent);
    const hostDigests = [imaging.names.digest, this.#digests.classes];
    const conditions = conditionsOf(settings, runtime.source, imaging.engineKey, hostDigests, dependencies);
    const writer = new PluginWriter(runtime, imaging, this.#references);
    if (imaging.names.digest !== this.#digests.names)
      writer.losses.add("the host's functions or values have changed since it loaded");
    this.#drafts.set(entry, { runtime, writer, dependencies, conditions });
  }

  /** One plugin must not block a save, whatever goes wrong with its image. */
  #attempt(entry: Entry, work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#drafts.delete(entry);
      this.#refusals.set(entry, messageOf(error));
    }
  }

  #dropOrphans(): void {
    dropOrphans(this.#drafts, (entry, { bundle }) => this.#refusals.set(entry, `its dependency ${bundle} has none`));
  }
}

/** A callback in `extra` may end, since that depends on its plugin. All else is the host's own to correct. */
const refuseInExtra: OnLoss = (what, walk) => {
  if (!what.startsWith('a callback')) walk?.refuse(what, 'Leave it out, or store an id or a name in its place.');
};
