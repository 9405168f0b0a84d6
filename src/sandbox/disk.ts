// Only WASI needs this, so plugbay/sandbox does not export it.

import type { Disk } from '../contract/disk.js';
import { PluginError } from '../contract/errors.js';
import { type BindingsSource, bindingsOf } from './bindings.js';

export type { Disk, DiskAnswer, FileFacts } from '../contract/disk.js';

/** The plugin's granted folders, as system calls see them. */
export function diskOf(context: BindingsSource): Disk {
  const { disk } = bindingsOf(context);
  if (disk) return disk;
  throw new PluginError('BAD_CONFIG', 'no folder is granted here. Load the plugin with a SimpleLoader.');
}
