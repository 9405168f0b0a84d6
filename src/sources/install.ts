import { basename, dirname, extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { didYouMean, listOf, quote } from '../contract/text.js';
import { type Bundle, type LoadResult, PluginError, parseBundleName, type SimpleLoader } from '../index.js';
import { bundleName } from './bundle-name.js';
import { Cache, defaultCacheFolder } from './cache.js';
import { identityOf, type Lock, type Locked, readLock, writeLock } from './lock.js';
import { type Obtained, Obtainer } from './obtain.js';
import { type Declared, readPluginList } from './plugin-list.js';
import { Transfer } from './transfer.js';

const AT_ONCE = 8;
export const DEFAULT_TIMEOUT_MS = 300_000;
const DEFAULT_MAX_BYTES = 512 * 1024 * 1024;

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

export interface InstallResult {
  /** `origin` says where the bytes came from this time. `previous` is what the lock file had, if that differs. */
  installed: {
    bundle: Bundle;
    path: string;
    sha256: string;
    origin: Obtained['origin'];
    previous?: { bundle: Bundle; sha256: string };
  }[];
  /** `path` is the source as it is written. */
  failed: LoadResult['failed'];
}

const FLAG = (value: unknown): boolean => typeof value === 'boolean';
const POSITIVE = (value: unknown): boolean => typeof value === 'number' && value > 0;
const OPTIONS: Record<keyof SourceOptions, (value: unknown) => boolean> = {
  cacheDir: (value) => typeof value === 'string' && value !== '',
  offline: FLAG,
  frozen: FLAG,
  update: (value) => FLAG(value) || Array.isArray(value),
  timeoutMs: POSITIVE,
  maxBytes: POSITIVE,
  signal: (value) => typeof (value as AbortSignal)?.addEventListener === 'function',
  onProgress: (value) => typeof value === 'function',
};

/** Fetches the plugins that a file lists, and loads them. What the host's own code sets wins over the file. */
export async function loadFromConfig(
  loader: SimpleLoader,
  file: string | URL,
  options: SourceOptions = {},
): Promise<LoadResult> {
  const path = pathOf(file, options);
  const list = await readPluginList(path);
  const isEnabled = ({ id, options: declared }: Declared): boolean =>
    loader.configurePlugin(id, declared, { asDefaults: true }).enabled;
  const { installed, failed } = await install(path, list, list.filter(isEnabled), options);
  return loader.loadPlugins([...installed.map((each) => each.path), ...failed]);
}

/** Fetches the plugins that a file lists into the cache, and writes the lock file. Runs none of them. */
export async function installFromConfig(file: string | URL, options: SourceOptions = {}): Promise<InstallResult> {
  const path = pathOf(file, options);
  const list = await readPluginList(path);
  return install(
    path,
    list,
    list.filter((declared) => declared.options.enabled !== false),
    options,
  );
}

/** A misspelt `frozen` must not pass for none. */
function pathOf(file: string | URL, options: SourceOptions): string {
  const names = Object.keys(OPTIONS);
  for (const [key, value] of Object.entries(options)) {
    if (!names.includes(key))
      throw new PluginError('BAD_CONFIG', `${quote(key)} is no option.${didYouMean(key, names)} Use ${listOf(names)}.`);
    if (value !== undefined && !OPTIONS[key as keyof SourceOptions](value))
      throw new PluginError(
        'BAD_CONFIG',
        `The option ${key} cannot be ${quote(String(value))}. Correct it, or leave it out.`,
      );
  }
  if (options.update && (options.frozen || options.offline))
    throw new PluginError(
      'BAD_CONFIG',
      'update needs the network and changes the lock file. Leave out frozen and offline.',
    );
  if (file instanceof URL) return fileURLToPath(file);
  if (typeof file === 'string') return resolve(file);
  throw new PluginError('BAD_VALUE', "The list of plugins has no path. Pass one such as 'plugins.toml'.");
}

async function install(
  path: string,
  list: readonly Declared[],
  enabled: readonly Declared[],
  options: SourceOptions,
): Promise<InstallResult> {
  const { frozen, update } = options;
  const lockPath = join(dirname(path), `${basename(path, extname(path))}.lock`);
  const before = await readLock(lockPath);
  const ids = list.map(({ id }) => id);
  const unknown = Array.isArray(update) ? update.find((id) => !ids.includes(id)) : undefined;
  if (unknown !== undefined)
    throw new PluginError(
      'BAD_CONFIG',
      `${path} has no plugin ${quote(String(unknown))}.${didYouMean(String(unknown), ids)} Name one that it lists.`,
    );
  if (frozen) refuseDifferences(lockPath, before, ids, enabled);

  const cache = new Cache(resolve(options.cacheDir ?? defaultCacheFolder()));
  const outcomes = await inParallel(enabled, (declared) => {
    const locked = before?.get(declared.id);
    const isUpdated = update === true || (Array.isArray(update) && update.includes(declared.id));
    // What is on this disk is being worked on, so the lock follows it.
    const binds = !differenceFrom(locked, declared) && (frozen || (!isUpdated && declared.place?.kind !== 'local'));
    return obtain(declared, binds ? locked : undefined, cache, options);
  });

  const result: InstallResult = { installed: [], failed: [] };
  // What is disabled, or could not be fetched, keeps its record.
  const after = new Map([...(before ?? [])].filter(([id]) => ids.includes(id)));
  for (const [index, outcome] of outcomes.entries()) {
    const declared = enabled[index];
    if (outcome instanceof PluginError) {
      result.failed.push({ path: identityOf(declared).source, error: outcome });
      continue;
    }
    const { name, digest: sha256, origin } = outcome;
    const old = before?.get(declared.id);
    const previous = old &&
      (old.sha256 !== sha256 || old.bundle !== name) && { bundle: parseBundleName(old.bundle), sha256: old.sha256 };
    after.set(declared.id, { ...identityOf(declared), bundle: name, sha256 });
    result.installed.push({
      bundle: parseBundleName(name),
      path: outcome.path,
      sha256,
      origin,
      ...(previous && { previous }),
    });
  }
  if (!frozen) await writeLock(lockPath, after);
  return result;
}

function differenceFrom(locked: Locked | undefined, declared: Declared): string | undefined {
  const { source, address } = identityOf(declared);
  const { id, sha256, bundle, place } = declared;
  if (!locked) return `${id} is not in it`;
  if (locked.source !== source || locked.address !== address) return `${id} has another source`;
  if (
    (place?.kind === 'local' ? basename(place.path).normalize('NFC') : (bundleName(bundle) ?? locked.bundle)) !==
    locked.bundle
  )
    return `${id} has another bundle name`;
  return sha256 !== undefined && sha256 !== locked.sha256 ? `${id} has another sha256` : undefined;
}

function refuseDifferences(
  lockPath: string,
  lock: Lock | undefined,
  ids: readonly string[],
  enabled: readonly Declared[],
): void {
  const differences = [
    ...enabled.flatMap((declared) => differenceFrom(lock?.get(declared.id), declared) ?? []),
    ...[...(lock?.keys() ?? [])].filter((id) => !ids.includes(id)).map((id) => `${id} is no longer listed`),
  ];
  if (lock && differences.length === 0) return;
  const problem = lock ? `is out of date: ${listOf(differences)}` : 'does not exist';
  throw new PluginError(
    'BAD_CONFIG',
    `frozen is set, but ${lockPath} ${problem}. Run \`plugbay install\`, and deploy the lock file too.`,
  );
}

async function obtain(
  declared: Declared,
  locked: Locked | undefined,
  cache: Cache,
  options: SourceOptions,
): Promise<Obtained | PluginError> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, maxBytes = DEFAULT_MAX_BYTES, offline = false, signal, onProgress } = options;
  const { id } = declared;
  const progress = (received: number, total: number | undefined): void => onProgress?.({ id, received, total });
  try {
    return await new Obtainer(declared, locked, {
      cache,
      transfer: new Transfer(timeoutMs, signal),
      offline,
      maxBytes,
      progress,
    }).obtain();
  } catch (thrown) {
    const { source } = identityOf(declared);
    const name = locked?.bundle ?? bundleName(declared.bundle) ?? bundleName(source.split(/[\\/]/).at(-1));
    const named = name === undefined ? undefined : parseBundleName(name);
    const bundle = named?.id === id ? named : undefined;
    const { code, message, cause } =
      thrown instanceof PluginError
        ? thrown
        : new PluginError(
            'FETCH_FAILED',
            `${(thrown as Error)?.message}. Check the disk, or set cacheDir to a folder that can be written.`,
            { cause: thrown },
          );
    // A query may hold a token.
    return new PluginError(code, `${bundle ?? id}, from ${source.replace(/\?.*/, '?…')}: ${message}`, {
      bundle,
      cause,
    });
  }
}

async function inParallel<T, R>(items: readonly T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const pending = items.entries();
  const worker = async (): Promise<void> => {
    for (const [index, item] of pending) results[index] = await work(item);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
  return results;
}
