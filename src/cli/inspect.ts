import { basename, posix } from 'node:path';
import type { Bundle, LoadContext, LogRecord, Manager, SimpleLoader } from '../index.js';
import { PluginError, parseBundleName, readBundleFiles } from '../index.js';
import { emptyInstance } from '../testing/stand-ins.js';
import { Host, isNative } from './host.js';
import { problemIn } from './problems.js';
import { nameAt } from './targets.js';

const SOURCE = /\.(lua|[cm]?[jt]s)$/;

export interface InspectOptions {
  readonly host?: string;
  readonly trust?: boolean;
}

/** Code runs only for a host module, since without its functions a sound plugin may fail. */
export function runsCode(manager: Manager, { host, trust }: InspectOptions): boolean {
  return host !== undefined && (trust === true || !isNative(manager));
}

/** A loader to try bundles in. Code that it does not run is parsed, and taken to implement every request. */
export function createInspector(host: Host, options: InspectOptions, log: (record: LogRecord) => void): SimpleLoader {
  return host.createLoader({ log, isolation: 'none' }, (manager) => {
    if (manager.hasNoCode || runsCode(manager, options)) return manager;
    return {
      format: manager.format,
      enforces: manager.enforces,
      start: () => manager.start?.(),
      stop: () => manager.stop?.(),
      registerPlugin: manager.registerPlugin?.bind(manager),
      async prepare(bundle, contents) {
        const problems = (contents && (await manager.check?.({ bundle, ...contents }))) ?? [];
        const problem = problems.find((each) => contents && mayBeRun(each, contents));
        if (problem) throw problem;
        return undefined;
      },
      loadPlugin: () => emptyInstance(host.requests.map(({ name }) => name)),
    };
  });
}

/** A file that no source names, such as a template, does not keep the plugin from loading. */
function mayBeRun(problem: PluginError, { files, manifest }: Pick<LoadContext, 'files' | 'manifest'>): boolean {
  const file = problemIn(problem, files).place?.file;
  if (file === undefined || file === manifest.main) return true;
  const { name } = posix.parse(file);
  const names = (other: string): boolean =>
    other !== file && SOURCE.test(other) && Buffer.from(files.read(other)).includes(name);
  return ['main', 'init', 'index'].includes(name) || files.list().some(names);
}

/** The bundle that a path names. For a wrong name it throws the loader's error, which has looked at what is there. */
export async function bundleAt(path: string, host = new Host()): Promise<Bundle> {
  if (!nameAt(path)) await createInspector(host, {}, () => {}).registerPlugin(path);
  return parseBundleName(basename(path));
}

/** What is published cannot be taken back, so a bundle that no host could load is stopped before. */
export async function refuseUnloadable(path: string): Promise<void> {
  const host = new Host();
  const loader = createInspector(host, {}, () => {});
  try {
    // It is not loaded, since a load that lacks a dependency ends before it has looked at the bundle's own files.
    const { bundle, manifest } = loader.getPluginByBundle(await loader.registerPlugin(path)).info;
    const contents = { bundle, manifest, files: await readBundleFiles(path) };
    const problems = (await host.managers.get(bundle.format)?.check?.(contents)) ?? [];
    const problem = problems.find((each) => mayBeRun(each, contents));
    if (problem) throw problem;
  } catch (error) {
    if (!(error instanceof PluginError)) throw error;
    if (/^(NOT_FOUND|BAD_ARCHIVE|BAD_MANIFEST)$/.test(error.code)) throw error;
  } finally {
    await loader.stop();
  }
}
