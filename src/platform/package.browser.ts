// In a browser, all of plugbay's files and packages come from the modules that the build has embedded them in.
import type { Bytes } from './bytes/bytes.js';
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

export const assetUrl: (path: string) => URL = needsNode;

export function readAsset(path: string): Bytes {
  return embedded.file(path);
}

export function loadPackage<Exports>(name: string): Exports {
  return embedded.package(name) as Exports;
}
