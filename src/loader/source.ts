import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { checkAsked } from '../api/permissions.js';
import type { FileTable } from '../bundle/files.js';
import { checkManifest, readManifest } from '../bundle/manifest.js';
import { parseName } from '../bundle/name.js';
import { openBundle, pinTo } from '../bundle/open.js';
import { verifyFiles } from '../bundle/signature.js';
import type { Bundle, Manifest } from '../contract/bundle.js';
import { attribute, PluginError } from '../contract/errors.js';
import type { Manager } from '../contract/manager.js';
import { listOf } from '../contract/text.js';
import type { Core } from './core.js';

/** What the registry keeps of a bundle. */
export interface Registration {
  readonly path: string;
  readonly bundle: Bundle;
  readonly manager: Manager;
  readonly manifest: Manifest;
}

/** A bundle as it was read at one moment. */
export interface Source extends Registration {
  readonly files: FileTable;
}

/** Reads a bundle's name, files and manifest. Runs no plugin code. */
export async function readSource(core: Core, path: string): Promise<Source> {
  const formats = [...core.host.managers.keys()];
  const bundle = await nameOf(path, formats);
  try {
    const manager = core.host.managers.get(bundle.format);
    if (!manager) {
      throw new PluginError(
        'UNKNOWN_FORMAT',
        `no manager is registered for the format .${bundle.format} (registered: ${listOf(formats)}). Register one with ctx.registerManager, or correct the ending.`,
      );
    }
    const [inMemory, { sha256 }] = [core.inMemory.get(path), core.settings.of(bundle.id)];
    let files = inMemory ? pinTo(inMemory, sha256) : await openBundle(path, bundle.format, sha256);
    const { trustedKeys } = core.settings;
    if (trustedKeys) {
      files = files.pinned();
      verifyFiles(bundle, files, trustedKeys);
    }
    await core.startManager(manager);
    const warn = (message: string | undefined): void => void (message && core.log('warn', bundle, message));
    const table = manager.registerPlugin
      ? await core.askManager(manager, 'registerPlugin', manager.registerPlugin({ bundle, files }))
      : await readManifest(files, warn);
    const manifest = checkManifest(table, bundle);
    warn(checkAsked(manifest.permissions ?? []));
    return { path, bundle, manager, manifest, files };
  } catch (error) {
    throw attribute(error, bundle, 'BAD_MANIFEST');
  }
}

async function nameOf(path: string, formats: readonly string[]): Promise<Bundle> {
  try {
    return parseName(basename(path), formats);
  } catch (error) {
    if (!(await stat(path).catch(() => undefined))?.isDirectory() || /[.\d]/.test(basename(path))) throw error;
    const { code, message } = error as PluginError;
    throw new PluginError(code, `${message} If it is a folder of bundles, use loadDirectory.`);
  }
}
