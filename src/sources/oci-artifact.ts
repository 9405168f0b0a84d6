// What plugbay reads and writes of the OCI image specification.

import { quote } from '../contract/text.js';
import type { Bundle } from '../index.js';
import { sha256 } from '../platform/crypto/crypto.js';
import { bundleName } from './bundle-name.js';
import { isTable } from './document.js';
import { fetchFailed } from './transfer.js';

export const MANIFEST = 'application/vnd.oci.image.manifest.v1+json';
export const ACCEPTED_MANIFESTS = [
  MANIFEST,
  'application/vnd.oci.image.index.v1+json',
  'application/vnd.docker.distribution.manifest.v2+json',
  'application/vnd.docker.distribution.manifest.list.v2+json',
].join(', ');
export const EMPTY_CONFIG = Buffer.from('{}');

const BUNDLE_LAYER = 'application/vnd.plugbay.bundle.v1+zip';
const WASM_LAYER = /^application\/(wasm|vnd\.(module\.)?wasm\.content\.layer\.v1\+wasm)$/;
const TITLE = 'org.opencontainers.image.title';
const ORAS_FOLDER = 'io.deis.oras.content.unpack';
const VERSION = 'org.opencontainers.image.version';

interface Descriptor {
  readonly mediaType?: string;
  readonly digest?: string;
  readonly size?: number;
  readonly annotations?: Record<string, string>;
  readonly platform?: { os?: string; architecture?: string };
}

export interface Layer {
  readonly digest: string;
  readonly size: number;
  /** Nothing if the artifact does not tell. */
  readonly name: string | undefined;
}

function digestOf({ digest }: Descriptor): string {
  const hex = /^sha256:([\da-f]{64})$/.exec(String(digest))?.[1];
  if (hex) return hex;
  throw fetchFailed(
    `its manifest has the digest ${quote(String(digest))}, which is not SHA-256. Push it again with that.`,
  );
}

/** Gives the plugin's layer; or, for an index, the digest of the manifest to read next. */
export function readManifest(bytes: Uint8Array, id: string, tag: string | undefined): Layer | string {
  let manifest: { layers?: unknown; manifests?: unknown; annotations?: Record<string, string> } | undefined;
  try {
    manifest = JSON.parse(Buffer.from(bytes).toString());
  } catch {
    // It is reported as having no layers.
  }
  const descriptors = (list: unknown): Descriptor[] => (Array.isArray(list) ? list.filter(isTable) : []);
  // Attestations are listed under the platform "unknown".
  const choices = descriptors(manifest?.manifests).filter(({ platform }) => platform?.os !== 'unknown');
  const chosen = choices.length === 1 ? choices[0] : choices.find(({ platform }) => platform?.architecture === 'wasm');
  if (chosen) return digestOf(chosen);

  const layers = descriptors(manifest?.layers);
  const [layer] = layers;
  const isWasm = WASM_LAYER.test(String(layer?.mediaType));
  // `oras push` calls any file a tar, and titles it with the path that it was given. Wasm has a name without that.
  const path = String(layer?.annotations?.[TITLE]);
  const title = bundleName(isWasm ? path : path.split(/[\\/]/).at(-1));
  if (layers.length === 1 && layer.annotations?.[ORAS_FOLDER] === 'true')
    throw fetchFailed(
      'its layer is a folder that oras has made into a tar archive, and only a zip can be loaded. Push the folder with `plugbay push`, or give oras the zip that `plugbay pack` makes.',
    );
  if (
    layers.length !== 1 ||
    !(isWasm || layer.mediaType === BUNDLE_LAYER || title) ||
    !Number.isSafeInteger(layer.size)
  ) {
    let seen =
      layers.length === 1 ? `its layer is ${quote(String(layer.mediaType))}` : `it has ${layers.length} layers`;
    if (!manifest?.layers)
      seen = choices.length > 0 ? 'it is an index with nothing for wasm' : 'the answer is no manifest';
    throw fetchFailed(
      `it is not a plugin: ${seen}. Name what \`plugbay push\` made, or a Wasm artifact with one layer.`,
    );
  }
  const versions = [manifest?.annotations?.[VERSION], tag?.replace('_', '+'), '0.0.0'];
  const wasmNames = isWasm
    ? versions.map((version) => bundleName(`${id}-v${String(version).replace(/^v/, '')}.wasm`))
    : [];
  return { digest: digestOf(layer), size: layer.size as number, name: title ?? wasmNames.find(Boolean) };
}

/** The same zip always gives the same manifest. */
export function writeManifest(bundle: Bundle, zip: Uint8Array): Buffer {
  const describe = (mediaType: string, content: Uint8Array): Descriptor => ({
    mediaType,
    digest: `sha256:${sha256(content)}`,
    size: content.length,
  });
  return Buffer.from(
    JSON.stringify({
      schemaVersion: 2,
      mediaType: MANIFEST,
      artifactType: 'application/vnd.plugbay.plugin.v1',
      config: describe('application/vnd.oci.empty.v1+json', EMPTY_CONFIG),
      layers: [{ ...describe(BUNDLE_LAYER, zip), annotations: { [TITLE]: `${bundle}.zip` } }],
      annotations: { [VERSION]: bundle.version },
    }),
  );
}
