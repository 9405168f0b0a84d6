// Module hooks that give each load of a bundle its own copies of the bundle's ES modules. Node may run them
// on another thread, so all that they know is in the URLs.
import { fileURLToPath, pathToFileURL } from 'node:url';
import { assetUrl } from '../../src/platform/package.js';
import { findShared, isCommonJs, readSource } from './syntax.js';
import { type Compile, compilerFor, filesIn } from './typescript.js';
import { withTypeScriptEnding } from './typescript-paths.js';

interface Resolved {
  url: string;
  shortCircuit?: boolean;
}

interface Loaded {
  format: string;
  source?: string;
  shortCircuit?: boolean;
}

/** `?plugbay=<load>-<length>`, where the first `length` characters of the URL are the bundle's folder. */
const MARK = /[?&](plugbay=[\da-z]+-(\d+))/;

/** A CommonJS file's URL cannot be marked. Importing this before a marked folder URL stands in for that. */
export const ANNOUNCEMENT = 'plugbay-load:';
const announced = new Map<string, string>();

/** Importing this says where the code is that is shared with a load. */
const SHARING = 'plugbay-shares:';
const sharedFolders = new Map<string, string>();

export function sharingUrl(load: string, folderUrl: string): string {
  return `${SHARING}${load}/${folderUrl}`;
}

export function markUrl(url: string, folderUrl: string, load: string): string {
  return `${url}?plugbay=${load}-${folderUrl.length}`;
}

function then<T>(value: T | Promise<T>, next: (value: T) => T): T | Promise<T> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function resolve(
  specifier: string,
  context: { parentURL?: string },
  next: (specifier: string, context: object) => Resolved | Promise<Resolved>,
): Resolved | Promise<Resolved> {
  if (specifier.startsWith(ANNOUNCEMENT)) {
    const [folder, mark] = specifier.slice(ANNOUNCEMENT.length).split('?');
    announced.set(folder, `?${mark}`);
    return { url: 'node:module', shortCircuit: true };
  }
  if (specifier.startsWith(SHARING)) {
    const [load, ...url] = specifier.slice(SHARING.length).split('/');
    sharedFolders.set(load, url.join('/'));
    return { url: 'node:module', shortCircuit: true };
  }
  const { parentURL = '' } = context;
  const [, mark, length] =
    MARK.exec(parentURL) ?? MARK.exec([...announced].find(([folder]) => parentURL.startsWith(folder))?.[1] ?? '') ?? [];
  if (!mark) return next(specifier, context);
  if (specifier.startsWith('plugin:')) {
    const load = mark.slice('plugbay='.length, mark.lastIndexOf('-'));
    const shared = sharedFolders.get(load);
    const file = findShared(specifier, shared && fileURLToPath(shared));
    return { url: markUrl(pathToFileURL(file).href, shared as string, load), shortCircuit: true };
  }
  const folder = parentURL.slice(0, Number(length));
  return then(next(withTypeScriptEnding(specifier, parentURL), context), (resolved) => {
    if (!resolved.url.startsWith(folder) || MARK.test(resolved.url)) return resolved;
    const url = new URL(resolved.url);
    url.search = `${url.search}${url.search ? '&' : '?'}${mark}`;
    return { ...resolved, url: url.href };
  });
}

export function load(
  url: string,
  context: object,
  next: (url: string, context: object) => Loaded | Promise<Loaded>,
): Loaded | Promise<Loaded> {
  const [, mark, length] = MARK.exec(url) ?? [];
  const inBundle = url.slice(Number(length)).replace(/[?#].*/, '');
  if (!mark || /(^|\/)node_modules\//.test(inBundle) || !/\.(m?js|[cm]?ts)$/.test(inBundle))
    return passOn(url, next(url, context));
  const name = decodeURIComponent(inBundle);
  if (name.endsWith('ts')) return loadTypeScript(url, name, mark, Number(length));
  const source = readSource(fileURLToPath(url), name);
  // The file's own syntax decides, not a package.json that happens to lie above the bundle.
  if (name.endsWith('.js') && isCommonJs(source)) {
    return then(next(url, context), (loaded) =>
      loaded.format === 'module' ? asModule(source, url, Number(length)) : loaded,
    );
  }
  return { format: 'module', source, shortCircuit: true };
}

/** Compiling one file may compile those that it re-exports from, so the compiler of the latest load is kept. */
let latest: { mark: string; compile: Compile } | undefined;

function loadTypeScript(url: string, name: string, mark: string, folderLength: number): Loaded {
  if (latest?.mark !== mark)
    latest = { mark, compile: compilerFor(filesIn(fileURLToPath(url.slice(0, folderLength)))) };
  const { code, isCommonJs, outline } = latest.compile(name);
  if (!isCommonJs) return { format: 'module', source: code, shortCircuit: true };
  const names = [...outline.values, ...outline.passedOn.map((each) => each.name)];
  return { ...asModule(code, url, folderLength, names), shortCircuit: true };
}

/** Once there is a hook, Deno gives a JSON file that is required no format, and then runs it as a script. */
function passOn(url: string, loading: Loaded | Promise<Loaded>): Loaded | Promise<Loaded> {
  if (!url.endsWith('.json')) return loading;
  return then(loading, (loaded) => (loaded.format ? loaded : { ...loaded, format: 'json' }));
}

/**
 * An ES module that stands for a CommonJS file which Node would take for an ES module itself. As Node does, it
 * finds the names to export by the look of the source.
 */
function asModule(source: string, url: string, folderLength: number, known: readonly string[] = []): Loaded {
  const assigned = [...source.matchAll(/\bexports\.([\w$]+)\s*=/g)];
  const listed = [
    ...(/\bmodule\.exports\s*=\s*(\{.*)/s.exec(source)?.[1] ?? '').matchAll(
      /[{,]\s*(?:async\s+)?([\w$]+)(?=\s*[,:(}])/g,
    ),
  ];
  const names = new Set([...known, ...[...assigned, ...listed].map(([, name]) => name)]);
  names.delete('default');
  // As in the sandbox, a `.ts` file keeps its default export although it has become CommonJS.
  const main = known.includes('default') && /\.ts\?/.test(url) ? 'all.default' : 'all';
  const [loader, folder, file] = [
    assetUrl('node-commonjs.js').href,
    fileURLToPath(url.slice(0, folderLength)),
    fileURLToPath(url),
  ].map((text) => JSON.stringify(text));
  const named = [...names].map(
    (name, index) =>
      `const e${index} = all?.[${JSON.stringify(name)}]; export { e${index} as ${JSON.stringify(name)} };`,
  );
  return {
    format: 'module',
    source: `import { requireFromDisk } from ${loader}; const all = requireFromDisk(${folder}, ${file}); export default ${main}; ${named.join(' ')}`,
  };
}
