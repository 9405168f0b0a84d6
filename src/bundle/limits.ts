import { PluginError } from '../contract/errors.js';

const MAX_BUNDLE_BYTES = 512 * 1024 * 1024;
const MAX_ENTRIES = 100_000;
export const MAX_PATH_LENGTH = 1024;
export const MAX_MANIFEST_BYTES = 1024 * 1024;

export function checkSize(bytes: number): void {
  if (bytes <= MAX_BUNDLE_BYTES) return;
  throw new PluginError(
    'LIMIT_EXCEEDED',
    `it holds more than ${MAX_BUNDLE_BYTES >> 20} MiB when unpacked. Leave out the files that the plugin does not need.`,
  );
}

export function checkEntryCount(count: number): void {
  if (count <= MAX_ENTRIES) return;
  throw new PluginError(
    'LIMIT_EXCEEDED',
    `it has more than ${MAX_ENTRIES.toLocaleString('en')} entries. Leave out the files that the plugin does not need.`,
  );
}
