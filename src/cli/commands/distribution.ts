import { mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installFromConfig, pushBundle, type SourceOptions } from '../../sources/index.js';
import { Exit, exitFor, UsageError } from '../exit.js';
import { bundleAt, refuseUnloadable } from '../inspect.js';
import { tidyingUp } from '../interrupt.js';
import { problemIn, showProblem } from '../problems.js';
import { existing } from '../targets.js';
import { type Line, styled, type Terminal } from '../terminal.js';
import { packFolder, showPackNotes } from './archives.js';

export interface ConfigOptions extends Pick<SourceOptions, 'cacheDir' | 'offline' | 'frozen'> {
  readonly config?: string;
}

/** The options for `plugbay/sources`, with its downloads shown through `update`. */
export function sourceOptions(
  { cacheDir, offline, frozen }: ConfigOptions,
  update: (status: string) => void,
): SourceOptions {
  const downloads = new Map<string, number>();
  return {
    cacheDir,
    offline,
    frozen,
    onProgress({ id, received, total }) {
      const megabytes = [...downloads.set(id, received).values()].reduce((sum, bytes) => sum + bytes) / 2 ** 20;
      update(
        `Downloading ${id}${total ? `, ${Math.floor((received / total) * 100)}%` : ''} (${megabytes.toFixed(1)} MB in all)`,
      );
    },
  };
}

export function install(terminal: Terminal, options: ConfigOptions): Promise<Exit> {
  return fetchAll(terminal, options, false);
}

export function update(terminal: Terminal, ids: readonly string[], options: ConfigOptions): Promise<Exit> {
  return fetchAll(terminal, options, ids.length === 0 || ids);
}

async function fetchAll(terminal: Terminal, options: ConfigOptions, ids: SourceOptions['update']): Promise<Exit> {
  const file = existing(options.config ?? 'plugins.toml');
  const { installed, failed } = await tidyingUp((signal) =>
    terminal.during('Installing', (show) =>
      installFromConfig(file, { ...sourceOptions(options, show), update: ids, signal }),
    ),
  );
  const problems = failed.map(({ error }) => problemIn(error));
  const plugins = installed.map(({ bundle, previous, ...rest }) => ({
    bundle: `${bundle}`,
    ...rest,
    previous: previous && { bundle: `${previous.bundle}`, sha256: previous.sha256 },
  }));
  const ORIGINS = { local: 'on this disk', cache: 'in the cache', network: 'downloaded' };
  terminal.report(
    { ok: failed.length === 0, installed: plugins, failed: problems },
    plugins.map(
      ({ bundle, sha256, origin, previous }): Line => [
        bundle,
        styled('dim', ` ${sha256.slice(0, 12)}, ${ORIGINS[origin]}`),
        styled('yellow', previous ? `, was ${previous.bundle} ${previous.sha256.slice(0, 12)}` : ''),
      ],
    ),
  );
  if (!terminal.isJson) terminal.warn(...problems.flatMap(showProblem));
  return exitFor(failed.map(({ error }) => error));
}

export async function push(
  terminal: Terminal,
  given: string,
  reference: string,
  { sign }: { sign?: string },
): Promise<Exit> {
  const path = existing(given);
  const bundle = await bundleAt(path);
  const content = statSync(path).isDirectory() ? undefined : readFileSync(path);
  const isZip = content !== undefined && (content.toString('latin1', 0, 2) === 'PK' || /\.zip$/i.test(path));
  if (isZip && sign !== undefined) throw new UsageError('A zip is pushed as it is. To sign it, give its folder.');
  await refuseUnloadable(path);
  return withScratch(async (scratch, signal) => {
    const zip = isZip ? path : join(scratch, `${bundle}.zip`);
    const folder = content ? join(scratch, `${bundle}`) : path;
    if (content && !isZip) {
      mkdirSync(folder);
      writeFileSync(join(folder, `main.${bundle.format}`), content);
    }
    const packed = isZip ? undefined : await packFolder(terminal, folder, zip, sign, signal);
    const target = reference.includes('://') ? reference : `oci://${reference}`;
    const pushed = await terminal.during(`Pushing ${bundle}`, () => pushBundle(zip, target, { signal }));
    terminal.report({ ok: true, ...pushed, leftOut: packed?.leftOut ?? [], warnings: packed?.warnings ?? [] }, [
      ...(packed ? showPackNotes(packed) : []),
      [styled('green', 'Pushed '), `${bundle}. In plugins.toml:`],
      `source = "${pushed.reference}"`,
    ]);
    return Exit.ok;
  });
}

function withScratch<T>(work: (scratch: string, signal: AbortSignal) => Promise<T>): Promise<T> {
  return tidyingUp((signal) => {
    const scratch = mkdtempSync(join(tmpdir(), 'plugbay-push-'));
    return work(scratch, signal).finally(() => rmSync(scratch, { recursive: true, force: true }));
  });
}
