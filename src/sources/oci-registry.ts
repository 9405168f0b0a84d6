import { DockerLogin, isToken } from './docker-credentials.js';
import type { Reference } from './oci-reference.js';
import { basicAuthorization, fetchFailed, isLoopback, type Outgoing, type Transfer } from './transfer.js';

const REFUSALS = [401, 403];
const MAX_TOKEN_BYTES = 1024 * 1024;
/** What OpenSSL reports when the other side answers in plain http. */
const NOT_TLS = /^(ERR_SSL_WRONG_VERSION_NUMBER|ERR_SSL_PACKET_LENGTH_TOO_LONG|EPROTO)$/;

/** One repository of a registry, with whatever it asks for to let a client in. */
export class Registry {
  readonly #transfer: Transfer;
  readonly #reference: Reference;
  readonly #actions: string;
  readonly #login: DockerLogin;
  #challenge = '';
  #origin: string | undefined;
  #authorization: string | undefined;

  constructor(transfer: Transfer, reference: Reference, actions: 'pull' | 'pull,push') {
    this.#transfer = transfer;
    this.#reference = reference;
    this.#actions = actions;
    this.#login = new DockerLogin(reference);
  }

  /** `place` is a path in the repository, or an address that the registry gave. Call it inside `retrying`. */
  async send(place: string | URL, request: Outgoing = {}): Promise<Response> {
    this.#origin ??= await this.#findOrigin();
    const origin = this.#origin;
    const url = typeof place === 'string' ? new URL(`${origin}/v2/${this.#reference.repository}/${place}`) : place;
    if (url.origin !== origin && isLoopback(url) && !isLoopback(new URL(origin)))
      throw fetchFailed(
        `${origin} points to this machine, at ${url.origin}, which is not followed. Check the reference.`,
      );
    for (let hasAnswered = false; ; hasAnswered = true) {
      const authorization = url.origin === origin ? this.#authorization : undefined;
      const response = await this.#transfer.send(url, { ...request, authorization });
      // Only the registry itself may ask for credentials, not a host that it has redirected to.
      if (!REFUSALS.includes(response.status) || new URL(response.url).origin !== origin) return response;
      // A first 401 says nothing against the login: none was sent, or its token has run out.
      if ((hasAnswered || response.status === 403) && !this.#login.moveOn()) return response;
      this.#challenge = response.headers.get('www-authenticate') ?? this.#challenge;
      this.#authorization = await this.#answer(this.#challenge, origin);
      if (this.#authorization === undefined) return response;
      await response.body?.cancel();
    }
  }

  refusal(response: Response, what: string): Promise<Error> {
    const { host, repository } = this.#reference;
    const remedy = REFUSALS.includes(response.status)
      ? `${this.#login.problems}Check the repository's name, and log in with \`docker login ${host}\`.`
      : 'Check the reference, and its tag.';
    return this.#transfer.refusal(response, `${what} of ${repository}`, remedy);
  }

  /** Only on this machine may a registry do without TLS. */
  async #findOrigin(): Promise<string> {
    const secure = new URL(`https://${this.#reference.host}/v2/`);
    if (!isLoopback(secure)) return secure.origin;
    try {
      await (await this.#transfer.send(secure)).body?.cancel();
      return secure.origin;
    } catch (error) {
      if (!NOT_TLS.test(((error as Error).cause as NodeJS.ErrnoException | undefined)?.code ?? '')) throw error;
      return new URL(`http://${this.#reference.host}`).origin;
    }
  }

  async #answer(challenge: string, origin: string): Promise<string | undefined> {
    const bearer = /(?:^|,)\s*Bearer(?:\s+|$)(.*)/is.exec(challenge)?.[1];
    const credentials = await this.#login.credentials(bearer !== undefined);
    if (credentials && 'bearerToken' in credentials) return `Bearer ${credentials.bearerToken}`;
    const basic =
      credentials && 'user' in credentials ? basicAuthorization(credentials.user, credentials.password) : undefined;
    if (bearer === undefined) return /(^|,)\s*Basic\b/i.test(challenge) ? basic : undefined;

    const parameters = [...bearer.matchAll(/([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g)];
    const parameter = (name: string): string | undefined => {
      const [, , quoted, plain] = parameters.find(([, key]) => key.toLowerCase() === name) ?? [];
      return quoted?.replace(/\\(.)/g, '$1') ?? plain;
    };
    const realm = URL.canParse(parameter('realm') ?? '') ? new URL(parameter('realm') as string) : undefined;
    if (!realm || (isLoopback(realm) && !isLoopback(new URL(origin))))
      throw fetchFailed(`${origin} asks for a token, but names no usable place to get one. Check the reference.`);
    const fields = new URLSearchParams({ scope: `repository:${this.#reference.repository}:${this.#actions}` });
    for (const scope of parameter('scope')?.split(' ') ?? [])
      if (!fields.getAll('scope').includes(scope)) fields.append('scope', scope);
    const service = parameter('service');
    if (service) fields.set('service', service);
    let request: Outgoing = { authorization: basic };
    if (credentials && 'refreshToken' in credentials) {
      const grant = new URLSearchParams({
        grant_type: 'refresh_token',
        refresh_token: credentials.refreshToken,
        client_id: 'plugbay',
      });
      // The OAuth form has all scopes in one field.
      fields.set('scope', fields.getAll('scope').join(' '));
      request = {
        method: 'POST',
        headers: { 'content-type': 'application/x-www-form-urlencoded' },
        body: `${fields}&${grant}`,
      };
    } else for (const [name, value] of fields) realm.searchParams.append(name, value);
    const response = await this.#transfer.send(realm, request);
    if (!response.ok && this.#login.moveOn()) return this.#answer(challenge, origin);
    return `Bearer ${await this.#token(realm, response)}`;
  }

  async #token(realm: URL, response: Response): Promise<string> {
    if (!response.ok) throw await this.refusal(response, 'a token');
    const body = await this.#transfer.readAll(response, MAX_TOKEN_BYTES);
    try {
      const { token, access_token: other } = JSON.parse(body.toString());
      if (isToken(token || other)) return token || other;
    } catch {
      // Reported below, without quoting what may be a token.
    }
    throw fetchFailed(`${realm.origin} gave no token. Check the reference.`);
  }
}
