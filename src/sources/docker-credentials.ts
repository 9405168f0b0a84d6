import { homedir } from 'node:os';
import { join } from 'node:path';
import { askHelper, type Credentials } from './docker-helper.js';
import { Document, isTable } from './document.js';
import { canonicalHost, type Reference } from './oci-reference.js';

/**
 * Finds the login for one repository, where Docker looks. A login that cannot be read counts as none, since the registry
 * may need none.
 */
export class DockerLogin {
  readonly #reference: Reference;
  readonly #problems = new Set<string>();
  #environment: 'unused' | 'in use' | 'refused' = 'unused';

  constructor(reference: Reference) {
    this.#reference = reference;
  }

  /** What went wrong in the search, as sentences that each end in a space. */
  get problems(): string {
    return Array.from(this.#problems, (problem) => `${problem} `).join('');
  }

  async credentials(takesToken: boolean): Promise<Credentials | undefined> {
    const given = this.#environment === 'refused' ? undefined : this.#fromEnvironment(takesToken);
    if (given) this.#environment = 'in use';
    return given ?? this.#fromFile(takesToken);
  }

  /** Notes that the last credentials were refused, and tells whether there is something else to try. */
  moveOn(): boolean {
    if (this.#environment !== 'in use') return false;
    this.#environment = 'refused';
    this.#problems.add('The login in DOCKER_AUTH_CONFIG was refused.');
    return true;
  }

  #fromEnvironment(takesToken: boolean): Credentials | undefined {
    const text = process.env.DOCKER_AUTH_CONFIG;
    try {
      return text ? this.#storedIn(JSON.parse(text).auths, takesToken) : undefined;
    } catch {
      // The parser's message may quote a password.
      this.#problems.add('DOCKER_AUTH_CONFIG is not a JSON object, and was passed over.');
      return undefined;
    }
  }

  /** What `docker login` has stored: in the helper that config.json names, or in the file itself. */
  async #fromFile(takesToken: boolean): Promise<Credentials | undefined> {
    const note = (error: Error): undefined => void this.#problems.add(error.message);
    const path = join(process.env.DOCKER_CONFIG || join(homedir(), '.docker'), 'config.json');
    const config = (await Document.read(path).catch(note))?.root;
    const helper = this.#entryIn(config?.credHelpers) ?? config?.credsStore;
    const isHelper = typeof helper === 'string' && /^[\w.-]+$/.test(helper);
    const helped = isHelper ? await askHelper(helper, this.#reference.host).catch(note) : undefined;
    return helped ?? this.#storedIn(config?.auths, takesToken);
  }

  /** A `registrytoken` is for a registry that asks for a bearer token. The rest of its entry serves for any other. */
  #storedIn(auths: unknown, takesToken: boolean): Credentials | undefined {
    const entry = this.#entryIn(auths);
    if (!isTable(entry)) return undefined;
    const token = entry.registrytoken;
    if (!token || !takesToken) return storedCredentials(entry);
    if (isToken(token)) return { bearerToken: token };
    this.#problems.add('The stored registrytoken has characters that no token has, and was passed over.');
    return storedCredentials(entry);
  }

  /** A key is a host, perhaps with the start of a repository, where the longest fit wins; or, in older files, a URL. */
  #entryIn(table: unknown): unknown {
    const { host, repository } = this.#reference;
    const closeness = (key: string): number => {
      const [, scheme, name, path] = /^(https?:\/\/)?([^/]*)\/?(.*)$/s.exec(key) ?? [];
      if (canonicalHost(name) !== host) return 0;
      return scheme ? 1 : path === '' || `${repository}/`.startsWith(`${path}/`) ? 2 + path.length : 0;
    };
    return Object.entries(isTable(table) ? table : {})
      .filter(([key]) => closeness(key) > 0)
      .sort(([a], [b]) => closeness(b) - closeness(a))[0]?.[1];
  }
}

/** Whether it can stand in a header. */
export function isToken(value: unknown): value is string {
  return typeof value === 'string' && /^[\x21-\x7e]+$/.test(value);
}

function storedCredentials(entry: object): Credentials | undefined {
  const { auth, username, password, identitytoken } = entry as Record<string, string | undefined>;
  if (identitytoken) return { refreshToken: identitytoken };
  const [, user = username, secret = password] =
    /^([^:]*):(.*)$/s.exec(Buffer.from(String(auth ?? ''), 'base64').toString()) ?? [];
  return user && secret ? { user, password: secret } : undefined;
}
