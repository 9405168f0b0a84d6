// In a browser, all of plugbay's files and packages come from the modules that the build has embedded them in.
import { type Bytes, viewOf } from './bytes/bytes.js';
import { EmbeddedParts, InstallError, type LoadEmbedded } from './embedded.js';

/** The build puts Node's list here. */
declare const NODE_MODULES: readonly string[];

const embedded = new EmbeddedParts(inflate, needsNode);

function needsNode(name: string): never {
  throw new InstallError(`${name} needs Node.js, and this host runs in a browser.`);
}

async function inflate(deflated: Bytes): Promise<Uint8Array> {
  const inflated = new Blob([deflated as Bytes<ArrayBuffer>])
    .stream()
    .pipeThrough(new DecompressionStream('deflate-raw'));
  return new Uint8Array(await new Response(inflated).arrayBuffer());
}

export function isNodeModule(name: string): boolean {
  return name.startsWith('node:') || NODE_MODULES.includes(name);
}

export function bringIn(load: LoadEmbedded): Promise<void> {
  return embedded.take(load);
}

/** The scheme of plugbay's own modules for workers. They have no address in a page, and the transport knows them by name. */
export const OWN_MODULE = 'plugbay:';

export function assetUrl(path: string): URL {
  return new URL(OWN_MODULE + path);
}

export function unpackedFiles(): ReadonlyMap<string, Uint8Array> {
  return embedded.files;
}

/** On a web worker, takes the page's `unpackedFiles`. */
export function adoptFiles(files: ReadonlyMap<string, Uint8Array>): void {
  for (const [path, bytes] of files) embedded.files.set(path, viewOf(bytes));
}

/** An `import()` that bundlers leave alone. */
export function importUnseen<Exports>(specifier: string): Promise<Exports> {
  return import(specifier);
}

export function readAsset(path: string): Bytes {
  return embedded.file(path);
}

export function loadPackage<Exports>(name: string): Exports {
  return embedded.package(name) as Exports;
}
