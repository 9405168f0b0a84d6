import { execFile } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Document, isTable } from './document.js';
import { canonicalHost, DOCKER_HUB } from './oci-reference.js';
import { fetchFailed } from './transfer.js';

const HELPER_TIMEOUT_MS = 30_000;
/** The user name that marks a helper's secret as a refresh token. */
const TOKEN_USER = '<token>';

export type Credentials = { readonly user: string; readonly password: string } | { readonly refreshToken: string };

/** What `docker login` has stored for a registry: in config.json itself, or in the helper that it names. */
export async function dockerCredentials(host: string): Promise<Credentials | undefined> {
  const config = await Document.read(join(process.env.DOCKER_CONFIG || join(homedir(), '.docker'), 'config.json'));
  const forHost = (table: unknown): unknown =>
    Object.entries(isTable(table) ? table : {}).find(
      ([key]) => canonicalHost(key.replace(/^https?:\/\/|\/.*/g, '')) === host,
    )?.[1];
  const helper = forHost(config?.root.credHelpers) ?? config?.root.credsStore;
  const helped = typeof helper === 'string' && /^[\w.-]+$/.test(helper) ? await askHelper(helper, host) : undefined;
  const stored = forHost(config?.root.auths);
  if (helped || !isTable(stored)) return helped;
  const { auth, username, password, identitytoken } = stored as Record<string, string | undefined>;
  if (identitytoken) return { refreshToken: identitytoken };
  const [, user = username, secret = password] =
    /^([^:]*):(.*)$/s.exec(Buffer.from(String(auth ?? ''), 'base64').toString()) ?? [];
  return user && secret ? { user, password: secret } : undefined;
}

/** A helper that is not installed, or that knows nothing of the host, gives nothing: the registry may need none. */
function askHelper(helper: string, host: string): Promise<Credentials | undefined> {
  const program = `docker-credential-${helper}`;
  return new Promise((resolve, reject) => {
    const child = execFile(program, ['get'], { timeout: HELPER_TIMEOUT_MS }, (error, output) => {
      if (error) return resolve(undefined);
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
