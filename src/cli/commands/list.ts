import { basename } from 'node:path';
import type { Plugin, SimpleLoader } from '../../index.js';
import { describeSharing, type Sharing, sharingOf } from '../checks/sharing.js';
import { Exit, UsageError } from '../exit.js';
import { Host } from '../host.js';
import { createInspector, type InspectOptions } from '../inspect.js';
import { explain, type Problem } from '../problems.js';
import { existing, isFolderOfBundles, suggestMisnamed } from '../targets.js';
import { type Line, oneLine, plural, styled, type Terminal } from '../terminal.js';

interface Dependency {
  readonly id: string;
  readonly range: string;
  readonly optional: boolean;
  readonly bundle: string | undefined;
  /** Without a `bundle`: the versions that are there, but are out of range or disabled. */
  readonly found?: readonly string[];
  /** Without a `bundle`: whether the host has disabled the id. */
  readonly disabled?: true;
}

interface Listed extends Sharing {
  readonly bundle: string;
  readonly path: string;
  /** Absent for what could not be registered. */
  readonly id?: string;
  readonly version?: string;
  readonly format?: string;
  readonly order?: number;
  readonly status: 'ok' | 'disabled' | 'failed';
  readonly dependencies: readonly Dependency[];
  readonly problem?: Problem | undefined;
}

export async function list(
  terminal: Terminal,
  given: string,
  options: InspectOptions & { format: 'text' | 'mermaid' },
): Promise<Exit> {
  const folder = existing(given);
  if (!isFolderOfBundles(folder))
    throw new UsageError(`${given} is not a folder of bundles. For one bundle, use \`plugbay check\`.`);
  terminal.keepStdout();
  const loader = createInspector(await Host.load(options.host), options, () => {});
  const { failed } = await terminal.during(`Reading ${given}`, (update) => {
    loader.on('progress', ({ done, total }) => update(`Reading ${given}: ${done} of ${total}`));
    return loader.loadDirectory(folder);
  });
  const problems = new Map<string, Problem>();
  for (const { path, error } of failed) problems.set(path, await explain(error, undefined, path));
  const plugins = loader.plugins.map((plugin, index) =>
    describe(loader, plugin, index + 1, problems.get(plugin.info.path)),
  );
  const registered = new Set(plugins.map(({ path }) => path));
  for (const [path, problem] of problems)
    if (!registered.has(path))
      plugins.push({ bundle: basename(path), path, status: 'failed', dependencies: [], problem });
  await loader.stop();
  const hint = plugins.length === 0 ? suggestMisnamed(folder) : '';
  if (hint) terminal.warn(hint.trim());
  terminal.report(
    { ok: failed.length === 0, plugins },
    options.format === 'mermaid' ? asMermaid(plugins) : asText(plugins),
  );
  return failed.length > 0 ? Exit.plugin : Exit.ok;
}

function describe(loader: SimpleLoader, { info, state }: Plugin, order: number, problem: Problem | undefined): Listed {
  return {
    bundle: `${info.bundle}`,
    path: info.path,
    ...info.bundle,
    order,
    status: problem ? 'failed' : state === 'loaded' ? 'ok' : 'disabled',
    dependencies: info.dependencies.map((dependency) => describeDependency(loader, dependency)),
    ...sharingOf(info.manifest),
    problem,
  };
}

function describeDependency(loader: SimpleLoader, dependency: Plugin['info']['dependencies'][number]): Dependency {
  const { id, bundle } = dependency;
  const found = bundle ? [] : loader.getPluginsById(id).map(({ info }) => info.bundle.version);
  if (found.length === 0) return { ...dependency, bundle: bundle?.toString() };
  const isDisabled = loader.pluginOptions(id).enabled === false;
  return { ...dependency, bundle: undefined, found, ...(isDisabled && { disabled: true }) };
}

/** Why no bundle serves for a dependency. */
function whyUnmet({ optional, found, disabled }: Dependency): string {
  if (disabled) return 'disabled';
  if (found) return `there is only ${found.join(', ')}`;
  return optional ? 'absent' : 'missing';
}

function asText(plugins: readonly Listed[]): Line[] {
  const width = (key: 'id' | 'version' | 'format'): number =>
    Math.max(0, ...plugins.map((each) => each[key]?.length ?? 0));
  const idWidth = width('id');
  const versionWidth = width('version');
  const formatWidth = width('format');
  const rows = plugins.flatMap(
    ({ order, bundle, id, version = '', format = '', status, problem, ...sharing }): Line[] => [
      [
        styled('dim', `${String(order ?? '-').padStart(3)}  `),
        id
          ? `${id.padEnd(idWidth)}  ${version.padEnd(versionWidth)}  ${format.padEnd(formatWidth)}  `
          : `${oneLine(bundle)}  `,
        problem ? styled('red', `would not load: ${problem.code}`) : styled(status === 'ok' ? 'green' : 'dim', status),
      ],
      ...describeSharing(sharing).map((line) => styled('dim', `       ${line}`)),
      ...(problem ? [`       ${oneLine(problem.message)}`] : []),
    ],
  );
  const failing = plugins.filter(({ problem }) => problem).length;
  const tree = asTree(plugins);
  return [
    ...(rows.length > 0 ? [styled('bold', 'In plugin order'), ...rows, ''] : []),
    ...(tree.length > 0 ? [styled('bold', 'Dependencies'), ...tree, ''] : []),
    `${plural(plugins.length, 'bundle')}${failing > 0 ? `, of which ${failing} would not load` : ''}.`,
  ];
}

/** Each plugin's dependencies are drawn once, where it first appears. */
function asTree(plugins: readonly Listed[]): Line[] {
  const byName = new Map(plugins.filter(({ id }) => id).map((plugin) => [plugin.bundle, plugin]));
  const needed = new Set(plugins.flatMap(({ dependencies }) => dependencies.map(({ bundle }) => bundle)));
  const drawn = new Set<Listed>();
  const lines: Line[] = [];
  const draw = (plugin: Listed, indent: string): void => {
    drawn.add(plugin);
    for (const [index, dependency] of plugin.dependencies.entries()) {
      const { id, range, optional, bundle } = dependency;
      const isLast = index === plugin.dependencies.length - 1;
      const target = byName.get(bundle ?? '');
      const isRepeat = target !== undefined && drawn.has(target) && target.dependencies.length > 0;
      lines.push([
        `${indent}${isLast ? '└─' : '├─'} `,
        oneLine(`${id} ${range}${optional ? ' (optional)' : ''} → `),
        bundle ?? styled(optional ? 'dim' : 'red', whyUnmet(dependency)),
        styled('dim', isRepeat ? ' (see above)' : ''),
      ]);
      if (target && !drawn.has(target)) draw(target, indent + (isLast ? '   ' : '│  '));
    }
  };
  // What is left after the roots is on a cycle.
  for (const plugin of [...plugins.filter(({ bundle }) => !needed.has(bundle)), ...plugins]) {
    if (drawn.has(plugin) || plugin.dependencies.length === 0) continue;
    lines.push(`  ${plugin.bundle}`);
    draw(plugin, '  ');
  }
  return lines;
}

function asMermaid(plugins: readonly Listed[]): Line[] {
  // As entity codes, so that no name can end its label or be read as Markdown or HTML.
  const label = (text: string): string =>
    `"${text.replace(/[^\p{L}\p{N} .,-]/gu, (mark) => `#${mark.codePointAt(0)};`)}"`;
  const nodes = new Map(plugins.flatMap(({ id, bundle }, index) => (id ? [[bundle, `p${index}`]] : [])));
  const absent = new Map<string, string>();
  const edges = plugins.flatMap(({ dependencies }, index) =>
    dependencies.map((dependency) => {
      const { id, range, optional, bundle, found } = dependency;
      const name = found ? `${id}, ${whyUnmet(dependency)}` : id;
      if (!bundle && !absent.has(name)) absent.set(name, `m${absent.size}`);
      return `  p${index} ${optional ? '-.->' : '-->'}|${label(range)}| ${bundle ? nodes.get(bundle) : absent.get(name)}`;
    }),
  );
  return [
    'flowchart TD',
    ...plugins.map(({ bundle, problem }, index) =>
      problem ? `  p${index}[${label(`${bundle}, ${problem.code}`)}]:::failed` : `  p${index}[${label(bundle)}]`,
    ),
    ...Array.from(absent, ([name, node]) => `  ${node}[${label(name)}]:::absent`),
    ...edges,
    '  classDef failed stroke:#d33,stroke-width:2px',
    '  classDef absent stroke-dasharray:4',
  ];
}
