import { execFile } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { quote } from '../contract/text.js';
import { Document, isTable } from './document.js';
import { canonicalHost, DOCKER_HUB, type Reference } from './oci-reference.js';
import { fetchFailed } from './transfer.js';

const HELPER_TIMEOUT_MS = 30_000;
/** The user name that marks a helper's secret as a refresh token. */
const TOKEN_USER = '<token>';

type Credentials = { readonly user: string; readonly password: string } | { readonly refreshToken: string };

/** What `docker login` has stored for a repository: in config.json itself, or in the helper that it names. */
export async function dockerCredentials(
  { host, repository }: Reference,
  noteProblem: (problem: string) => void,
): Promise<Credentials | undefined> {
  const config = await Document.read(join(process.env.DOCKER_CONFIG || join(homedir(), '.docker'), 'config.json'));
  // A key is a host, perhaps with the start of a repository, where the longest fit wins; or, in older files, a URL.
  const closeness = (key: string): number => {
    const [, scheme, name, path] = /^(https?:\/\/)?([^/]*)\/?(.*)$/s.exec(key) ?? [];
    if (canonicalHost(name) !== host) return 0;
    return scheme ? 1 : path === '' || `${repository}/`.startsWith(`${path}/`) ? 2 + path.length : 0;
  };
  const forHost = (table: unknown): unknown =>
    Object.entries(isTable(table) ? table : {})
      .filter(([key]) => closeness(key) > 0)
      .sort(([a], [b]) => closeness(b) - closeness(a))[0]?.[1];
  const helper = forHost(config?.root.credHelpers) ?? config?.root.credsStore;
  const helped =
    typeof helper === 'string' && /^[\w.-]+$/.test(helper) ? await askHelper(helper, host, noteProblem) : undefined;
  const stored = forHost(config?.root.auths);
  if (helped || !isTable(stored)) return helped;
  const { auth, username, password, identitytoken } = stored as Record<string, string | undefined>;
  if (identitytoken) return { refreshToken: identitytoken };
  const [, user = username, secret = password] =
    /^([^:]*):(.*)$/s.exec(Buffer.from(String(auth ?? ''), 'base64').toString()) ?? [];
  return user && secret ? { user, password: secret } : undefined;
}

/** A helper that is not installed, or that knows nothing of the host, gives nothing: the registry may need none. */
function askHelper(
  helper: string,
  host: string,
  noteProblem: (problem: string) => void,
): Promise<Credentials | undefined> {
  const program = `docker-credential-${helper}`;
  return new Promise((resolve, reject) => {
    const child = execFile(program, ['get'], { timeout: HELPER_TIMEOUT_MS }, (error, output, complaint) => {
      if (error) {
        noteProblem(
          `${program} ${error.code === 'ENOENT' ? 'is not installed' : `said ${quote((output || complaint).trim())}`}. `,
        );
        return resolve(undefined);
      }
      try {
        const { Username: user, Secret: password } = JSON.parse(output);
        resolve(user === TOKEN_USER ? { refreshToken: password } : password ? { user, password } : undefined);
      } catch {
        reject(
          fetchFailed(
            `${program} gave an answer that is not JSON. Correct it, or remove it from Docker's config.json.`,
          ),
        );
      }
    });
    child.stdin?.on('error', () => {}).end(host === DOCKER_HUB ? 'https://index.docker.io/v1/' : host);
  });
}
