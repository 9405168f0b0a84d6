import { generateKeyPairSync } from 'node:crypto';
import { closeSync, existsSync, openSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { packBundle, SimpleLoader, unpackBundle } from '../../index.js';
import { emptyInstance } from '../../testing/stand-ins.js';
import { Exit, UsageError } from '../exit.js';
import { readKeyFile, readPublicKey } from '../host.js';
import { bundleAt, refuseUnloadable } from '../inspect.js';
import { tidyingUp } from '../interrupt.js';
import { existing, isFolderOfBundles, nameAt } from '../targets.js';
import { type Line, oneLine, plural, styled, type Terminal } from '../terminal.js';

type Packed = Awaited<ReturnType<typeof packBundle>>;

export function packFolder(
  terminal: Terminal,
  folder: string,
  zip: string,
  key: string | undefined,
  signal: AbortSignal,
): Promise<Packed> {
  const signingKey = key === undefined ? undefined : readKeyFile(key);
  return terminal.during(`Packing ${basename(folder)}`, () => packBundle(folder, zip, { signingKey, signal }));
}

export function showPackNotes({ leftOut, warnings }: Packed): Line[] {
  return [
    ...leftOut.map(({ path, reason }) => [styled('yellow', 'Left out '), `${oneLine(path)}: ${reason}`]),
    ...warnings.map(({ path, reason }) => [styled('yellow', 'Warning '), `${oneLine(path)}: ${reason}. Rename it.`]),
  ];
}

export async function pack(terminal: Terminal, given: string, { sign }: { sign?: string }): Promise<Exit> {
  const folder = existing(given);
  if (!statSync(folder).isDirectory())
    throw new UsageError(
      `${given} is not a folder. Give the bundle's folder${nameAt(dirname(folder)) ? `, ${dirname(given)}` : ''}.`,
    );
  if (isFolderOfBundles(folder))
    throw new UsageError(`${given} is not a bundle. Give a folder named <id>-v<version>.<format>.`);
  await refuseUnloadable(folder);
  await bundleAt(folder);
  const path = `${folder}.zip`;
  const packed = await tidyingUp((signal) => packFolder(terminal, folder, path, sign, signal));
  const { size } = statSync(path);
  terminal.report({ ok: true, path, size, signed: sign !== undefined, ...packed }, [
    ...showPackNotes(packed),
    [
      styled('green', sign === undefined ? 'Packed ' : 'Packed and signed '),
      `${path} (${plural(packed.files.length, 'file')}, ${plural(size, 'byte')})`,
    ],
  ]);
  return Exit.ok;
}

export async function unpack(terminal: Terminal, given: string, into: string | undefined): Promise<Exit> {
  const zip = existing(given, 'zip');
  const path = resolve(into ?? zip.replace(/\.zip$/i, ''));
  if (statSync(zip).isDirectory()) throw new UsageError(`${given} is a folder already. Give a zip.`);
  if (existsSync(path) && !(statSync(path).isDirectory() && readdirSync(path).length === 0))
    throw new UsageError(`${path} exists already, and was left as it is. Name a new or empty folder after the zip.`);
  await tidyingUp((signal) => terminal.during(`Unpacking ${basename(zip)}`, () => unpackBundle(zip, path, { signal })));
  terminal.report({ ok: true, path }, [[styled('green', 'Unpacked into '), path]]);
  return Exit.ok;
}

function createAllOrNone(files: readonly { path: string; content: string | Buffer; mode?: number }[]): void {
  const created: string[] = [];
  try {
    for (const { path, content, mode } of files) {
      const file = openSync(path, 'wx', mode);
      created.push(path);
      try {
        writeFileSync(file, content);
      } finally {
        closeSync(file);
      }
    }
  } catch (error) {
    for (const path of created) rmSync(path, { force: true });
    throw error;
  }
}

export function keygen(terminal: Terminal, name: string): Exit {
  const privateFile = `${name}.key`;
  const publicFile = `${name}.pub`;
  if (/(^|[\\/])$/.test(name)) throw new UsageError('The key has no name. Give one, as in `plugbay keygen me`.');
  const taken = [privateFile, publicFile].find((path) => existsSync(path));
  if (taken) throw new UsageError(`${taken} exists already, and was left as it is. Choose another name.`);
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  createAllOrNone([
    { path: privateFile, content: privateKey.export({ type: 'pkcs8', format: 'pem' }), mode: 0o600 },
    { path: publicFile, content: publicKey.export({ type: 'spki', format: 'pem' }) },
  ]);
  terminal.report({ ok: true, privateKey: privateFile, publicKey: publicFile }, [
    [styled('green', 'Wrote '), `${privateFile}, which signs. Keep it secret, and out of version control.`],
    [styled('green', 'Wrote '), `${publicFile}, which verifies. Give it to the hosts that should trust you.`],
  ]);
  return Exit.ok;
}

export async function verify(terminal: Terminal, given: string, { key }: { key: readonly string[] }): Promise<Exit> {
  const path = existing(given, 'zip');
  const loader = new SimpleLoader({ trustedKeys: key.map(readPublicKey) });
  const { format } = await bundleAt(path);
  // Registering verifies, and runs nothing. The manifest is not this command's business.
  loader.context((context) =>
    context.registerManager({ format, registerPlugin: () => ({}), loadPlugin: () => emptyInstance([]) }),
  );
  const bundle = await terminal.during(`Verifying ${basename(path)}`, () => loader.registerPlugin(path));
  terminal.report({ ok: true, bundle: `${bundle}` }, [
    [styled('green', 'Verified '), `${bundle}: it is unchanged since a key that you gave signed it.`],
  ]);
  return Exit.ok;
}
