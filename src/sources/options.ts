import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkOptions } from '../contract/options.js';
import { PluginError } from '../index.js';

export const DEFAULT_TIMEOUT_MS = 300_000;

export interface SourceOptions {
  /** Default: `PLUGBAY_CACHE_DIR`, else the platform's usual folder. */
  cacheDir?: string;
  /** Uses the cache alone. */
  offline?: boolean;
  /** Refuses any difference from the lock file, and never writes it. */
  frozen?: boolean;
  /** Fetches these ids, or all, afresh, whatever the lock file says. */
  update?: boolean | readonly string[];
  /** For each plugin, with its retries. Default: five minutes. */
  timeoutMs?: number;
  /** For each download. Default: 512 MiB. */
  maxBytes?: number;
  signal?: AbortSignal;
  /** Told as each download goes on. A retry starts from 0 again. */
  onProgress?(progress: { id: string; received: number; total: number | undefined }): void;
}

const FLAG = (value: unknown): boolean => typeof value === 'boolean';
const POSITIVE = (value: unknown): boolean => typeof value === 'number' && value > 0;
export const OPTIONS: Record<keyof SourceOptions, (value: unknown) => boolean> = {
  cacheDir: (value) => typeof value === 'string' && value !== '',
  offline: FLAG,
  frozen: FLAG,
  update: (value) => FLAG(value) || Array.isArray(value),
  timeoutMs: POSITIVE,
  maxBytes: POSITIVE,
  signal: (value) => typeof (value as AbortSignal)?.addEventListener === 'function',
  onProgress: (value) => typeof value === 'function',
};

export function checkSourceOptions(owner: string, options: SourceOptions): void {
  checkOptions(`${owner}'s `, options, OPTIONS);
  if (options.update && (options.frozen || options.offline))
    throw new PluginError(
      'BAD_CONFIG',
      'update needs the network and changes the lock file. Leave out frozen and offline.',
    );
}

export function pathOf(file: string | URL): string {
  if (file instanceof URL && file.protocol === 'file:') return fileURLToPath(file);
  if (typeof file === 'string' && !file.includes('\0')) return resolve(file);
  throw new PluginError('BAD_VALUE', 'The file has no path. Pass a string or a file: URL.');
}
