import { PluginError } from '../contract/errors.js';
import { quote } from '../contract/text.js';
import { describeValue } from '../contract/values/values.js';
import { resolve } from '../platform/files/paths.js';

const FORMS = 'fs.read:<name>, fs.write:<name>, net:<host[:port]>, env:<NAME>, host:<name>, system or shared';
const PERMISSION =
  /^(fs\.(read|write):[^=/\\]+|net:(\[[\da-f:.]+\]|[^\s/:@*?#]+)(:\d{1,5})?|env:[^=\s]+|host:.+|system|shared)$/i;

/** What the host allows, with the folder for each `fs.` permission. */
export type Grants = ReadonlyMap<string, string | undefined>;

/** Host names are compared as URLs spell them. */
function canonical(permission: string): string {
  const [, host, port = ''] = /^net:(.+?)(:\d+)?$/.exec(permission) ?? [];
  return host && URL.canParse(`http://${host}`) ? `net:${new URL(`http://${host}`).hostname}${port}` : permission;
}

export function parseGrants(grants: readonly unknown[], where: string): Grants {
  return new Map(
    grants.map((grant) => {
      const [, permission = grant, folder] = /^(fs\.[^=]+)=(.+)$/s.exec(String(grant)) ?? [];
      if (typeof permission !== 'string' || !PERMISSION.test(permission)) {
        throw new PluginError(
          'BAD_CONFIG',
          `${where} has ${describeValue(grant)}, which is no permission. Write ${FORMS}.`,
        );
      }
      if (permission.startsWith('fs.') && !folder) {
        throw new PluginError(
          'BAD_CONFIG',
          `${where} does not say which folder ${quote(permission)} is. Write "${permission}=./some/folder".`,
        );
      }
      return [canonical(permission), folder && resolve(folder)];
    }),
  );
}

/** Gives the permission that `loader.revoke` was given, as grants spell it. */
export function parseRevoked(given: unknown, grants: Grants): string {
  const named = typeof given === 'string' ? given.replace(/^(fs\.[^=]+)=.*$/s, '$1') : '';
  if (!PERMISSION.test(named))
    throw new PluginError(
      'BAD_CONFIG',
      `revoke was given ${describeValue(given)}, which is no permission. Write ${FORMS}.`,
    );
  const permission = canonical(named);
  const wider = withoutPort(permission);
  if (wider !== permission && grants.has(wider)) {
    const message = `${quote(permission)} cannot be revoked alone, since ${quote(wider)} grants every port. Revoke that.`;
    throw new PluginError('BAD_CONFIG', message);
  }
  return permission;
}

function withoutPort(permission: string): string {
  return permission.replace(/^(net:.+):\d+$/, '$1');
}

/** A host without a port stands for each of its ports too. */
export function withoutGrants(grants: Grants, ended: readonly string[]): Grants {
  return new Map(
    [...grants].filter(([permission]) => !ended.includes(permission) && !ended.includes(withoutPort(permission))),
  );
}

/** A warning for a manifest that asks for something that cannot be granted. */
export function checkAsked(asked: readonly string[]): string | undefined {
  const unknown = asked.find((permission) => !PERMISSION.test(permission));
  return unknown === undefined
    ? undefined
    : `config.toml asks for ${quote(unknown)}, which is no permission. Write ${FORMS}.`;
}

/** A plugin has a permission only if its manifest asks for it and the host grants it. */
export class Permissions {
  readonly #id: string;
  readonly #asked: ReadonlySet<string>;
  readonly #revoked: readonly string[];
  #revokedCount: number;
  #granted: Grants;

  /** What is added to `revoked` from now on is no longer granted. */
  constructor(id: string, asked: readonly string[], grants: Grants, revoked: readonly string[]) {
    this.#id = id;
    this.#asked = new Set(asked.map(canonical));
    this.#granted = grants;
    this.#revoked = revoked;
    this.#revokedCount = revoked.length;
  }

  get #grants(): Grants {
    if (this.#revokedCount === this.#revoked.length) return this.#granted;
    this.#granted = withoutGrants(this.#granted, this.#revoked.slice(this.#revokedCount));
    this.#revokedCount = this.#revoked.length;
    return this.#granted;
  }

  has(permission: string): boolean {
    return this.#asked.has(permission) && this.#grants.has(permission);
  }

  /** The folders that the plugin may read, or those that it may write. */
  folders(access: 'read' | 'write'): string[] {
    const asked = [...this.#asked].filter((permission) => permission.startsWith(`fs.${access}:`));
    return asked.flatMap((permission) => this.#grants.get(permission) ?? []);
  }

  /** Throws unless the plugin has `permission`, or the `wider` one that covers it. Gives an `fs.` permission's folder. */
  require(use: string, permission: string, wider = permission): string | undefined {
    const asked = this.#asked.has(permission) || this.#asked.has(wider);
    const granted = this.#grants.has(permission) || this.#grants.has(wider);
    if (asked && granted) return this.#grants.get(permission);
    const grant = permission.startsWith('fs.') ? `${permission}=<folder>` : permission;
    const state = (present: boolean): string => (present ? 'it is there' : 'it is missing');
    throw new PluginError(
      'PERMISSION_DENIED',
      `${use} needs the permission ${quote(permission)}. Write it in the plugin's config.toml, as permissions = [${quote(permission)}] ` +
        `(${state(asked)}), and in the host's options, as plugins: { ${quote(this.#id)}: { grants: [${quote(grant)}] } } (${state(granted)}).`,
      { details: { permission } },
    );
  }
}
