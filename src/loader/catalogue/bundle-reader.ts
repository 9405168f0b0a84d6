import { checkAsked } from '../../api/permissions.js';
import { checkManifest, readManifest } from '../../bundle/manifest.js';
import { nameAt, type Path, pathText } from '../../bundle/open/locate.js';
import { type BytesBundle, type HeldBundle, holdInMemory, type MemoryBundle } from '../../bundle/open/memory.js';
import { openBundle } from '../../bundle/open/open.js';
import { verifyFiles } from '../../bundle/signature.js';
import type { Source } from '../../bundle/source.js';
import { attribute, PluginError } from '../../contract/errors.js';
import { listOf } from '../../contract/text.js';
import { memoryPath } from '../../platform/files/paths.js';
import { askManager, type Managers } from './managers.js';
import type { Settings } from './settings.js';

export type BundlePath = Path | MemoryBundle | BytesBundle;

/** Reads bundles for one loader, by its managers, keys and pins. It runs no plugin code. */
export class BundleReader {
  readonly #settings: Settings;
  readonly #managers: Managers;
  /** The bundles that the host gave in memory, by the paths that stand for them. */
  readonly #inMemory = new Map<string, HeldBundle>();

  constructor(settings: Settings, managers: Managers) {
    this.#settings = settings;
    this.#managers = managers;
  }

  /** A bundle in memory gets a path by its name, so a later one of that name takes its place, as a saved file would. */
  pathOf(given: BundlePath): string {
    const held = holdInMemory(given);
    if (!held) return pathText(given as Path);
    const path = memoryPath(held.name);
    this.#inMemory.set(path, held);
    return path;
  }

  /** Lets go of the bundle in memory at `path`, or of all. */
  forget(path?: string): void {
    if (path === undefined) this.#inMemory.clear();
    else this.#inMemory.delete(path);
  }

  async read(path: string): Promise<Source> {
    const { formats, byFormat } = this.#managers;
    const { trustedKeys, log } = this.#settings;
    const bundle = await nameAt(path, formats);
    try {
      const manager = byFormat.get(bundle.format);
      if (!manager) {
        const message = `no manager is registered for the format .${bundle.format} (registered: ${listOf(formats)}). Register one with ctx.registerManager, or correct the ending.`;
        throw new PluginError('UNKNOWN_FORMAT', message);
      }
      const inMemory = this.#inMemory.get(path);
      const { sha256 } = this.#settings.of(bundle.id);
      const found = await (inMemory?.open(bundle.format, sha256) ?? openBundle(path, bundle.format, sha256));
      const files = trustedKeys ? found.pinned() : found;
      if (trustedKeys) await verifyFiles(bundle, files, trustedKeys);
      await this.#managers.start(manager);
      const warn = (message: string | undefined): void => void (message && log.write('warn', bundle, message));
      const table = manager.registerPlugin
        ? await askManager(manager, 'registerPlugin', manager.registerPlugin({ bundle, files }))
        : await readManifest(files, warn);
      const manifest = checkManifest(table, bundle);
      warn(checkAsked(manifest.permissions ?? []));
      return { path, bundle, manager, manifest, files };
    } catch (error) {
      throw attribute(error, bundle, 'BAD_MANIFEST');
    }
  }
}
