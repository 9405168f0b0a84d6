// Module hooks that give each load of a bundle its own copies of the bundle's ES modules. Node may run them
// on another thread, so all that they know is in the URLs, and they import nothing of plugbay's.
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { decode, isCommonJs, stripTypes } from './syntax.js';

interface Resolved {
  url: string;
}

interface Loaded {
  format: string;
  source?: string;
  shortCircuit?: boolean;
}

/** `?plugbay=<load>-<length>`, where the first `length` characters of the URL are the bundle's folder. */
const MARK = /[?&](plugbay=[\da-z]+-(\d+))/;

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
  const { parentURL = '' } = context;
  const [, mark, length] = MARK.exec(parentURL) ?? [];
  if (!mark) return next(specifier, context);
  const folder = parentURL.slice(0, Number(length));
  return then(next(withTypeScriptEnding(specifier, parentURL), context), (resolved) => {
    if (!resolved.url.startsWith(folder) || MARK.test(resolved.url)) return resolved;
    const url = new URL(resolved.url);
    url.search = `${url.search}${url.search ? '&' : '?'}${mark}`;
    return { ...resolved, url: url.href };
  });
}

/** TypeScript has `./util.js` or `./util` written for `util.ts`. */
function withTypeScriptEnding(specifier: string, parent: string): string {
  if (!specifier.startsWith('.') || !/\.m?ts\?/.test(parent)) return specifier;
  const candidates = [
    specifier,
    specifier.replace(/js$/, 'ts'),
    `${specifier}.ts`,
    `${specifier}.js`,
    `${specifier}/index.ts`,
  ];
  return (
    candidates.find((candidate) => /\.\w+$/.test(candidate) && existsSync(new URL(candidate, parent))) ?? specifier
  );
}

export function load(
  url: string,
  context: object,
  next: (url: string, context: object) => Loaded | Promise<Loaded>,
): Loaded | Promise<Loaded> {
  const [, mark, length] = MARK.exec(url) ?? [];
  const inBundle = url.slice(Number(length)).replace(/[?#].*/, '');
  if (!mark || /(^|\/)node_modules\//.test(inBundle) || !/\.m?[jt]s$/.test(inBundle)) return next(url, context);
  const name = decodeURIComponent(inBundle);
  let source = decode(readFileSync(fileURLToPath(url)), name);
  // The file's own syntax decides, not a package.json that happens to lie above the bundle.
  if (name.endsWith('.js') && isCommonJs(source)) return next(url, context);
  if (name.endsWith('ts')) source = stripTypes(source, name);
  return { format: 'module', source, shortCircuit: true };
}
