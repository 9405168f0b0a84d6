import { type ExecFileOptions, execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { quote } from '../contract/text.js';
import { DOCKER_HUB } from './oci-reference.js';

const TIMEOUT_MS = 30_000;
/** The user name that marks a helper's secret as a refresh token. */
const TOKEN_USER = '<token>';

export type Credentials =
  | { readonly user: string; readonly password: string }
  | { readonly refreshToken: string }
  | { readonly bearerToken: string };

type Command = [file: string, args: string[], options?: ExecFileOptions];

/** Runs one of Docker's credential helpers. Rejects with an `Error` whose message is a sentence for the user. */
export function askHelper(helper: string, host: string): Promise<Credentials | undefined> {
  const program = `docker-credential-${helper}`;
  const command: Command | undefined = process.platform === 'win32' ? windowsCommand(program) : [program, ['get']];
  return new Promise((resolve, reject) => {
    const fail = (problem: string): void => reject(new Error(`${program} ${problem}.`));
    if (!command) return fail('is not installed');
    const [file, args, options] = command;
    const settings = { ...options, encoding: 'utf8', timeout: TIMEOUT_MS, windowsHide: true } as const;
    const child = execFile(file, args, settings, (error, output, complaint) => {
      if (error)
        return fail(error.code === 'ENOENT' ? 'is not installed' : `said ${quote((output || complaint).trim())}`);
      try {
        const { Username: user, Secret: password } = JSON.parse(output);
        resolve(user === TOKEN_USER ? { refreshToken: password } : password ? { user, password } : undefined);
      } catch {
        fail('gave an answer that is not JSON');
      }
    });
    child.stdin?.on('error', () => {}).end(host === DOCKER_HUB ? 'https://index.docker.io/v1/' : host);
  });
}

/** Node finds only `.com` and `.exe`, where Docker tries each ending in PATHEXT. Docker does not look in the working folder. */
function windowsCommand(program: string): Command | undefined {
  const { PATH = '', PATHEXT, ComSpec = 'cmd.exe' } = process.env;
  const endings = (PATHEXT || '.com;.exe;.bat;.cmd').toLowerCase().split(';').filter(Boolean);
  const path = PATH.replaceAll('"', '')
    .split(';')
    .filter((folder) => isAbsolute(folder))
    .flatMap((folder) => endings.map((ending) => join(folder, program + ending)))
    .find((each) => existsSync(each));
  if (path === undefined) return undefined;
  if (/\.(com|exe)$/.test(path)) return [path, ['get']];
  // Only cmd.exe runs a script. The path goes by a variable, so that a % in a folder's name is not expanded.
  const env = { ...process.env, PLUGBAY_HELPER: path };
  return [ComSpec, ['/d', '/v:off', '/s', '/c', '""%PLUGBAY_HELPER%" get"'], { env, windowsVerbatimArguments: true }];
}
