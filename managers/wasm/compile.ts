import { reuse } from '../../src/contract/reuse.js';
import { type BundleFiles, findMainFile, type Manifest, PluginError } from '../../src/index.js';
import { sha256 } from '../../src/platform/crypto/crypto.js';
import { compileMetered, type MeteredModule } from '../../src/sandbox/index.js';

const MAX_MODULE_BYTES = 64 * 1024 * 1024;
const KEPT_MODULES = 8;

/** The modules last compiled, by digest, so that a restart or a second copy costs no compilation. */
const recent = new Map<string, Promise<MeteredModule>>();

export function readModule(source: { manifest: Manifest; files: BundleFiles }): Uint8Array {
  const path = findMainFile(source, ['wasm']);
  const bytes = source.files.read(path);
  if (bytes.length > MAX_MODULE_BYTES) {
    throw new PluginError(
      'LIMIT_EXCEEDED',
      `${path} is larger than ${MAX_MODULE_BYTES >> 20} MiB. Build it for release, without debug information.`,
    );
  }
  return bytes;
}

export async function compileBundle(source: { manifest: Manifest; files: BundleFiles }): Promise<MeteredModule> {
  const path = findMainFile(source, ['wasm']);
  const modules = reuse(source.files, 'wasm', () => new Map<string, MeteredModule>());
  const module = modules.get(path) ?? (await compileByDigest(source));
  modules.set(path, module);
  return module;
}

function compileByDigest(source: { manifest: Manifest; files: BundleFiles }): Promise<MeteredModule> {
  const bytes = readModule(source);
  const digest = sha256(bytes);
  const compiled = recent.get(digest) ?? compileMetered(bytes);
  recent.delete(digest);
  recent.set(digest, compiled);
  compiled.catch(() => recent.delete(digest));
  for (const old of [...recent.keys()].slice(0, -KEPT_MODULES)) recent.delete(old);
  return compiled;
}
