import { readdirSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import {
  Bundle,
  type BundleFiles,
  type LoadProblem,
  type Manifest,
  type Plugin,
  PluginError,
  readBundleFiles,
  type SimpleLoader,
} from '../../index.js';
import { registerStandIns } from '../../testing/stand-ins.js';
import { warningsOnFunctions } from '../checks/offered-functions.js';
import { checkSharedImports, checkShares, describeSharing, type Sharing, sharingOf } from '../checks/sharing.js';
import { Exit, UsageError } from '../exit.js';
import { Host, isNative } from '../host.js';
import { bundleAt, createInspector, type InspectOptions, runsCode } from '../inspect.js';
import { explain, type Problem, problemIn, showProblem } from '../problems.js';
import { configureFromFlags, type SelectionOptions } from '../selection.js';
import { candidatesFor, existing, isFolderOfBundles, nameAt, registerDependencies } from '../targets.js';
import { type Line, oneLine, plural, styled, type Terminal } from '../terminal.js';

type CheckOptions = InspectOptions & SelectionOptions;

export async function check(terminal: Terminal, given: string, options: CheckOptions): Promise<Exit> {
  const path = existing(given);
  if (isFolderOfBundles(path))
    throw new UsageError(`${given} is not a bundle. For a folder of bundles, use \`plugbay list\`.`);
  const inspection = new Inspection(path, await Host.load(options.host), options);
  await terminal.during(`Checking ${basename(path)}`, () => inspection.run());
  const { problems, warnings, permissions, sharing } = inspection;
  const asked = permissions?.length === 0 ? 'none' : permissions?.map(oneLine).join(', ');
  const lines: Line[] = [
    ...problems.flatMap(showProblem),
    ...warnings.map((warning): Line => [styled('yellow', 'warning: '), oneLine(warning)]),
    ...(asked ? [`permissions: ${asked}`] : []),
    ...describeSharing(sharing),
    verdict(basename(path), inspection),
  ];
  terminal.report(
    { ok: problems.length === 0, bundle: basename(path), problems, warnings, permissions, ...sharing },
    lines,
  );
  return problems.length > 0 ? Exit.plugin : Exit.ok;
}

function verdict(name: string, { problems, warnings }: Inspection): Line {
  if (problems.length > 0) return styled('red', `${name} has ${plural(problems.length, 'problem')}.`);
  if (warnings.length > 0) return styled('yellow', `${name} passes, with ${plural(warnings.length, 'warning')}.`);
  return styled('green', `${name} has no problems.`);
}

/** Looks at one bundle, going on past each problem as far as the rest can still be judged. */
class Inspection {
  readonly problems: Problem[] = [];
  readonly warnings: string[] = [];
  permissions: readonly string[] | undefined;
  sharing: Sharing = {};
  readonly #path: string;
  readonly #host: Host;
  readonly #options: CheckOptions;
  readonly #loader: SimpleLoader;

  constructor(path: string, host: Host, options: CheckOptions) {
    this.#path = path;
    this.#host = host;
    this.#options = options;
    this.#loader = createInspector(host, options, ({ level, message }) => {
      if (level === 'warn' && !this.warnings.includes(message)) this.warnings.push(message);
    });
  }

  async run(): Promise<void> {
    const named = await this.#attempt(() => bundleAt(this.#path, this.#host));
    // One file of a bundle cannot be judged without the rest.
    if (!named && nameAt(dirname(this.#path))) return;
    const format = named?.format ?? this.#guessFormat();
    const files = await this.#attempt(() => readBundleFiles(this.#path, format));
    if (!files) return;
    const bundle = named ?? new Bundle('plugin', looseKey(files, 'version') ?? '0.0.0', format);
    const source = named
      ? this.#path
      : { name: `${bundle}`, files: Object.fromEntries(files.list().map((file) => [file, files.read(file)])) };
    const registered = await this.#attempt(() => this.#loader.registerPlugin(source), files);
    const plugin = registered && this.#loader.getPluginByBundle(registered);
    const manifest: Manifest = plugin?.info.manifest ?? { main: looseKey(files, 'main') };
    this.permissions = manifest.permissions;
    this.sharing = sharingOf(manifest);
    this.problems.push(...checkShares(manifest, files).map((error) => problemIn(error)));
    const before = this.problems.length;
    const manager = this.#host.managers.get(format);
    for (const error of (await this.#attempt(() => manager?.check?.({ bundle, manifest, files }))) ?? [])
      this.problems.push(problemIn(error, files));
    if (plugin && manager) {
      const found = { manifest, files };
      const willRun = runsCode(manager, this.#options);
      this.warnings.push(...(await warningsOnFunctions(found, format, this.#host.requests, willRun)));
      const parses = this.problems.length === before;
      await this.#tryLoading(plugin, files, parses);
      if (this.#options.host !== undefined && !willRun)
        this.warnings.push('Its requests were not checked, since that runs its native code. Pass --trust for that.');
    } else this.warnings.push('Its dependencies and requests are checked once it can be registered.');
    await this.#loader.stop();
  }

  async #tryLoading(plugin: Plugin, files: BundleFiles, parses: boolean): Promise<void> {
    const loader = this.#loader;
    const { id, version } = plugin.info.bundle;
    loader.configurePlugin(id, { enabled: true });
    configureFromFlags(loader, id, this.#options);
    const candidates = candidatesFor([this.#path], this.#options.with ?? []);
    await registerDependencies(loader, plugin.info.dependencies, candidates);
    const missing = plugin.info.dependencies.filter(({ bundle, optional }) => !bundle && !optional);
    // The load below has stand-ins for these, so that it can find the other problems.
    for (const problem of (await loader.plan([plugin.info.path])).problems)
      if (missing.some((each) => each.id === problem.details?.id)) this.problems.push(unmetDependency(problem));
    const wrongImports = (await checkSharedImports(plugin, files, loader)).map((error) => problemIn(error, files));
    const isNew = ({ place }: Problem): boolean =>
      !this.problems.some((other) => other.place?.file === place?.file && other.place?.line === place?.line);
    this.problems.push(...wrongImports.filter(isNew));
    const requests = this.#host.requests.map(({ name }) => name);
    await registerStandIns(loader, missing, requests);
    const error = await loader.loadPlugin(id, version).then(
      () => undefined,
      (thrown: PluginError) => thrown,
    );
    if (!error) return;
    const isAboutCode = !/^(MISSING_REQUEST|INCOMPATIBLE_HOST|BAD_MANIFEST|CONFLICT|DEPENDENCY_)/.test(error.code);
    const lacksNative =
      !this.#options.trust && loader.plugins.some((other) => other !== plugin && isNative(other.info.bundle));
    const unchecked = 'Its requests were not checked, since its code';
    const isExplained = missing.length > 0 || wrongImports.length > 0;
    // These come of how it was started here, and are not the plugin's fault.
    if ((error.code === 'BAD_CONFIG' && !error.guestStack) || (error.code === 'PERMISSION_DENIED' && !isExplained))
      this.warnings.push(`${unchecked} could not be started: ${problemIn(error).message}`);
    else if (!isAboutCode || (parses && !isExplained && !lacksNative)) this.problems.push(await explain(error, loader));
    else if (this.#options.host !== undefined)
      this.warnings.push(
        `${unchecked} did not run${lacksNative ? ' without its native dependency. Pass --trust for that' : ''}.`,
      );
  }

  async #attempt<T>(work: () => T | Promise<T>, files?: BundleFiles): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof PluginError)) throw error;
      const problem = problemIn(error, files);
      // A manifest's error has a line for each of its problems.
      const messages = error.message
        .replace(`${error.bundle}: `, '')
        .split(error.code === 'BAD_MANIFEST' ? '\n' : '\0');
      this.problems.push(...messages.map((message) => ({ ...problem, message })));
      return undefined;
    }
  }

  /** For a misnamed bundle: by its ending, else by its main file's. */
  #guessFormat(): string {
    const inside = statSync(this.#path).isDirectory() ? readdirSync(this.#path) : [];
    const names = [basename(this.#path).replace(/\.zip$/i, ''), ...inside.filter((name) => name.startsWith('main.'))];
    const endings = names.map((name) => name.slice(name.lastIndexOf('.') + 1).replace(/^m?[jt]s$/, 'js'));
    return endings.find((ending) => this.#host.managers.has(ending)) ?? 'lua';
  }
}

/** The loader's remedy for a missing dependency is for a host's author. */
function unmetDependency({ bundle, code, message, details = {} }: LoadProblem): Problem {
  if (code !== 'MISSING_DEPENDENCY') return problemIn(new PluginError(code, message.replace(`${bundle}`, 'it')));
  const { id, range, found = [] } = details;
  const seen = found.length > 0 ? `there is only ${found.join(', ')}` : 'no bundle of that id was found';
  const remedy = 'Put one beside it, or name its folder after --with.';
  return problemIn(new PluginError(code, `it needs ${id} ${range}, but ${seen}. ${remedy}`));
}

/** A key of a manifest that may not be valid as a whole. */
function looseKey(files: BundleFiles, key: 'version' | 'main'): string | undefined {
  const text = files.has('config.toml') ? Buffer.from(files.read('config.toml')).toString() : '';
  const value = key === 'version' ? String.raw`\d+\.\d+\.\d+[\w.+-]*` : `[^"'\\n]+`;
  return new RegExp(`^${key} *= *["'](${value})["']`, 'm').exec(text)?.[1];
}
