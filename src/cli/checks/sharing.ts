// What `check` and `list` make of `shares` and `conflicts`, under [plugbay] in a manifest.
import { posix } from 'node:path';
import { didYouMean, listOf, quote } from '../../contract/text.js';
import {
  type Bundle,
  type BundleFiles,
  type Manifest,
  type Plugin,
  PluginError,
  readBundleFiles,
  type SimpleLoader,
} from '../../index.js';
import { oneLine } from '../terminal.js';
import { findPluginImports } from './plugin-imports.js';

/** Each is absent if it is empty. */
export type Sharing = Pick<NonNullable<Manifest['plugbay']>, 'shares' | 'conflicts'>;

type Open = (bundle: Bundle) => Promise<{ files: BundleFiles; shares: readonly string[] }>;

const JS_ENDINGS = ['', '.js', '.mjs', '.ts', '.mts', '.json', '/index.js', '/index.mjs', '/index.ts'];

/** By the importer's format, the files that its manager tries for a path. */
const CANDIDATES = new Map<string, (path: string) => string[]>([
  [
    'lua',
    (path) => [
      ...['.lua', '/init.lua'].map((ending) => path.replaceAll('.', '/') + ending),
      ...(path.endsWith('.lua') ? [path] : []),
    ],
  ],
  ['js', (path) => [...JS_ENDINGS.map((ending) => path + ending), path.replace(/js$/, 'ts')]],
  ['node', (path) => ['', '.js', '.ts', '/index.js'].map((ending) => path + ending)],
]);

const covers = (share: string, path: string): boolean => share === '' || `${path}/`.startsWith(`${share}/`);

export function sharingOf({ plugbay: { shares = [], conflicts = {} } = {} }: Manifest): Sharing {
  return { ...(shares.length > 0 && { shares }), ...(Object.keys(conflicts).length > 0 && { conflicts }) };
}

export function describeSharing({ shares, conflicts }: Sharing): string[] {
  const rivals = conflicts && Object.entries(conflicts).map(([id, range]) => `${id} ${range}`);
  return Object.entries({ shares, conflicts: rivals }).flatMap(([key, items]) =>
    items ? `${key}: ${items.map((item) => oneLine(item || '.')).join(', ')}` : [],
  );
}

export function checkShares({ plugbay }: Manifest, files: BundleFiles): PluginError[] {
  const paths = files.list();
  return (plugbay?.shares ?? [])
    .filter((share) => !paths.some((path) => covers(share, path)))
    .map((share) => {
      const hint = didYouMean(share, new Set([...paths, ...paths.map((path) => posix.dirname(path))]));
      const message = `config.toml shares ${quote(share)}, but the bundle has no file there.${hint} Correct shares, under [plugbay].`;
      return new PluginError('BAD_MANIFEST', message);
    });
}

/** Judges the `plugin:` imports in a plugin's `files` by its dependencies that `loader` has registered. */
export async function checkSharedImports(
  plugin: Plugin,
  files: BundleFiles,
  loader: SimpleLoader,
): Promise<PluginError[]> {
  const { format } = plugin.info.bundle;
  const read = new Map([[plugin, files]]);
  const open: Open = async (bundle) => {
    const other = loader.getPluginByBundle(bundle);
    const own = read.get(other) ?? (await readBundleFiles(other.info.path, bundle.format));
    read.set(other, own);
    return { files: own, shares: other.info.manifest.plugbay?.shares ?? [] };
  };
  const problems: PluginError[] = [];
  for (const { specifier, file, line } of CANDIDATES.has(format) ? await findPluginImports(files, format) : []) {
    const [code, reason] = (await faultOf(specifier, plugin, open)) ?? [];
    const message = `${file} imports ${quote(specifier)}, but ${reason}`;
    if (code) problems.push(new PluginError(code, message, { guestStack: `${file}:${line}` }));
  }
  return problems;
}

async function faultOf(
  specifier: string,
  importer: Plugin,
  open: Open,
): Promise<[PluginError['code'], string] | undefined> {
  const [, id, path] = /^plugin:([^/]+)\/(.+)$/s.exec(specifier.normalize('NFC')) ?? [];
  if (!path) return ['NOT_FOUND', 'that names no file. Write plugin:<id>/<path>.'];
  const { bundle: own, dependencies } = importer.info;
  const declared = dependencies.find((dependency) => dependency.id === id);
  if (!declared && id !== own.id) {
    const hint = didYouMean(
      id,
      dependencies.map((dependency) => dependency.id),
    );
    return [
      'MISSING_DEPENDENCY',
      `${quote(id)} is not a declared dependency.${hint} Add it under [depends] or [optional_depends] in config.toml.`,
    ];
  }
  const bundle = declared ? declared.bundle : own;
  // A dependency that is not at hand is reported as that, or is optional.
  if (!bundle) return undefined;
  if (own.format === 'node' && bundle.format !== 'node')
    return [
      'PERMISSION_DENIED',
      `${bundle} is sandboxed, and its code may not run as native code. Call its functions with api.plugin.`,
    ];
  const { files, shares } = await open(bundle);
  const isShared = (file: string): boolean => shares.some((share) => covers(share, file));
  const present = (CANDIDATES.get(own.format)?.(path) ?? [])
    .map((file) => posix.normalize(file))
    .filter((file) => files.has(file));
  if (present.some(isShared)) return undefined;
  if (present.length === 0)
    return [
      'NOT_FOUND',
      `${bundle} has no such module.${didYouMean(path, files.list().filter(isShared))} Correct the path.`,
    ];
  return [
    'PERMISSION_DENIED',
    `${bundle} does not share ${quote(present[0])}; it shares ${listOf(shares.map(quote))}. Have its author list the folder in shares, under [plugbay] in its config.toml.`,
  ];
}
