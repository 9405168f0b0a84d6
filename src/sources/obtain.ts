import { readFile, stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { readFiles } from '../bundle/open/read-files.js';
import { quote } from '../contract/text.js';
import { PluginError, parseBundleName, readBundleFiles } from '../index.js';
import { sha256 } from '../platform/crypto/crypto.js';
import { bundleName } from './bundle-name.js';
import type { Cache } from './cache.js';
import type { Locked } from './lock.js';
import { ACCEPTED_MANIFESTS, type Layer, readManifest } from './oci-artifact.js';
import type { Reference } from './oci-reference.js';
import { Registry } from './oci-registry.js';
import type { Declared } from './plugin-list.js';
import { basicAuthorization, fetchFailed, isLoopback, type Transfer } from './transfer.js';

const MAX_MANIFEST_BYTES = 4 * 1024 * 1024;
const MAX_INDEX_DEPTH = 4;
const MANIFEST_NAME = 'manifest.json';
/** Without the first, GitHub describes a release's asset in JSON. Without the second, a strict server answers 406. */
const ACCEPTED_FILES = 'application/octet-stream, */*';

export interface Obtained {
  readonly path: string;
  readonly name: string;
  readonly digest: string;
  readonly origin: 'local' | 'cache' | 'network';
}

interface Means {
  readonly cache: Cache;
  readonly transfer: Transfer;
  readonly offline: boolean;
  readonly maxBytes: number;
  progress(received: number, total: number | undefined): void;
}

/** Gets one declared plugin onto this disk, as the bytes that its digest says, if it has one. */
export class Obtainer {
  readonly #declared: Declared;
  readonly #locked: Locked | undefined;
  readonly #means: Means;
  readonly #digest: string | undefined;

  /** `locked` is given only if it binds. */
  constructor(declared: Declared, locked: Locked | undefined, means: Means) {
    this.#declared = declared;
    this.#locked = locked;
    this.#means = means;
    this.#digest = declared.sha256 ?? locked?.sha256;
  }

  async obtain(): Promise<Obtained> {
    const { place, bundle, unset } = this.#declared;
    if (!place) throw unset;
    if (place.kind === 'local') return this.#local(place.path);
    const name = bundleName(bundle) ?? this.#locked?.bundle;
    const obtained = await (place.kind === 'web'
      ? this.#fromWeb(place.url, name)
      : this.#fromRegistry(place.reference, name));
    // What cannot be opened must not get into the lock file.
    if (!this.#locked) await readBundleFiles(obtained.path, parseBundleName(obtained.name).format);
    return obtained;
  }

  async #local(path: string): Promise<Obtained> {
    const name = basename(path);
    const { format } = this.#checkName(name);
    const isFile = (await stat(path).catch(() => undefined))?.isFile();
    const digest = isFile ? sha256(await readFile(path)) : (await readFiles(path, format)).digest;
    this.#checkDigest(digest, this.#digest);
    return { path, name, digest, origin: 'local' };
  }

  async #fromWeb(url: URL, given: string | undefined): Promise<Obtained> {
    const { transfer } = this.#means;
    const digest = this.#digest;
    const name = given ?? lastPart(url.href);
    const cached = await this.#cached(digest, name ?? (await this.#nameInCache()));
    if (cached) return cached;
    const request = {
      headers: { accept: ACCEPTED_FILES },
      authorization: loginIn(url),
      isPinned: digest !== undefined,
    };
    return transfer.retrying(async () => {
      const response = await transfer.send(url, request);
      if (response.status !== 200)
        throw await transfer.refusal(response, 'the download', 'Check the address, and that you may read it.');
      const found = name ?? offeredName(response) ?? lastPart(response.url);
      return this.#download(response, found, digest, this.#means.maxBytes);
    });
  }

  async #fromRegistry(reference: Reference, given: string | undefined): Promise<Obtained> {
    const { transfer, maxBytes } = this.#means;
    const registry = new Registry(transfer, reference, 'pull');
    // With the bytes and their name known, a tag does not matter, so one that has moved changes nothing.
    const known = given ?? (await this.#nameInCache());
    const layer =
      this.#digest !== undefined && known !== undefined && !reference.digest
        ? { digest: this.#digest, size: maxBytes, name: known }
        : await this.#findLayer(registry, reference);
    this.#checkDigest(layer.digest, this.#digest);
    const name = given ?? layer.name;
    const cached = await this.#cached(layer.digest, name);
    if (cached) return cached;
    return transfer.retrying(async () => {
      const response = await registry.send(`blobs/sha256:${layer.digest}`, { isPinned: true });
      if (response.status !== 200) throw await registry.refusal(response, `the layer sha256:${layer.digest}`);
      return this.#download(response, name, layer.digest, Math.min(layer.size, maxBytes));
    });
  }

  async #findLayer(registry: Registry, { tag, digest: first }: Reference): Promise<Layer> {
    const { cache, transfer } = this.#means;
    let digest = first;
    for (let depth = 0; depth < MAX_INDEX_DEPTH; depth++) {
      let manifest = digest === undefined ? undefined : await cache.readSmall(digest, MANIFEST_NAME);
      if (!manifest) {
        this.#checkOnline();
        const label = digest === undefined ? (tag ?? 'latest') : `sha256:${digest}`;
        manifest = await transfer.retrying(async () => {
          const response = await registry.send(`manifests/${label}`, { headers: { accept: ACCEPTED_MANIFESTS } });
          if (response.status !== 200) throw await registry.refusal(response, `the manifest ${label}`);
          return transfer.readAll(response, MAX_MANIFEST_BYTES);
        });
        if (digest !== undefined && sha256(manifest) !== digest)
          throw fetchFailed(
            `the registry sent another manifest than ${label}. Do not use it; tell whoever runs the registry.`,
          );
        await cache.writeSmall(manifest, MANIFEST_NAME);
      }
      const found = readManifest(manifest, this.#declared.id, tag);
      if (typeof found !== 'string') return found;
      digest = found;
    }
    throw fetchFailed(`its index leads through more than ${MAX_INDEX_DEPTH} others. Name the plugin's own manifest.`);
  }

  /** Only a last resort, since equal bytes may have been published under several names. */
  async #nameInCache(): Promise<string | undefined> {
    const names = this.#means.offline && this.#digest !== undefined ? await this.#means.cache.names(this.#digest) : [];
    const own = names.filter((name) => bundleName(name) && parseBundleName(name).id === this.#declared.id);
    return own.length === 1 ? own[0] : undefined;
  }

  /** Nothing if it has to be downloaded, and may be. */
  async #cached(digest: string | undefined, name: string | undefined): Promise<Obtained | undefined> {
    if (name !== undefined) this.#checkName(name);
    const path = digest && name && (await this.#means.cache.find(digest, name));
    if (path) return { path, name, digest, origin: 'cache' };
    this.#checkOnline();
    return undefined;
  }

  #download(
    response: Response,
    name: string | undefined,
    expected: string | undefined,
    maxBytes: number,
  ): Promise<Obtained> {
    const { cache, transfer, progress } = this.#means;
    const { id } = this.#declared;
    if (name === undefined)
      throw fetchFailed(`its source does not tell the bundle's name. Add it, as in bundle = "${id}-v1.0.0.lua.zip".`);
    const { format } = this.#checkName(name);
    const type = response.headers.get('content-type') ?? '';
    if (
      expected === undefined &&
      /^(text\/html|(text|application)\/(xml|json|problem\+json))\b/i.test(type) &&
      !/^(json|xml|html)$/.test(format)
    )
      throw fetchFailed(
        'its address gives a web page or a message, as a login or a preview does. Use the address of the file itself.',
      );
    const total = Number(response.headers.get('content-length')) || undefined;
    let received = 0;
    progress(received, total);
    return cache.receive(
      (write) =>
        transfer.read(response, maxBytes, async (piece) => {
          if (received === 0 && expected === undefined) checkStart(name, piece);
          await write(piece);
          received += piece.length;
          progress(received, total);
        }),
      async (file) => {
        this.#checkDigest(file.digest, expected);
        return { path: await cache.keep(file, name), name, digest: file.digest, origin: 'network' };
      },
    );
  }

  /** Grants and settings go by id, so a source must not get to choose another. */
  #checkName(name: string): ReturnType<typeof parseBundleName> {
    const bundle = parseBundleName(name);
    const { id } = this.#declared;
    if (bundle.id === id) return bundle;
    throw new PluginError(
      'BAD_CONFIG',
      `its source is ${bundle}, whose id is not ${quote(id)}. Correct the source, or call the table [plugins.${bundle.id}].`,
    );
  }

  #checkDigest(actual: string, expected: string | undefined): void {
    if (expected === undefined || actual === expected) return;
    const [says, remedy] =
      expected === this.#declared.sha256
        ? ['sha256 says', 'change sha256']
        : expected === this.#locked?.sha256
          ? ['the lock file says', `run \`plugbay update ${this.#declared.id}\``]
          : ['its manifest says', 'push it again'];
    throw fetchFailed(
      `its digest is ${actual}, but ${says} ${expected}, so none of it was run. If it was meant to change, ${remedy}.`,
    );
  }

  #checkOnline(): void {
    if (this.#means.offline)
      throw fetchFailed('it is not in the cache, and offline is set. Run `plugbay install` with a network first.');
  }
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Where others could read it, a password without a user is left out, so that a pinned download needing none still works. */
function loginIn(url: URL): string | undefined {
  const isSent = url.username || (url.password && (url.protocol === 'https:' || isLoopback(url)));
  return isSent ? basicAuthorization(decode(url.username), decode(url.password)) : undefined;
}

function lastPart(address: string): string | undefined {
  return bundleName(decode(new URL(address).pathname.split('/').at(-1) ?? ''));
}

/** The name in Content-Disposition, where the encoded form comes before the plain one. */
function offeredName({ headers }: Response): string | undefined {
  const header = headers.get('content-disposition') ?? '';
  const encoded = /filename\*\s*=\s*utf-8'[^']*'([^;\s]+)/i.exec(header)?.[1];
  return bundleName(encoded ? decode(encoded) : /filename\s*=\s*"?([^";]+)/i.exec(header)?.[1]);
}

/** A server's complaint must not be taken for a plugin's source, and then be locked. */
function checkStart(name: string, piece: Uint8Array): void {
  const start = Buffer.from(piece.subarray(0, 4)).toString('latin1');
  const marks = /\.zip$/i.test(name) ? ['PK\x03\x04'] : name.endsWith('.wasm') ? ['PK\x03\x04', '\0asm'] : [start];
  if (!marks.some((mark) => mark.startsWith(start)))
    throw fetchFailed(
      `what its address gives is not what the name ${name} says. Check the address, and that you may read it.`,
    );
}
