import { readFile } from 'node:fs/promises';
import { stringify } from 'smol-toml';
import { compareText } from '../contract/text.js';
import { PluginError } from '../index.js';
import { sha256 } from '../platform/crypto/crypto.js';
import { bundleName } from './bundle-name.js';
import { Document, isTable } from './document.js';
import type { Declared } from './plugin-list.js';
import { rewrite } from './rewrite.js';

const FORMAT_VERSION = 1;
const HEADER = '# Written by plugbay. Keep it in version control, and change it with `plugbay update`.\n';

export interface Locked {
  readonly source: string;
  /** Only for a remote source with variables: a digest of where they led, without credentials or query. */
  readonly address?: string;
  readonly bundle: string;
  readonly sha256: string;
}

export type Lock = ReadonlyMap<string, Locked>;

/** What the lock knows a source by. If that changes, what it has recorded no longer counts. */
export function identityOf({ source, place }: Declared): Pick<Locked, 'source' | 'address'> {
  // A password that is written into the address is not copied.
  const shown = source.replace(/^(https?:\/\/)[^/?#]*@/i, '$1');
  if (!place || place.kind === 'local' || !source.includes('${')) return { source: shown };
  const address = place.kind === 'web' ? place.url.origin + place.url.pathname : JSON.stringify(place.reference);
  return { source: shown, address: sha256(address).slice(0, 16) };
}

/** Gives nothing if there is no such file. */
export async function readLock(path: string): Promise<Lock | undefined> {
  const document = await Document.read(path);
  if (!document) return undefined;
  const { version, plugins = {} } = document.root;
  if (typeof version === 'number' && version > FORMAT_VERSION)
    throw document.error(
      ['version'],
      `it is in format ${version}, and this plugbay reads ${FORMAT_VERSION}. Upgrade plugbay.`,
    );
  const damaged = (...keys: string[]): PluginError =>
    document.error(
      keys,
      'the lock file is damaged. Restore it from version control, or delete it and run `plugbay install`.',
    );
  if (version !== FORMAT_VERSION || !isTable(plugins)) throw damaged('version');
  return new Map(
    Object.entries(plugins).map(([id, entry]) => {
      if (
        !isTable(entry) ||
        typeof entry.source !== 'string' ||
        !bundleName(entry.bundle) ||
        !/^[\da-f]{64}$/.test(String(entry.sha256))
      )
        throw damaged('plugins', id);
      return [id, entry as unknown as Locked];
    }),
  );
}

/**
 * Records `changes`, and drops the records of all but `ids`. Every other record stays as the file has it now, whichever
 * process wrote it. A file that needs no change is left alone, so its folder may be read-only.
 */
export async function updateLock(path: string, ids: readonly string[], changes: Lock): Promise<void> {
  const compose = async (): Promise<string> => {
    const kept = [...((await readLock(path)) ?? [])].filter(([id]) => ids.includes(id));
    const plugins = Object.fromEntries([...new Map([...kept, ...changes])].sort(([a], [b]) => compareText(a, b)));
    return `${HEADER}${stringify({ version: FORMAT_VERSION, plugins }).trimEnd()}\n`;
  };
  if ((await compose()) === (await readFile(path, 'utf8').catch(() => '')).replaceAll('\r', '')) return;
  try {
    await rewrite(path, compose);
  } catch (cause) {
    if (cause instanceof PluginError) throw cause;
    throw new PluginError(
      'BAD_CONFIG',
      `${path} has to change, but cannot be written (${(cause as NodeJS.ErrnoException).code}). Run \`plugbay install\` where it can, and deploy the lock file too.`,
      { cause },
    );
  }
}
