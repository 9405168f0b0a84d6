import { checkAsked } from '../../api/permissions.js';
import type { FileTable } from '../../bundle/files.js';
import { checkManifest, readManifest } from '../../bundle/manifest.js';
import { nameAt, type Path, pathText } from '../../bundle/open/locate.js';
import { holdInMemory } from '../../bundle/open/memory.js';
import { readStored } from '../../bundle/open/open.js';
import { type BundlePath, OpenedBundle, type Snapshot } from '../../bundle/open/opened-bundle.js';
import { readFiles } from '../../bundle/open/read-files.js';
import { type Stored, unpack } from '../../bundle/open/unpack.js';
import { verifyFiles } from '../../bundle/signature.js';
import type { Source } from '../../bundle/source.js';
import type { Bundle, Manifest } from '../../contract/bundle.js';
import { attribute, PluginError } from '../../contract/errors.js';
import type { Manager } from '../../contract/manager.js';
import { listOf } from '../../contract/text.js';
import { viewOf } from '../../platform/bytes/bytes.js';
import { basename, memoryPath, resolve } from '../../platform/files/paths.js';
import { askManager, type Managers } from './managers.js';
import type { Settings } from './settings.js';

/** Reads bundles for one loader, by its managers, keys and pins. It runs no plugin code. */
export class BundleReader {
  readonly #settings: Settings;
  readonly #managers: Managers;
  /** The bundles that the host gave in memory, by the paths that stand for them. */
  #inMemory = new Map<string, Stored>();
  /** The bundles that the host gave from `openBundle`, by the paths that they were read from. */
  #opened = new Map<string, Snapshot>();
  #isForPlan = false;

  constructor(settings: Settings, managers: Managers) {
    this.#settings = settings;
    this.#managers = managers;
  }

  /** A copy that logs nothing, and keeps the bundles that it is given to itself. */
  forPlan(): BundleReader {
    const copy = new BundleReader(this.#settings, this.#managers);
    copy.#inMemory = new Map(this.#inMemory);
    copy.#opened = new Map(this.#opened);
    copy.#isForPlan = true;
    return copy;
  }

  /** What is given for a path takes the place of what was given for it before, as a saved file would. */
  pathOf(given: BundlePath): string {
    const snapshot = OpenedBundle.snapshotOf(given);
    if (snapshot) {
      this.forget(snapshot.path);
      this.#opened.set(snapshot.path, snapshot);
      return snapshot.path;
    }
    const held = holdInMemory(given);
    const path = held ? memoryPath(held.name) : pathText(given as Path);
    if (held) this.#inMemory.set(path, held.stored);
    // The path of a bundle from memory leads nowhere else, so it goes on standing for the opened one.
    if (held || path !== memoryPath(basename(path))) this.#opened.delete(resolve(path));
    return path;
  }

  /** Lets go of the bundle that was given for `path`, or of all. */
  forget(path?: string): void {
    for (const bundles of [this.#inMemory, this.#opened]) {
      if (path === undefined) bundles.clear();
      else bundles.delete(path);
    }
  }

  async read(path: string): Promise<Source> {
    const { formats, byFormat } = this.#managers;
    const snapshot = this.#opened.get(path);
    const bundle = await nameAt(path, formats);
    try {
      const manager = byFormat.get(bundle.format);
      if (!manager) {
        const message = `no manager is registered for the format .${bundle.format} (registered: ${listOf(formats)}). Register one with ctx.registerManager, or correct the ending.`;
        throw new PluginError('UNKNOWN_FORMAT', message);
      }
      const files = await this.#checkedFiles(path, bundle, snapshot);
      if (!this.#isForPlan || manager.registerPlugin) await this.#managers.start(manager);
      const manifest = await this.#manifestOf(bundle, files, manager, snapshot);
      this.#warn(bundle, checkAsked(manifest.permissions ?? []));
      const isPinned = this.#settings.of(bundle.id).sha256 !== undefined;
      const ignoresDisk =
        snapshot?.isFolder && mayRunFromDisk(manager) && !(await folderHolds(path, bundle, files, isPinned));
      return { path, bundle, manager, manifest, files, ...(ignoresDisk && { ignoresDisk }) };
    } catch (error) {
      throw attribute(error, bundle, 'BAD_MANIFEST');
    }
  }

  /** Native code runs from its folder, unless that no longer holds the code that is loaded. */
  async hasStrayed({ path, files, manager }: Source): Promise<boolean> {
    if (!mayRunFromDisk(manager)) return false;
    try {
      const now = await this.read(path);
      return now.ignoresDisk === true || !holdsAll(now.files, files);
    } catch (error) {
      if (error instanceof PluginError) return true;
      throw error;
    }
  }

  async #checkedFiles(path: string, bundle: Bundle, snapshot: Snapshot | undefined): Promise<FileTable> {
    const { trustedKeys } = this.#settings;
    const pin = this.#settings.of(bundle.id).sha256;
    if (snapshot) {
      await snapshot.check(pin, trustedKeys);
      return snapshot.files;
    }
    const stored = this.#inMemory.get(path) ?? (await readStored(path, bundle.format));
    const found = await unpack(stored, path, bundle.format, pin);
    if (!trustedKeys) return found;
    const files = found.pinned();
    await verifyFiles(bundle, files, trustedKeys);
    return files;
  }

  async #manifestOf(bundle: Bundle, files: FileTable, manager: Manager, snapshot?: Snapshot): Promise<Manifest> {
    const warn = (message: string): void => this.#warn(bundle, message);
    if (manager.registerPlugin) {
      const table = await askManager(manager, 'registerPlugin', manager.registerPlugin({ bundle, files }));
      return checkManifest(table, bundle);
    }
    if (!snapshot) return checkManifest(await readManifest(files, warn), bundle);
    for (const warning of snapshot.warnings) warn(warning);
    return snapshot.manifest;
  }

  #warn(bundle: Bundle, message: string | undefined): void {
    if (message && !this.#isForPlan) this.#settings.log.write('warn', bundle, message);
  }
}

function mayRunFromDisk(manager: Manager): boolean {
  return !manager.enforces?.includes('sandbox');
}

/** A pin vouches for every file, so then no package may differ, and no file may have been added. */
function folderHolds(path: string, { format }: Bundle, files: FileTable, isPinned: boolean): Promise<boolean> {
  return readFiles(path, format)
    .then((now) => (isPinned ? now.digest === files.digest : holdsAll(now, files)))
    .catch(() => false);
}

/** Packages are not compared, since there can be very many. */
function holdsAll(now: FileTable, files: FileTable): boolean {
  const own = files.list().filter((name) => !/(^|\/)node_modules\//.test(name));
  return own.every((name) => now.has(name) && viewOf(now.view(name)).equals(files.view(name)));
}
