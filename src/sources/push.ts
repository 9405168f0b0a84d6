import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { checkOptions } from '../contract/options.js';
import { PluginError, parseBundleName, readBundleFiles } from '../index.js';
import { sha256 } from '../platform/crypto/crypto.js';
import { EMPTY_CONFIG, MANIFEST, writeManifest } from './oci-artifact.js';
import { parseReference } from './oci-reference.js';
import { Registry } from './oci-registry.js';
import { DEFAULT_TIMEOUT_MS, OPTIONS, pathOf, type SourceOptions } from './options.js';
import { Transfer } from './transfer.js';

interface Pushed {
  /** Where the bundle was published, with the tag and the manifest's digest. */
  readonly reference: string;
  /** The digest of the zip. Put it in `plugins.toml` as `sha256` to pin these bytes. */
  readonly sha256: string;
}

/** Publishes a bundle's zip at `oci://<host>/<repository>[:<tag>]`. The tag defaults to its version. */
export async function pushBundle(
  file: string | URL,
  target: string,
  options: Pick<SourceOptions, 'timeoutMs' | 'signal'> = {},
): Promise<Pushed> {
  checkOptions("pushBundle's ", options, { timeoutMs: OPTIONS.timeoutMs, signal: OPTIONS.signal });
  const { timeoutMs = DEFAULT_TIMEOUT_MS, signal } = options;
  const zip = pathOf(file);
  const bundle = parseBundleName(basename(zip));
  try {
    const reference = parseReference(target);
    if (reference.digest)
      throw new PluginError('BAD_CONFIG', 'a push goes to a tag, not to a digest. Leave out @sha256:….');
    await readBundleFiles(zip, bundle.format);
    const content = await readFile(zip).catch(() => undefined);
    if (content?.toString('latin1', 0, 2) !== 'PK')
      throw new PluginError('BAD_ARCHIVE', 'it is not a zip. Pack its folder first.');
    // A tag cannot hold the plus of a version's build.
    const tag = reference.tag ?? bundle.version.replace('+', '_');
    const transfer = new Transfer(timeoutMs, signal);
    const registry = new Registry(transfer, reference, 'pull,push');
    for (const blob of [EMPTY_CONFIG, content]) await transfer.retrying(() => upload(registry, blob));
    const manifest = writeManifest(bundle, content);
    await transfer.retrying(async () => {
      const response = await registry.send(`manifests/${tag}`, {
        method: 'PUT',
        headers: { 'content-type': MANIFEST },
        body: manifest,
      });
      if (!response.ok) throw await registry.refusal(response, `the manifest ${tag}`);
    });
    return {
      reference: `oci://${reference.host}/${reference.repository}:${tag}@sha256:${sha256(manifest)}`,
      sha256: sha256(content),
    };
  } catch (error) {
    throw error instanceof PluginError
      ? new PluginError(error.code, error.message, { bundle, cause: error.cause })
      : error;
  }
}

async function upload(registry: Registry, blob: Uint8Array): Promise<void> {
  const digest = `sha256:${sha256(blob)}`;
  if ((await registry.send(`blobs/${digest}`, { method: 'HEAD' })).ok) return;
  const session = await registry.send('blobs/uploads/', { method: 'POST' });
  const location = session.headers.get('location');
  if (session.status !== 202 || location === null || !URL.canParse(location, session.url))
    throw await registry.refusal(session, 'an upload');
  // The query that the registry gave is its own, and is passed back untouched.
  const url = new URL(location, session.url);
  url.search += `${url.search ? '&' : ''}digest=${digest}`;
  const response = await registry.send(url, {
    method: 'PUT',
    headers: { 'content-type': 'application/octet-stream' },
    body: blob,
  });
  if (!response.ok) throw await registry.refusal(response, 'an upload');
}
