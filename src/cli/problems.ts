import { locationsIn } from '../contract/locations.js';
import { type BundleFiles, PluginError, readBundleFiles, type SimpleLoader } from '../index.js';
import { causesOf } from './exit.js';
import { type Line, styled } from './terminal.js';

const EXCERPT_WIDTH = 120;
const MAX_FRAMES = 10;

/** How Lua and JavaScript complain of a global that does not exist. */
const UNKNOWN_GLOBAL = /a nil value \(global '(\w+)'\)|([\w$]+)'? is not defined/;
/** The library's remedies are for a host's author. */
const FOR_THE_COMMAND: readonly (readonly [RegExp, string])[] = [
  [/ If it is a folder of bundles, use loadDirectory\.$/, ''],
  [/ A host (can ask plugin\.implements|makes a request optional) .*$/, ''],
  [/raise timeoutMs\.$/, 'raise --timeout.'],
  [/raise limits\.memoryMb\.$/, 'raise --memory.'],
  [/in the host's options, as plugins: \{ ".*": \{ grants: \[(".*")\] \} \}/, 'on the command line, as --grant $1'],
  [/ Correct the plugin, or send its author this error's guestStack\.$/, ''],
  [/(is required, but .* does not give it\.) Correct it there\.$/, '$1 Pass it with --settings.'],
];

/** An error as the command reports it. */
export interface Problem {
  readonly code: string;
  readonly message: string;
  readonly bundle?: string | undefined;
  readonly guestStack?: string | undefined;
  readonly place?: Place | undefined;
}

interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number | undefined;
  /** The line of source. */
  readonly text: string;
}

export function problemIn(error: PluginError, files?: BundleFiles): Problem {
  const { code, message, bundle, guestStack } = error;
  const shown = FOR_THE_COMMAND.reduce((text, [remedy, instead]) => text.replace(remedy, instead), message);
  return { code, message: shown, bundle: bundle?.toString(), guestStack, place: files && findPlace(error, files) };
}

/** Finds the line of source where it began, which may be in a dependency. `path` is for a bundle that is not registered. */
export async function explain(error: PluginError, loader: SimpleLoader | undefined, path?: string): Promise<Problem> {
  const origin = causesOf(error).findLast(
    (link) => link instanceof PluginError && link.bundle && (link.guestStack || link.location),
  );
  const { bundle } = (origin ?? error) as PluginError;
  const registered = bundle && loader?.getPlugin(bundle.id, bundle.version)?.info.path;
  const at = (bundle === error.bundle ? path : undefined) ?? registered;
  const files = bundle && at ? await readBundleFiles(at, bundle.format).catch(() => undefined) : undefined;
  const place = files && findPlace((origin ?? error) as PluginError, files);
  const isElsewhere = place && bundle !== error.bundle;
  return { ...problemIn(error), place: isElsewhere ? { ...place, file: `${bundle}/${place.file}` } : place };
}

function findPlace({ location, guestStack = '' }: PluginError, files: BundleFiles): Place | undefined {
  for (const { file, line, column } of [...locationsIn(guestStack, files), ...(location ? [location] : [])]) {
    const text = files.has(file) ? textOf(files, file).split(/\r\n?|\n/, line)[line - 1] : undefined;
    if (text !== undefined) return excerpt(file, line, column, text);
  }
  return undefined;
}

/** Lua source may be in any encoding. */
export function textOf(files: BundleFiles, path: string): string {
  try {
    return files.readText(path);
  } catch {
    return Buffer.from(files.read(path)).toString();
  }
}

/** A very long line is cut down to the part around the column. */
function excerpt(file: string, line: number, column: number | undefined, text: string): Place {
  const start = Math.max(0, Math.min((column ?? 0) - EXCERPT_WIDTH / 2, text.length - EXCERPT_WIDTH));
  return { file, line, column: start > 0 ? undefined : column, text: text.slice(start, start + EXCERPT_WIDTH) };
}

/** For a command without `--host`, under which a plugin finds none of its host's names. */
export function adviceOnHost(errors: readonly PluginError[]): Line[] {
  for (const { code, message } of errors) {
    const [, inLua, name = inLua] = (code === 'SCRIPT_ERROR' && UNKNOWN_GLOBAL.exec(message)) || [];
    if (name) return [`If ${name} comes from the game or app, name its host module with --host.`];
  }
  return [];
}

export function showProblem({ code, message, guestStack, place }: Problem): Line[] {
  const lines: Line[] = [[styled('red', `error ${code}: `), message.replaceAll('\n', '\n  ')]];
  if (place) {
    const { file, line, column, text } = place;
    const margin = ' '.repeat(String(line).length);
    lines.push(styled('dim', `  ${margin}> ${file}:${line}`), [styled('dim', `  ${line} | `), text]);
    if (column)
      lines.push([
        styled('dim', `  ${margin} | `),
        text.slice(0, column - 1).replace(/[^\t]/g, ' '),
        styled('red', '^'),
      ]);
  }
  const frames = guestStack?.split('\n') ?? [];
  if (frames.length > 1 || !place)
    lines.push(...frames.slice(0, MAX_FRAMES).map((frame) => styled('dim', `    ${frame}`)));
  return lines;
}
