// The files that ship in plugbay's package, and the packages that it loads on first use.
import { existsSync, readFileSync } from 'node:fs';
import Module from 'node:module';
import type { Bytes } from './bytes/bytes.js';
import { EmbeddedParts, InstallError, type LoadEmbedded } from './embedded.js';

export { isBuiltin as isNodeModule } from 'node:module';

declare const __webpack_require__: unknown;

/** In a variable, since bundlers copy or rewrite what they see used with `import.meta.url`. */
const here: string | undefined = import.meta.url;
/** The build gives this module that name. webpack keeps the address that a module had when it was bundled. */
const isBundled = !/\/install-files\.js(\?|$)/.test(here ?? '') || typeof __webpack_require__ !== 'undefined';

/** Node's `createRequire`, called in a way that no bundler follows. */
export function createRequire(path: string): NodeJS.Require {
  return Reflect.apply(Module.createRequire, Module, [path]);
}

export const nodeRequire: NodeJS.Require = createRequire(isBundled ? process.execPath : (here as string));

const embedded = isBundled
  ? new EmbeddedParts((deflated) => nodeRequire('node:zlib').inflateRawSync(deflated), nodeRequire)
  : undefined;

/** Await this before `readAsset` or `loadPackage`, with the embedded module that holds what they are to give. */
export function bringIn(load: LoadEmbedded): Promise<void> | undefined {
  return embedded?.take(load);
}

/** Throws in a bundled host. `feature` has Node run files of plugbay's by their paths. */
export function checkNotBundled(feature: string): void {
  if (!isBundled) return;
  throw new InstallError(
    `${feature} needs plugbay's files on disk, but this host has been bundled. Leave plugbay out of the bundle, and install it beside the output. ` +
      "For esbuild and Bun, set external: ['plugbay']; for webpack, externals: /^plugbay/; for Vite, ssr: { external: ['plugbay'] }.",
  );
}

function missing(what: string, cause?: unknown): InstallError {
  const message = `plugbay's own install is damaged: ${what} is missing or cannot be read. The plugin is not at fault. Install plugbay again, and ship the whole of node_modules.`;
  return new InstallError(message, { cause });
}

/** The address of one of the package's modules, for Node to run. `path` starts in the folder of the built package. */
export function assetUrl(path: string): URL {
  checkNotBundled(path);
  const url = new URL(path, here);
  if (!existsSync(url)) throw missing(url.href);
  return url;
}

export function readAsset(path: string): Bytes {
  if (embedded) return embedded.file(path);
  const url = new URL(path, here);
  try {
    return readFileSync(url);
  } catch (cause) {
    throw missing(url.href, cause);
  }
}

/** Loads a package at once, where there is no time to await it. */
export function loadPackage<Exports>(name: string): Exports {
  if (embedded && !name.startsWith('node:')) return embedded.package(name) as Exports;
  try {
    return nodeRequire(name);
  } catch (cause) {
    throw (cause as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND' ? missing(`the package ${name}`, cause) : cause;
  }
}

/** As `loadPackage`, for a package that is an ES module. */
export async function importPackage<Exports>(name: string): Promise<Exports> {
  return embedded ? loadPackage(name) : importUnseen(name);
}

/** An `import()` that bundlers leave alone. */
export function importUnseen<Exports>(specifier: string): Promise<Exports> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ specifier);
}
