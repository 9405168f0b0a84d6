import { PluginError } from '../index.js';

// The grammar of names and tags is the distribution specification's.
const COMPONENT = String.raw`[a-z\d]+(?:(?:\.|_|__|-+)[a-z\d]+)*`;
const REFERENCE = new RegExp(
  String.raw`^oci://([\w.-]+(?::\d+)?|\[[\da-fA-F:]+\](?::\d+)?)/(${COMPONENT}(?:/${COMPONENT})*)(?::(\w[\w.-]{0,127}))?(?:@sha256:([\da-f]{64}))?$`,
);
export const DOCKER_HUB = 'registry-1.docker.io';

export interface Reference {
  readonly host: string;
  readonly repository: string;
  readonly tag: string | undefined;
  /** Of the manifest, in hexadecimal. */
  readonly digest: string | undefined;
}

export function parseReference(text: string): Reference {
  const [, given, repository, tag, digest] = (text.length < 1024 && REFERENCE.exec(text)) || [];
  if (!given || !URL.canParse(`https://${given}`)) {
    throw new PluginError(
      'BAD_CONFIG',
      'the reference is not oci://<host>/<repository>, with :<tag> or @sha256:<digest> after it. Write it so, with the repository in lower case.',
    );
  }
  const host = canonicalHost(given);
  return {
    host,
    repository: host === DOCKER_HUB && !repository.includes('/') ? `library/${repository}` : repository,
    tag,
    digest,
  };
}

/** Docker Hub goes by several names. */
export function canonicalHost(host: string): string {
  return /^(index\.)?docker\.io$/i.test(host) ? DOCKER_HUB : host.toLowerCase();
}
